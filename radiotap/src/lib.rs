//! Parses and builds radiotap and 802.11 headers without allocating.
//!
//! Nothing here panics, whatever the input.
//!
//! ```
//! use fairmac_radiotap::{Header, HeaderBuf, PhyRate, TxFlags};
//!
//! let built = HeaderBuf::transmit(PhyRate::Legacy(12), TxFlags::NO_ACK);
//! let packet = [&built[..], b"an 802.11 frame"].concat();
//!
//! let header = Header::parse(&packet)?;
//! assert_eq!(header.summary().rate, Some(12));
//! assert_eq!(header.frame(), b"an 802.11 frame");
//! # Ok::<(), fairmac_radiotap::Error>(())
//! ```
#![no_std]
#![forbid(unsafe_code)]

mod build;
mod error;
pub mod fcs;
mod field;
mod header;
pub mod ieee80211;
mod layout;
mod phy;
mod summary;

pub use build::{HeaderBuf, PhyRate};
pub use error::Error;
pub use field::{
    AmpduStatus, Channel, Eht, Fhss, Field, Flags, He, HeMu, HeMuOtherUser, LSig, Mcs, RxFlags,
    S1g, Timestamp, TxFlags, USig, Vht, XChannel,
};
pub use header::{Header, Item, Items, Vendor};
pub use summary::Summary;
