//! `decode` on captures made here.

use std::fs::File;

use fairmac_files::key;
use fairmac_radiotap::{Field, Flags, HeaderBuf, XChannel, fcs};
use serde_json::{Value, json};

use crate::frames::{every_record, file, joint_packet, pcap, received};
use crate::{decoded, fairmacctl, json_lines, outcome, stdout_of};

const ACK: [u8; 10] = [0xd4, 0, 0, 0, 2, 0, 0, 0, 0, 9];

fn decode_one(packet: Vec<u8>) -> Value {
    decoded(file(&pcap(127, &[packet])).path()).remove(0)
}

fn behind(fields: &[Field], frame: &[u8]) -> Vec<u8> {
    [&HeaderBuf::new(fields.iter().copied()).unwrap()[..], frame].concat()
}

#[test]
fn a_joint_packet_is_explained_in_words() {
    let capture = file(&pcap(127, &[behind(&[], &ACK), received(None, &joint_packet())]));
    let expected = "    \
    1   0.000000        -        -           -   10 B  - > 02:00:00:00:00:09  ack
    2   0.000250        -  -68 dBm   54 Mbit/s  475 B  02:fa:00:00:00:02 > 03:a1:b2:c3:d4:00  fairmac, joint packet
        header      sender=1 receiver=0 snr_flag=226 snr_db=18.25 requested_mbps=54.0 demand_us=2400 backlogged clear helps extended stamp_us=5000000000 network=a1b2c3d4 cell=ce1100000001
        segment     station=2 direction=up seq=700 len=300 relayed=02:fa:00:00:00:03
        segment     station=1 direction=up seq=41 len=100
";
    assert_eq!(stdout_of(fairmacctl().arg("decode").arg(capture.path())), expected);
}

#[test]
fn what_a_header_lacks_is_null() {
    let expected = json!({
        "frame": 1, "time_s": 1000.0, "header_len": 8, "frame_len": 10, "freq_mhz": null,
        "signal_dbm": null, "noise_dbm": null, "rate_mbps": null, "mcs": null, "bad_fcs": null,
        "fcs_ok": null, "tx_status": false, "type": "ack", "receiver": "02:00:00:00:00:09",
        "transmitter": null, "bssid": null, "sequence": null, "fairmac": null, "problems": [],
    });
    assert_eq!(decode_one(behind(&[], &ACK)), expected);
}

#[test]
fn values_are_shown_as_recorded() {
    let channel = Field::XChannel(XChannel { freq_mhz: 5180, ..XChannel::default() });
    let frame =
        decode_one(behind(&[Field::Flags(Flags::BAD_FCS), Field::SignalDbm(-128), channel], &ACK));
    let shown = ["bad_fcs", "signal_dbm", "freq_mhz"].map(|field| &frame[field]);
    assert_eq!(json!(shown), json!([true, -128, 5180]));
}

#[test]
fn the_drivers_padding_is_not_part_of_the_fcs() {
    let header = [&[0x88][..], &[0; 25]].concat();
    let on_air = [&header[..], b"body"].concat();
    let padded = [&header[..], &[0xee; 2], b"body", &fcs::compute(&on_air)].concat();
    let fcs_ok = |flags| decode_one(behind(&[Field::Flags(flags)], &padded))["fcs_ok"].take();
    assert_eq!(fcs_ok(Flags::FCS_AT_END | Flags::DATA_PAD), true);
    assert_eq!(fcs_ok(Flags::FCS_AT_END), false);
}

#[test]
fn every_broken_frame_still_gets_its_line_and_a_reason() {
    let whole = received(None, &every_record());
    let mut packets: Vec<_> =
        (0..whole.len() - fcs::LEN).map(|len| whole[..len].to_vec()).collect();
    packets.push(received(None, &[0x02, 200, 0]));
    let frames = decoded(file(&pcap(127, &packets)).path());
    assert_eq!(frames.len(), packets.len());
    assert!(frames.iter().all(|frame| frame["problems"][0].is_string()));
    assert_eq!(frames[5]["header_len"], 11);
}

#[test]
fn tags_are_checked_when_the_key_is_known() {
    let directory = tempfile::tempdir().unwrap();
    let [ours, theirs] = ["ours", "theirs"].map(|name| directory.path().join(name));
    let keys = [Some(key::generate(&ours).unwrap()), Some(key::generate(&theirs).unwrap()), None];
    let capture = file(&pcap(127, &keys.map(|key| received(key.as_ref(), &joint_packet()))));
    let verdicts = |frames: Vec<Value>| -> Value {
        frames.iter().map(|frame| frame["fairmac"]["tag_ok"].clone()).collect()
    };
    assert_eq!(verdicts(decoded(capture.path())), json!([null, null, true]));
    let keyed =
        stdout_of(fairmacctl().args(["decode", "--json", "--key"]).arg(ours).arg(capture.path()));
    assert_eq!(verdicts(json_lines(&keyed)), json!([true, false, false]));
}

#[test]
fn a_cut_off_capture_decodes_up_to_the_cut_and_says_so() {
    let whole = pcap(127, &vec![behind(&[], &ACK); 3]);
    let cut = File::open(file(&whole[..whole.len() - 1]).path()).unwrap();
    let (code, frames, error) = outcome(fairmacctl().args(["decode", "-", "--json"]).stdin(cut));
    assert_eq!((code, json_lines(&frames).len()), (2, 2));
    assert!(error.contains("cut off after frame 2"), "{error}");
}

#[test]
fn bare_802_11_decodes_and_other_link_types_are_named() {
    let bare = decoded(file(&pcap(105, &[ACK.into()])).path());
    assert_eq!((&bare[0]["type"], &bare[0]["header_len"]), (&json!("ack"), &Value::Null));

    let ethernet = file(&pcap(1, &[vec![0; 60]]));
    let (code, frames, error) = outcome(fairmacctl().arg("decode").arg(ethernet.path()));
    assert_eq!((code, frames.lines().count()), (2, 1));
    assert!(error.contains("link type 1 is not radiotap"), "{error}");
}
