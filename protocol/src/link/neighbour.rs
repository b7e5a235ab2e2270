//! What a node's frames say of it.

use pnet_base::MacAddr;

use super::replay::ReplayWindow;
use crate::drops::DropReason;
use crate::model::SnrFlag;
use crate::name::Name;
use crate::radio::{RateCheck, Received};
use crate::rate::Rate;
use crate::time::Instant;
use crate::wire::Stamp;

#[derive(Clone, Debug)]
pub struct Neighbour {
    pub mac: MacAddr,
    pub name: Name,
    pub heard: Instant,
    /// Its SNR at the access point.
    pub snr: SnrFlag,
    /// It takes stations that are out of the access point's range.
    pub helps: bool,
    /// It knows the records that release 1 lacks.
    pub extended: bool,
    /// It keeps the good blocks of damaged frames.
    pub repairs: bool,
    replay: ReplayWindow,
    rate_check: RateCheck,
}

impl Neighbour {
    /// No frame up to `floor` is believed.
    pub fn new(mac: MacAddr, floor: Stamp) -> Self {
        Self {
            mac,
            name: Name::new(mac.to_string().as_bytes()),
            heard: Instant::LONG_AGO,
            snr: SnrFlag::UNKNOWN,
            helps: false,
            extended: false,
            repairs: false,
            replay: ReplayWindow::new(floor),
            rate_check: RateCheck::default(),
        }
    }

    pub fn hear(&mut self, frame: &Received<'_>) -> Result<(), DropReason> {
        let header = &frame.header;
        if !self.replay.accept(header.stamp, frame.intact) {
            return Err(DropReason::Replayed);
        }
        self.heard = frame.now;
        self.rate_check.observe(header.rate, frame.info.rate);
        if self.replay.is_newest(header.stamp) {
            self.snr = header.snr;
            self.helps = header.helps;
            self.extended = header.extended;
            if header.extended {
                self.repairs = header.repairs;
            }
        }
        Ok(())
    }

    /// Our clock was wrong, so what it let in says nothing of what is a replay now.
    pub fn refuse_only_up_to(&mut self, floor: Stamp) {
        self.replay = ReplayWindow::new(floor);
    }

    /// The rate at which its frames come whatever it asks for.
    pub fn forced_rate(&self) -> Option<Rate> {
        self.rate_check.forced()
    }
}
