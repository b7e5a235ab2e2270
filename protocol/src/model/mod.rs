//! The paper's machinery, free of bytes, keys and rates.
//!
//! [`crate::Node`] runs these types with sealed segments as their load. The simulator of the
//! paper's model runs the same types with amounts of information as their load.

mod ack;
mod plan;
mod relay;
mod reorder;
mod snr;
mod turns;
mod window;

pub use ack::{Ack, NodeId, SeqNo};
pub use plan::{Allotment, Applicant, Edge, HelperLink, Plan, channel_time, edges, extra_channel};
pub use relay::{Held, Packing, RelayQueue};
pub use reorder::{Placement, ReorderBuffer};
pub use snr::SnrFlag;
pub use turns::{best_target_rate, has_spare_time, plan_turns};
pub use window::Window;
