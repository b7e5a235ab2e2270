//! Why a header could not be read or built.

use core::fmt;

/// Why a header, or the rest of one, could not be read or built.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The input ends before the header does.
    CutOff { needed: usize, available: usize },
    /// The radiotap version is not 0.
    Version(u8),
    /// The stated length is less than the eight bytes that every header has.
    Length(u16),
    /// The present bitmaps go on past the stated length.
    Bitmaps,
    /// A present bitmap selects two namespaces at once, or something after the TLVs.
    Namespace,
    /// A field of unknown size, so the fields after it cannot be found.
    UnknownField(u32),
    /// The field or TLV with this number goes on past the stated length.
    Overrun(u32),
    /// A TLV has a type that the standard forbids.
    TlvType(u16),
    /// Fields to build were not in ascending order, or one of them exists only as a TLV.
    Misplaced(u32),
    /// The 802.11 protocol version is not 0.
    MacVersion(u8),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CutOff { needed, available } => {
                write!(f, "the header needs {needed} bytes and has {available}")
            }
            Self::Version(version) => write!(f, "header version {version} is unknown"),
            Self::Length(len) => write!(f, "a radiotap header cannot be {len} bytes long"),
            Self::Bitmaps => write!(f, "the present bitmaps run past the header's end"),
            Self::Namespace => write!(f, "a present bitmap contradicts itself"),
            Self::UnknownField(number) => write!(f, "field {number} is unknown"),
            Self::Overrun(number) => write!(f, "field {number} runs past the header's end"),
            Self::TlvType(kind) => write!(f, "TLV type {kind} is not allowed"),
            Self::Misplaced(number) => write!(f, "field {number} cannot stand there"),
            Self::MacVersion(version) => write!(f, "protocol version {version} is unknown"),
        }
    }
}

impl core::error::Error for Error {}
