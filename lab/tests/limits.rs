//! The bound calculator against the table of limits, which was worked out independently.

mod common;

use fairmac_lab::bound::Limits;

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
