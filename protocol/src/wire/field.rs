//! Big-endian fields that read and write themselves, so that parser and builder cannot disagree.

use pnet_base::MacAddr;

use crate::model::{NodeId, SeqNo, SnrFlag};
use crate::rate::Rate;

/// The unread rest of some bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn get<T: Field>(&mut self) -> Option<T> {
        T::read(self)
    }

    pub fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        let (taken, rest) = self.0.split_at_checked(len)?;
        self.0 = rest;
        Some(taken)
    }

    pub fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.0)
    }
}

pub(crate) trait Field: Sized {
    fn read(reader: &mut Reader<'_>) -> Option<Self>;
    fn write(&self, out: &mut Vec<u8>);
}

impl<const N: usize> Field for [u8; N] {
    fn read(reader: &mut Reader<'_>) -> Option<Self> {
        reader.take(N)?.try_into().ok()
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self);
    }
}

/// A list runs to the end of its record.
impl<T: Field> Field for Vec<T> {
    fn read(reader: &mut Reader<'_>) -> Option<Self> {
        let mut items = Vec::new();
        while !reader.0.is_empty() {
            items.push(reader.get()?);
        }
        Some(items)
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.iter().for_each(|item| item.write(out));
    }
}

/// Makes `$type` a field by way of another field type.
macro_rules! field_as {
    ($type:ty, $via:ty, $from:expr, $to:expr) => {
        impl $crate::wire::Field for $type {
            fn read(reader: &mut $crate::wire::Reader<'_>) -> Option<Self> {
                reader.get::<$via>().map($from)
            }

            fn write(&self, out: &mut Vec<u8>) {
                let to: fn(Self) -> $via = $to;
                $crate::wire::Field::write(&to(*self), out);
            }
        }
    };
}
pub(crate) use field_as;

/// Declares a struct whose wire form is its fields in order.
macro_rules! wire_struct {
    ($(#[$meta:meta])* $vis:vis struct $name:ident { $($(#[$doc:meta])* pub $field:ident: $type:ty,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq)]
        $vis struct $name {
            $($(#[$doc])* pub $field: $type,)*
        }

        impl $crate::wire::Field for $name {
            fn read(reader: &mut $crate::wire::Reader<'_>) -> Option<Self> {
                Some(Self { $($field: reader.get()?,)* })
            }

            fn write(&self, out: &mut Vec<u8>) {
                $($crate::wire::Field::write(&self.$field, out);)*
            }
        }
    };
}
pub(crate) use wire_struct;

field_as!(u8, [u8; 1], u8::from_be_bytes, u8::to_be_bytes);
field_as!(i8, [u8; 1], i8::from_be_bytes, i8::to_be_bytes);
field_as!(bool, u8, |byte| byte & 1 == 1, u8::from);
field_as!(u16, [u8; 2], u16::from_be_bytes, u16::to_be_bytes);
field_as!(u32, [u8; 4], u32::from_be_bytes, u32::to_be_bytes);
field_as!(u64, [u8; 8], u64::from_be_bytes, u64::to_be_bytes);
field_as!(MacAddr, [u8; 6], MacAddr::from, |mac| mac.octets());
field_as!(NodeId, u8, NodeId, |id| id.0);
field_as!(SeqNo, u16, SeqNo, |seq| seq.0);
field_as!(SnrFlag, u8, SnrFlag, |flag| flag.0);
field_as!(Option<Rate>, u8, Rate::from_byte, Rate::to_byte);

/// A byte of flags, lowest bit first.
pub(super) fn pack_flags<const N: usize>(flags: [bool; N]) -> u8 {
    flags.iter().rev().fold(0, |byte, &flag| byte << 1 | u8::from(flag))
}

pub(super) fn unpack_flags<const N: usize>(byte: u8) -> [bool; N] {
    std::array::from_fn(|bit| byte >> bit & 1 == 1)
}
