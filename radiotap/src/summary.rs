//! What most readers want from a header, gathered in one pass.

use crate::{Error, Field, Flags, He, Header, Item, Mcs, RxFlags, TxFlags, Vht};

const TX_FLAGS_BIT: u32 = 1 << 15;

/// The first value of each commonly used field, as recorded.
///
/// The first signal is that of all antennas together; later ones are single antennas.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    pub flags: Option<Flags>,
    /// In units of 500 kbit/s.
    pub rate: Option<u8>,
    /// From the channel field or, without one, the extended channel field.
    pub freq_mhz: Option<u16>,
    pub signal_dbm: Option<i8>,
    pub noise_dbm: Option<i8>,
    pub rx_flags: Option<RxFlags>,
    pub tx_flags: Option<TxFlags>,
    /// The header names TX flags, readable or not, so this host sent the frame.
    pub tx_status: bool,
    /// The first that states its index, if any does.
    pub mcs: Option<Mcs>,
    pub vht: Option<Vht>,
    pub he: Option<He>,
    /// The header says that no frame follows it.
    pub no_frame: bool,
    /// Why reading stopped early. The values above were read before that.
    pub error: Option<Error>,
}

impl Header<'_> {
    /// The first value of each commonly used field.
    pub fn summary(&self) -> Summary {
        Summary::of(self)
    }
}

impl Summary {
    fn of(header: &Header<'_>) -> Self {
        let mut summary = Self::default();
        let mut extended_freq_mhz = None;
        for item in header.items() {
            match item {
                Ok(Item::Field(Field::XChannel(channel))) => {
                    keep_first(&mut extended_freq_mhz, channel.freq_mhz);
                }
                Ok(Item::Field(field)) => summary.note(field),
                Ok(_) => {}
                Err(error) => summary.error = Some(error),
            }
        }
        summary.freq_mhz = summary.freq_mhz.or(extended_freq_mhz);
        let named = header.bitmaps().next().is_some_and(|bitmap| bitmap & TX_FLAGS_BIT != 0);
        summary.tx_status = named || summary.tx_flags.is_some();
        summary
    }

    fn note(&mut self, field: Field) {
        match field {
            Field::Flags(flags) => keep_first(&mut self.flags, flags),
            Field::Rate(rate) => keep_first(&mut self.rate, rate),
            Field::Channel(channel) => keep_first(&mut self.freq_mhz, channel.freq_mhz),
            Field::SignalDbm(dbm) => keep_first(&mut self.signal_dbm, dbm),
            Field::NoiseDbm(dbm) => keep_first(&mut self.noise_dbm, dbm),
            Field::RxFlags(flags) => keep_first(&mut self.rx_flags, flags),
            Field::TxFlags(flags) => keep_first(&mut self.tx_flags, flags),
            Field::Mcs(mcs) if self.mcs.and_then(|first| first.known_index()).is_none() => {
                self.mcs = Some(mcs);
            }
            Field::Vht(vht) => keep_first(&mut self.vht, vht),
            Field::He(he) => keep_first(&mut self.he, he),
            Field::ZeroLengthPsdu(_) => self.no_frame = true,
            _ => {}
        }
    }

    /// Whether the flags field is there and has all of `flags`.
    pub fn has(&self, flags: Flags) -> bool {
        self.flags.is_some_and(|recorded| recorded.contains(flags))
    }

    /// The 802.11n MCS index.
    pub fn ht_index(&self) -> Option<u8> {
        self.mcs?.known_index()
    }

    /// The 802.11a/b/g rate in units of 500 kbit/s, unless the frame is of a later kind.
    pub fn legacy_rate(&self) -> Option<u8> {
        let later_kind = self.ht_index().is_some() || self.vht.is_some() || self.he.is_some();
        self.rate.filter(|&rate| rate != 0 && !later_kind)
    }

    /// The data rate of a legacy, HT or VHT frame, if the header says enough.
    pub fn mbps(&self) -> Option<f64> {
        let legacy = self.legacy_rate().map(|rate| f64::from(rate) / 2.0);
        legacy.or_else(|| self.mcs?.mbps()).or_else(|| self.vht?.mbps())
    }
}

fn keep_first<T>(slot: &mut Option<T>, value: T) {
    slot.get_or_insert(value);
}
