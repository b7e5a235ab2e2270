//! Walks a radiotap header: its bitmaps, namespaces and TLVs.

use crate::layout::Layout;
use crate::{Eht, Error, Field};

/// Version, padding and length come before the first bitmap.
const FIRST_BITMAP: usize = 4;
const MIN_LEN: usize = 8;

pub(crate) const TLVS: u32 = 28;
const RADIOTAP_NAMESPACE: u32 = 29;
const VENDOR_NAMESPACE: u32 = 30;
const MORE_BITMAPS: u32 = 31;
const FIELD_BITS: u32 = (1 << RADIOTAP_NAMESPACE) - 1;
const BOTH_NAMESPACES: u32 = 1 << RADIOTAP_NAMESPACE | 1 << VENDOR_NAMESPACE;

/// A radiotap header and the frame after it.
#[derive(Clone, Copy, Debug)]
pub struct Header<'a> {
    bytes: &'a [u8],
    frame: &'a [u8],
}

/// One thing that a header holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Item<'a> {
    /// A defined field, from a bitmap or a TLV.
    Field(Field),
    /// Another radiotap namespace begins. Linux writes one for each antenna.
    Namespace,
    Vendor(Vendor<'a>),
    /// One user's word of the [`Field::Eht`] before it.
    EhtUser(u32),
    UnknownTlv {
        kind: u16,
        data: &'a [u8],
    },
}

/// A vendor's namespace or TLV.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Vendor<'a> {
    pub oui: [u8; 3],
    pub sub_namespace: u8,
    /// The vendor's own type, which only a TLV has.
    pub kind: Option<u16>,
    pub data: &'a [u8],
}

impl<'a> Header<'a> {
    /// Splits a captured packet by the header's stated length. The fields are read on demand, so
    /// the frame is found even when some of them are unknown or broken.
    pub fn parse(packet: &'a [u8]) -> Result<Self, Error> {
        let cut_off = |needed| Error::CutOff { needed, available: packet.len() };
        let stated = Self::stated_len(packet).ok_or(cut_off(MIN_LEN))?;
        let (version, len) = (packet[0], usize::from(stated));
        if version != 0 {
            return Err(Error::Version(version));
        }
        if len < MIN_LEN {
            return Err(Error::Length(stated));
        }
        let (bytes, frame) = packet.split_at_checked(len).ok_or(cut_off(len))?;
        Ok(Self { bytes, frame })
    }

    /// The length field, which can be read even where the header cannot.
    pub fn stated_len(packet: &[u8]) -> Option<u16> {
        packet.first_chunk().map(|&[_, _, low, high]| u16::from_le_bytes([low, high]))
    }

    /// The header alone.
    pub fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// All that follows the header.
    pub fn frame(&self) -> &'a [u8] {
        self.frame
    }

    /// The present bitmaps, as far as they lie within the header.
    pub fn bitmaps(&self) -> impl Iterator<Item = u32> + use<'a> {
        let mut more = true;
        self.bytes[FIRST_BITMAP..].chunks_exact(4).map_while(move |mut word| {
            let bitmap = more.then(|| u32::read(&mut word))?;
            more = has(bitmap, MORE_BITMAPS);
            Some(bitmap)
        })
    }

    /// Everything in the header, in order. An error is the last item; those before it hold.
    pub fn items(&self) -> Items<'a> {
        let (count, last) = self.bitmaps().fold((0, 0), |(count, _), bitmap| (count + 1, bitmap));
        let (bitmaps, offset) = (&self.bytes[FIRST_BITMAP..], FIRST_BITMAP + 4 * count);
        let mut items = Items {
            bytes: self.bytes,
            offset,
            bitmaps: &bitmaps[..4 * count],
            bits: 0,
            base: 0,
            next_base: Some(0),
            eht_users: &[],
            state: State::Bitmaps,
        };
        if has(last, MORE_BITMAPS) {
            items.state = State::Failed(Error::Bitmaps);
        }
        items
    }
}

fn has(bitmap: u32, bit: u32) -> bool {
    bitmap & 1 << bit != 0
}

#[derive(Clone, Copy, Debug)]
enum State {
    Bitmaps,
    Tlvs,
    Failed(Error),
    Done,
}

/// The iterator of [`Header::items`].
#[derive(Clone, Debug)]
pub struct Items<'a> {
    bytes: &'a [u8],
    /// Where unread data begins, from the header's start: alignment counts from there.
    offset: usize,
    /// The bitmaps not yet begun.
    bitmaps: &'a [u8],
    /// What is left of the current bitmap.
    bits: u32,
    /// The field number of the current bitmap's bit 0.
    base: u32,
    /// The same for the next bitmap; `None` within a vendor's namespace.
    next_base: Option<u32>,
    eht_users: &'a [u8],
    state: State,
}

impl<'a> Items<'a> {
    fn take(&mut self, number: u32, align: usize, size: usize) -> Result<&'a [u8], Error> {
        let start = self.offset.next_multiple_of(align);
        let data = self.bytes.get(start..start + size).ok_or(Error::Overrun(number))?;
        self.offset = start + size;
        Ok(data)
    }

    fn begin_bitmap(&mut self) {
        self.bits = u32::read(&mut self.bitmaps) & !(1 << MORE_BITMAPS);
        match self.next_base {
            Some(base) => (self.base, self.next_base) = (base, Some(base + 32)),
            // Only the vendor knows these fields, and its data has been skipped whole.
            None => self.bits &= !FIELD_BITS,
        }
    }

    fn next_in_bitmaps(&mut self) -> Result<Option<Item<'a>>, Error> {
        while self.bits == 0 {
            if self.bitmaps.is_empty() {
                return Ok(None);
            }
            self.begin_bitmap();
        }
        if self.bits == BOTH_NAMESPACES {
            return Err(Error::Namespace);
        }
        let bit = self.bits.trailing_zeros();
        self.bits &= self.bits - 1;
        let number = self.base + bit;
        match bit {
            RADIOTAP_NAMESPACE if self.bitmaps.is_empty() => Ok(None),
            RADIOTAP_NAMESPACE => {
                self.next_base = Some(0);
                Ok(Some(Item::Namespace))
            }
            VENDOR_NAMESPACE => {
                self.next_base = None;
                let mut head = self.take(bit, 2, 6)?;
                let (oui, sub_namespace) = (Layout::read(&mut head), Layout::read(&mut head));
                let data = self.take(bit, 1, u16::read(&mut head).into())?;
                Ok(Some(Item::Vendor(Vendor { oui, sub_namespace, kind: None, data })))
            }
            _ if number == TLVS => {
                if self.bits != 0 || !self.bitmaps.is_empty() {
                    return Err(Error::Namespace);
                }
                self.state = State::Tlvs;
                self.next_in_tlvs()
            }
            _ => {
                let shape = Field::align_and_size(number).filter(|_| number < TLVS);
                let (align, size) = shape.ok_or(Error::UnknownField(number))?;
                Ok(Field::read(number, self.take(number, align, size)?).map(Item::Field))
            }
        }
    }

    fn next_in_tlvs(&mut self) -> Result<Option<Item<'a>>, Error> {
        if self.eht_users.len() >= u32::SIZE {
            return Ok(Some(Item::EhtUser(u32::read(&mut self.eht_users))));
        }
        while self.offset.next_multiple_of(4) < self.bytes.len() {
            let [kind, len] = <[u16; 2]>::read(&mut self.take(TLVS, 4, 4)?);
            let number = u32::from(kind);
            let mut data = self.take(number, 1, len.into())?;
            return Ok(Some(match (number, Field::read(number, data)) {
                // As a TLV, this type is padding.
                (TLVS, _) => continue,
                (RADIOTAP_NAMESPACE | MORE_BITMAPS, _) => return Err(Error::TlvType(kind)),
                (VENDOR_NAMESPACE, _) => {
                    let (oui, sub_namespace) = (Layout::read(&mut data), Layout::read(&mut data));
                    let [kind, _reserved] = Layout::read(&mut data);
                    Item::Vendor(Vendor { oui, sub_namespace, kind: Some(kind), data })
                }
                (_, Some(field)) => {
                    if matches!(field, Field::Eht(_)) {
                        self.eht_users = data.get(Eht::SIZE..).unwrap_or_default();
                    }
                    Item::Field(field)
                }
                (_, None) => Item::UnknownTlv { kind, data },
            }));
        }
        Ok(None)
    }
}

impl<'a> Iterator for Items<'a> {
    type Item = Result<Item<'a>, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = match self.state {
            State::Bitmaps => self.next_in_bitmaps(),
            State::Tlvs => self.next_in_tlvs(),
            State::Failed(error) => Err(error),
            State::Done => Ok(None),
        };
        if !matches!(next, Ok(Some(_))) {
            self.state = State::Done;
        }
        next.transpose()
    }
}

impl core::iter::FusedIterator for Items<'_> {}
