//! The commands that make a network and say who belongs to it.

mod directory;
mod list;
mod members;
mod setup;

pub use directory::Directory;
pub use list::list;
pub use members::{InviteArgs, invite, revoke};
pub use setup::{InitArgs, JoinArgs, init, join};
