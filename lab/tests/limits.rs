//! The bound calculator against the table of limits, which was worked out independently.

mod common;

use fairmac_lab::bound::{Allocation, Limits, Relaying};
use fairmac_lab::scenario::Workload;

#[test]
fn every_limit_in_the_table_is_reproduced() {
    let rows = common::table("limits.tsv");
    assert_eq!(rows.len(), 8);
    for row in rows {
        let limits = Limits::of(&common::scenario(&row[0])).unwrap().unwrap();
        let ours = [limits.direct_mbps, limits.cooperative_mbps, limits.equal_packets_mbps];
        for (ours, cell) in ours.into_iter().zip(&row[1..]) {
            // A bound that came out lower would flatter the schemes that are judged by it.
            let listed: f64 = cell.parse().unwrap();
            let allowed = listed - 0.001..=listed * 1.007 + 1e-9;
            assert!(allowed.contains(&ours), "{}: {ours} against {listed}", row[0]);
        }
    }
}

#[test]
fn the_bound_of_each_load_is_that_of_an_independent_linear_programme() {
    let loads = [Workload::TcpUp, Workload::TcpDown, Workload::TcpMixed, Workload::TcpLone];
    // From SciPy's solver, on a separate statement of the same problem.
    for (name, bounds) in [
        ("office-5", [2.794, 2.910, 2.911, 10.026]),
        ("disc-10", [1.143, 1.483, 1.345, 9.969]),
        ("out-of-range-3", [3.846, 3.972, 3.923, 7.468]),
        ("uneven-6", [2.063, 2.544, 2.563, 8.760]),
    ] {
        for (load, expected) in loads.into_iter().zip(bounds) {
            let scenario = common::scenario(name).with_workload(load);
            let ours = Allocation::of(&scenario, Relaying::On).unwrap().unwrap().bound_mbps();
            assert!((ours / expected - 1.0).abs() < 0.002, "{name}, {load}: {ours}");
        }
    }
}

#[test]
fn a_flow_with_no_path_makes_the_bound_nothing_and_no_flow_makes_none() {
    let scenario = common::scenario("out-of-range-3");
    let unaided = Allocation::of(&scenario, Relaying::Off).unwrap().unwrap();
    assert_eq!((unaided.bound_mbps(), unaided.unserved), (0.0, vec![(3, 0)]));
    assert_eq!(
        Allocation::of(&scenario.with_workload(Workload::None), Relaying::On).unwrap(),
        None
    );
}
