//! Sessions between each station and the access point. `docs/security.md` has the threat model.

mod handshake;
mod key;

pub(crate) use handshake::{Context, Initiator, JoinRequest, Responder, SessionKeys, Welcome};
pub(crate) use key::SegmentKey;
