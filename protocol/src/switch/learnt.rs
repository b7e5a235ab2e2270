//! What the switch has learnt of the stations' hosts, in a form that can outlast it.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::IpAddr;

use pnet_base::MacAddr;

use crate::time::Instant;

/// Eight for each station of a full network. It keeps the host's file small whatever they send.
const MAX_LEARNT: usize = 1024;

/// An IP address that was leased to, or first used by, a station or a host behind it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LearntAddress {
    pub station: MacAddr,
    /// 0 if untagged.
    pub vlan: u16,
    pub ip: IpAddr,
    pub host: MacAddr,
    pub leased_until: Option<Instant>,
}

/// Takes each with its last use. If there are too many, stations take turns, so that none pushes out
/// another's. The order does not depend on the uses, so two results can be compared.
pub fn select(mut all: Vec<(LearntAddress, Instant)>) -> Vec<LearntAddress> {
    all.sort_by_key(|&(address, used)| Reverse((address.leased_until.is_some(), used)));
    let mut counts = BTreeMap::new();
    let with_turn = |(address, _): (LearntAddress, _)| {
        (*counts.entry(address.station).and_modify(|count| *count += 1).or_insert(0), address)
    };
    let mut turns: Vec<_> = all.into_iter().map(with_turn).collect();
    turns.sort();
    let mut kept: Vec<_> = turns.into_iter().take(MAX_LEARNT).map(|(_, address)| address).collect();
    kept.sort();
    kept
}

#[cfg(test)]
mod tests {
    use super::super::samples::{mac, millis};
    use super::*;

    #[test]
    fn a_station_with_many_addresses_loses_only_its_own_and_its_leases_last() {
        let address = |station: u8, number: u16, leased_until| {
            let ip = [0xfd00, 0, 0, 0, 0, 0, station.into(), number].into();
            let (station, host) = (mac(station), mac(station));
            (LearntAddress { station, vlan: 0, ip, host, leased_until }, millis(number.into()))
        };
        let (lease, quiet) = (address(1, 0, Some(millis(9000))), address(9, 0, None));
        let many = (1..9).flat_map(|station| (1..256).map(move |n| address(station, n, None)));
        let kept = select(many.chain([lease, quiet]).collect());
        assert_eq!(kept.len(), MAX_LEARNT);
        assert!(kept.contains(&lease.0) && kept.contains(&quiet.0));
    }
}
