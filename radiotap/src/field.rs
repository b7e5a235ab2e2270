//! Every field that radiotap defines, with its number, alignment and layout.

use crate::layout::{Layout, bit_sets, records};

macro_rules! fields {
    ($($(#[$doc:meta])* $number:literal, align $align:literal: $variant:ident($type:ty),)*) => {
        /// One field of the radiotap namespace, as recorded.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Field {
            $($(#[$doc])* $variant($type),)*
        }

        impl Field {
            /// The field's present bit, which is also its TLV type.
            pub fn number(&self) -> u32 {
                match self {
                    $(Self::$variant(_) => $number,)*
                }
            }

            pub(crate) fn align_and_size(number: u32) -> Option<(usize, usize)> {
                match number {
                    $($number => Some(($align, <$type>::SIZE)),)*
                    _ => None,
                }
            }

            pub(crate) fn read(number: u32, mut bytes: &[u8]) -> Option<Self> {
                match number {
                    $($number => Some(Self::$variant(Layout::read(&mut bytes))),)*
                    _ => None,
                }
            }

            pub(crate) fn write(&self, put: &mut impl FnMut(u8)) {
                match self {
                    $(Self::$variant(value) => value.write(put),)*
                }
            }
        }
    };
}

fields! {
    /// The adapter's clock at the frame's first bit, in microseconds.
    0, align 8: Tsft(u64),
    1, align 1: Flags(Flags),
    /// In units of 500 kbit/s.
    2, align 1: Rate(u8),
    3, align 2: Channel(Channel),
    4, align 2: Fhss(Fhss),
    5, align 1: SignalDbm(i8),
    6, align 1: NoiseDbm(i8),
    7, align 2: LockQuality(u16),
    8, align 2: TxAttenuation(u16),
    9, align 2: TxAttenuationDb(u16),
    10, align 1: TxPowerDbm(i8),
    11, align 1: Antenna(u8),
    /// Over an arbitrary reference.
    12, align 1: SignalDb(u8),
    /// Over an arbitrary reference.
    13, align 1: NoiseDb(u8),
    14, align 2: RxFlags(RxFlags),
    15, align 2: TxFlags(TxFlags),
    16, align 1: RtsRetries(u8),
    17, align 1: DataRetries(u8),
    18, align 4: XChannel(XChannel),
    19, align 1: Mcs(Mcs),
    20, align 4: AmpduStatus(AmpduStatus),
    21, align 2: Vht(Vht),
    22, align 8: Timestamp(Timestamp),
    23, align 2: He(He),
    24, align 2: HeMu(HeMu),
    25, align 2: HeMuOtherUser(HeMuOtherUser),
    /// No frame follows the header. 0 is a sounding, 1 data that was not captured.
    26, align 1: ZeroLengthPsdu(u8),
    27, align 2: LSig(LSig),
    /// Only as a TLV.
    32, align 4: S1g(S1g),
    /// Only as a TLV.
    33, align 4: USig(USig),
    /// Only as a TLV. Each user's word follows as [`Item::EhtUser`](crate::Item::EhtUser).
    34, align 4: Eht(Eht),
}

bit_sets! {
    /// Properties of a sent or received frame.
    Flags(u8) {
        CONTENTION_FREE = 0x01,
        SHORT_PREAMBLE = 0x02,
        WEP = 0x04,
        FRAGMENTED = 0x08,
        /// The frame ends with its FCS. Drivers have had this wrong both ways.
        FCS_AT_END = 0x10,
        /// The 802.11 header is padded to a multiple of four bytes.
        DATA_PAD = 0x20,
        BAD_FCS = 0x40,
        SHORT_GI = 0x80,
    }

    /// Properties of a received frame.
    RxFlags(u16) {
        BAD_PLCP = 0x0002,
    }

    /// How a frame is to be sent, or how it was.
    TxFlags(u16) {
        FAILED = 0x0001,
        CTS = 0x0002,
        RTS = 0x0004,
        /// Expect no ACK, and do not retry.
        NO_ACK = 0x0008,
        /// Leave the frame's sequence number alone.
        NO_SEQ_NO = 0x0010,
        /// Keep the order among frames with this flag.
        ORDER = 0x0020,
    }
}

records! {
    Channel {
        freq_mhz: u16,
        flags: u16,
    }

    /// Frequency hopping.
    Fhss {
        hop_set: u8,
        hop_pattern: u8,
    }

    /// The extended channel field of the BSDs and macOS.
    XChannel {
        flags: u32,
        freq_mhz: u16,
        channel: u8,
        max_power: u8,
    }

    /// The rate of an 802.11n frame. `known` says which of the rest is meant.
    Mcs {
        known: u8,
        flags: u8,
        index: u8,
    }

    AmpduStatus {
        /// The same for all frames of one aggregate.
        reference: u32,
        flags: u16,
        delimiter_crc: u8,
        reserved: u8,
    }

    /// The rate of an 802.11ac frame. `known` says which of the rest is meant.
    Vht {
        known: u16,
        flags: u8,
        bandwidth: u8,
        /// For each user, the MCS in the high half and the number of streams in the low.
        mcs_nss: [u8; 4],
        coding: u8,
        group_id: u8,
        partial_aid: u16,
    }

    Timestamp {
        timestamp: u64,
        accuracy: u16,
        /// The unit in the low half, the sampling position in the high.
        unit_position: u8,
        flags: u8,
    }

    /// The signal fields of an 802.11ax frame.
    He {
        data: [u16; 6],
    }

    HeMu {
        flags1: u16,
        flags2: u16,
        ru_channel1: [u8; 4],
        ru_channel2: [u8; 4],
    }

    HeMuOtherUser {
        per_user1: u16,
        per_user2: u16,
        position: u8,
        known: u8,
    }

    /// The legacy signal field.
    LSig {
        data: [u16; 2],
    }

    /// The signal fields of an 802.11ah frame.
    S1g {
        known: u16,
        data: [u16; 2],
    }

    /// The universal signal field of an 802.11be frame.
    USig {
        common: u32,
        value: u32,
        mask: u32,
    }

    /// The part of an 802.11be frame's signal fields that all its users share.
    Eht {
        known: u32,
        data: [u32; 9],
    }
}
