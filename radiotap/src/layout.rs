//! Little-endian layouts, so that each field's shape is written once for reading and writing.

pub(crate) trait Layout: Sized {
    const SIZE: usize;

    /// Takes a value off the front. Missing bytes read as zero, which is how short TLVs are defined.
    fn read(bytes: &mut &[u8]) -> Self;

    fn write(&self, put: &mut impl FnMut(u8));
}

macro_rules! integers {
    ($($type:ty)*) => {$(
        impl Layout for $type {
            const SIZE: usize = size_of::<$type>();

            fn read(bytes: &mut &[u8]) -> Self {
                let mut value = [0; Self::SIZE];
                let (head, rest) = bytes.split_at(bytes.len().min(Self::SIZE));
                value[..head.len()].copy_from_slice(head);
                *bytes = rest;
                Self::from_le_bytes(value)
            }

            fn write(&self, put: &mut impl FnMut(u8)) {
                self.to_le_bytes().into_iter().for_each(put);
            }
        }
    )*};
}
integers!(u8 i8 u16 u32 u64);

impl<T: Layout, const N: usize> Layout for [T; N] {
    const SIZE: usize = N * T::SIZE;

    fn read(bytes: &mut &[u8]) -> Self {
        core::array::from_fn(|_| T::read(bytes))
    }

    fn write(&self, put: &mut impl FnMut(u8)) {
        self.iter().for_each(|value| value.write(put));
    }
}

/// Structs whose members follow each other with no padding.
macro_rules! records {
    ($($(#[$doc:meta])* $name:ident { $($(#[$member_doc:meta])* $member:ident: $type:ty,)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct $name {
            $($(#[$member_doc])* pub $member: $type,)*
        }

        impl Layout for $name {
            const SIZE: usize = 0 $(+ <$type>::SIZE)*;

            fn read(bytes: &mut &[u8]) -> Self {
                Self { $($member: Layout::read(bytes),)* }
            }

            fn write(&self, put: &mut impl FnMut(u8)) {
                $(self.$member.write(put);)*
            }
        }
    )*};
}

/// Sets of named bits that keep the bits they have no name for.
macro_rules! bit_sets {
    ($($(#[$doc:meta])* $name:ident($type:ty) { $($(#[$bit_doc:meta])* $bit:ident = $value:literal,)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct $name(pub $type);

        impl $name {
            $($(#[$bit_doc])* pub const $bit: Self = Self($value);)*

            /// Whether all of `bits` are set.
            pub fn contains(self, bits: Self) -> bool {
                self.0 & bits.0 == bits.0
            }
        }

        impl core::ops::BitOr for $name {
            type Output = Self;

            fn bitor(self, other: Self) -> Self {
                Self(self.0 | other.0)
            }
        }

        impl Layout for $name {
            const SIZE: usize = <$type>::SIZE;

            fn read(bytes: &mut &[u8]) -> Self {
                Self(Layout::read(bytes))
            }

            fn write(&self, put: &mut impl FnMut(u8)) {
                self.0.write(put);
            }
        }
    )*};
}

pub(crate) use {bit_sets, records};
