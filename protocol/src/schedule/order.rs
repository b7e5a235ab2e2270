//! The order of turns. A turn that runs late does no harm if the next node hears it and waits.

use crate::model::NodeId;

/// Orders `items` as a nearest-neighbour tour from `previous`. `closeness` is how well two nodes
/// hear each other.
pub fn tour<T>(
    items: &mut [T],
    mut previous: NodeId,
    node: impl Fn(&T) -> NodeId,
    closeness: impl Fn(NodeId, NodeId) -> f64,
) {
    for at in 0..items.len() {
        let from_previous = |&index: &usize| closeness(previous, node(&items[index]));
        let nearest =
            (at..items.len()).rev().max_by(|a, b| from_previous(a).total_cmp(&from_previous(b)));
        items[at..=nearest.unwrap_or(at)].rotate_right(1);
        previous = node(&items[at]);
    }
}
