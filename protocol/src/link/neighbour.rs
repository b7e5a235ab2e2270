//! What a node's frames show of it.

use pnet_base::MacAddr;

use super::hellos::Hellos;
use super::replay::ReplayWindow;
use crate::abilities::Abilities;
use crate::access::Least;
use crate::name::Name;
use crate::radio::RateCheck;
use crate::rate_control::Signal;
use crate::time::{Instant, Span};
use crate::wire::Stamp;

#[derive(Debug)]
pub struct Neighbour {
    pub mac: MacAddr,
    pub name: Name,
    pub abilities: Abilities,
    /// It keeps the good blocks of damaged frames.
    pub repairs: bool,
    /// `None` for a node that is only known from the access point's word.
    pub heard: Option<Instant>,
    pub signal: Signal,
    pub hellos: Hellos,
    /// The part of its hellos that is heard, as of the last [`super::Links::review`].
    pub heard_part: f64,
    pub rate_check: RateCheck,
    /// How late its frames come at best, by a clock with no advance.
    pub delay: Least,
    /// How much later than that its frames usually come.
    pub usual_lateness: Span,
    /// At which it hears us.
    pub forward_snr_db: Option<f64>,
    pub replay: ReplayWindow,
}

impl Neighbour {
    /// No frame up to the stamp `floor` is taken.
    pub fn new(mac: MacAddr, floor: Stamp) -> Self {
        Self {
            mac,
            name: Name::new(mac.to_string().as_bytes()),
            abilities: Abilities::SAFE,
            repairs: false,
            heard: None,
            signal: Signal::default(),
            hellos: Hellos::default(),
            heard_part: 1.0,
            rate_check: RateCheck::default(),
            delay: Least::default(),
            usual_lateness: Span::ZERO,
            forward_snr_db: None,
            replay: ReplayWindow::new(floor),
        }
    }
}
