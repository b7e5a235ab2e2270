//! Builds radiotap headers on the stack.

use core::ops::Deref;

use crate::header::TLVS;
use crate::{Error, Field, Flags, Mcs, TxFlags, Vht};

/// The length of a header with every field that a bitmap can name.
const CAPACITY: usize = 128;

/// The rate of a frame, in the field that suits its kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PhyRate {
    /// 802.11a/b/g, in units of 500 kbit/s.
    Legacy(u8),
    Ht(Mcs),
    Vht(Vht),
}

impl From<PhyRate> for Field {
    fn from(rate: PhyRate) -> Self {
        match rate {
            PhyRate::Legacy(rate) => Self::Rate(rate),
            PhyRate::Ht(mcs) => Self::Mcs(mcs),
            PhyRate::Vht(vht) => Self::Vht(vht),
        }
    }
}

/// A built header with one bitmap. It dereferences to its bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HeaderBuf {
    bytes: [u8; CAPACITY],
}

impl HeaderBuf {
    /// A header of any fields up to number 27, given in ascending order.
    pub fn new(fields: impl IntoIterator<Item = Field>) -> Result<Self, Error> {
        let mut header = Self::empty();
        for field in fields {
            let number = field.number();
            if number >= TLVS || header.bitmap() >> number != 0 {
                return Err(Error::Misplaced(number));
            }
            header.push(field);
        }
        Ok(header)
    }

    /// The header for injecting a frame.
    pub fn transmit(rate: PhyRate, flags: TxFlags) -> Self {
        Self::sorted([Some(rate.into()), Some(Field::TxFlags(flags))])
    }

    /// The header of a received frame.
    pub fn receive(rate: Option<PhyRate>, flags: Flags, signal_dbm: Option<i8>) -> Self {
        let signal = signal_dbm.map(Field::SignalDbm);
        Self::sorted([Some(Field::Flags(flags)), rate.map(Field::from), signal])
    }

    /// The header with which Linux hands a sent frame back to its sender.
    pub fn tx_status(rate: PhyRate) -> Self {
        let fields = [rate.into(), Field::TxFlags(TxFlags(0)), Field::DataRetries(0)];
        Self::sorted(fields.map(Some))
    }

    fn empty() -> Self {
        let mut bytes = [0; CAPACITY];
        bytes[2] = 8;
        Self { bytes }
    }

    fn sorted<const N: usize>(mut fields: [Option<Field>; N]) -> Self {
        fields.sort_unstable_by_key(|field| field.map(|field| field.number()));
        let mut header = Self::empty();
        fields.into_iter().flatten().for_each(|field| header.push(field));
        header
    }

    fn bitmap(&self) -> u32 {
        u32::from_le_bytes([self.bytes[4], self.bytes[5], self.bytes[6], self.bytes[7]])
    }

    /// Each field comes at most once and in order, so [`CAPACITY`] is never exceeded.
    fn push(&mut self, field: Field) {
        let align = Field::align_and_size(field.number()).map_or(1, |(align, _)| align);
        let mut end = self.len().next_multiple_of(align);
        field.write(&mut |byte| {
            self.bytes[end] = byte;
            end += 1;
        });
        let bitmap = self.bitmap() | 1 << field.number();
        self.bytes[2] = end as u8;
        self.bytes[4..8].copy_from_slice(&bitmap.to_le_bytes());
    }
}

impl Deref for HeaderBuf {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..usize::from(self.bytes[2])]
    }
}

impl AsRef<[u8]> for HeaderBuf {
    fn as_ref(&self) -> &[u8] {
        self
    }
}
