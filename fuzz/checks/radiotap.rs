//! Any bytes as a captured packet.

use fairmac_protocol::air;
use fairmac_radiotap::ieee80211::{DataHeader, MacHeader};
use fairmac_radiotap::{Field, Header, HeaderBuf, Item};

pub fn check(packet: &[u8]) {
    let captured = air::parse(packet);
    let Ok(header) = Header::parse(packet) else { return assert!(captured.is_err()) };
    assert_eq!([header.as_bytes(), header.frame()].concat(), packet);
    assert!(header.items().count() <= 8 * packet.len());
    assert!(header.items().skip_while(Result::is_ok).count() <= 1, "an error is the last item");
    assert!(header.summary().mbps().is_none_or(|mbps| mbps > 0.0 && mbps.is_finite()));

    let fields = leading_fields(&header);
    if let Ok(built) = HeaderBuf::new(fields.iter().copied()) {
        assert_eq!(leading_fields(&Header::parse(&built).unwrap()), fields);
    }
    if let Ok(captured) = captured {
        let rebuilt = air::receive_header(captured.info, false);
        assert_eq!(air::parse(&rebuilt).unwrap().info, captured.info);
    }

    let any = MacHeader::parse(header.frame());
    assert!(
        any.iter().all(|any| any.len <= header.frame().len() && !any.control.name().is_empty())
    );
    if let Some(data) = DataHeader::parse(header.frame()) {
        let any = any.unwrap();
        assert_eq!(any.receiver, data.receiver);
        assert_eq!((any.transmitter, any.bssid), (Some(data.transmitter), Some(data.bssid)));
    }
}

fn leading_fields(header: &Header<'_>) -> Vec<Field> {
    let field = |item| if let Ok(Item::Field(field)) = item { Some(field) } else { None };
    header.items().map_while(field).collect()
}
