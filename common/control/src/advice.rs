//! The state of the link in words, which the log and every view share.

use fairmac_protocol::{LinkState, Role, Status};

use crate::message::Snapshot;

/// The delay from which a driver counts as slow. Sound ones take 2 ms at most.
pub const SLOW_DRIVER_MS: f64 = 5.0;

pub fn link_state(status: &Status) -> &'static str {
    match (status.link, status.role) {
        (LinkState::Joined, Role::Ap) => "up",
        (LinkState::Joined, Role::Station) => "joined",
        (LinkState::Joining, _) => "joining",
        (LinkState::NothingHeard, _) => "nothing heard",
        (LinkState::OnlyForeignFrames, _) => "frames heard, but none of ours",
        (LinkState::WrongKey, _) => "wrong key",
        (LinkState::NotHeard, Role::Station) => "we hear the AP, but it does not hear us",
        (LinkState::NotHeard, Role::Ap) => "we hear a station, but it does not hear us",
    }
}

/// What to check; `None` while the link is up or on its way. It may hold any character.
pub fn link_remedy(Snapshot { status, host, .. }: &Snapshot) -> Option<String> {
    let network = &status.network;
    Some(match status.link {
        LinkState::Joined | LinkState::Joining => return None,
        LinkState::NothingHeard => {
            "check that a peer runs on the same channel, that the antenna is on, and try closer"
                .into()
        }
        LinkState::OnlyForeignFrames if host.other_fairmac_heard => format!(
            "a fairmac network of another name is on this channel; ours is `network: {network}`, \
             so compare that with a peer's"
        ),
        LinkState::OnlyForeignFrames => format!(
            "the adapter receives, so check that a peer runs in range, on the same channel and \
             with `network: {network}`"
        ),
        LinkState::WrongKey => format!(
            "ours is {}; compare it with `fairmacctl stats` on a peer, and copy the key file",
            status.key_fingerprint.as_deref().unwrap_or("none, with `encryption: off`")
        ),
        LinkState::NotHeard => format!(
            "check the country, which is {} and may bar sending on this channel; else this adapter \
             may not inject or be too weak, so move closer or try another. An access point also \
             ignores a station that is revoked or not invited; see `fairmacctl invited` there",
            host.country.as_deref().unwrap_or("not set")
        ),
    })
}
