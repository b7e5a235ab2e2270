//! Where frames go and come from: an interface or a capture file, with radiotap on every frame.

mod batch;
mod filter;
mod live;
mod occupancy;
mod port;
mod recorder;
mod replay;
mod rotation;

use std::io;
use std::sync::Arc;

use fairmac_control::Host;
use fairmac_files::config::{DaemonConfig, RadioConfig};
use fairmac_linux::{Channel, WideChannel, adapter};
use fairmac_protocol::air::{self, Captured};
use fairmac_protocol::{Abilities, DropReason, Instant, MacAddr, Node, Rate};
use fairmac_radiotap::fcs;
use fairmac_radiotap::ieee80211::DataHeader;
use nix::sys::epoll::Epoll;
use tracing::debug;

use crate::clock;
use batch::Outbox;
use live::Live;
use occupancy::Occupancy;
use recorder::Recorder;
use replay::Replay;

pub use batch::BATCH;
pub use filter::Filter;

/// The most foreign frames that are read at one look, which traffic must wait for.
const MAX_SAMPLES: usize = 128;
const NO_CHANNEL: &str = "a capture file has no channel";

pub struct Radio {
    medium: Medium,
    recorder: Option<Recorder>,
    occupancy: Occupancy,
    own_mac: MacAddr,
    outbox: Outbox,
    /// What the config allows.
    ceiling: Abilities,
    /// The driver's limit when the node was last told its abilities.
    told: Option<Abilities>,
    over_limit_frames: u64,
}

enum Medium {
    Live(Box<Live>),
    Replay(Box<Replay>),
}

impl Radio {
    pub fn open(config: &DaemonConfig, filter: Filter, epoll: Arc<Epoll>) -> anyhow::Result<Self> {
        let live = |interface, wifi| {
            Live::open(adapter::find_link(interface)?, wifi, config.ceiling, filter, epoll)
                .map(Box::new)
        };
        let medium = match &config.current_radio() {
            RadioConfig::Wifi(wifi) => Medium::Live(live(&wifi.interface, Some(wifi.clone()))?),
            RadioConfig::LabPort { interface } => Medium::Live(live(interface, None)?),
            RadioConfig::Replay { capture } => {
                Medium::Replay(Box::new(Replay::open(capture, clock::now())?))
            }
        };
        let recorder = config.pcap_out.as_deref().map(Recorder::create).transpose()?;
        let occupancy = Occupancy::new(clock::now());
        Ok(Self {
            medium,
            recorder,
            occupancy,
            own_mac: filter.own_mac,
            outbox: Outbox::default(),
            ceiling: config.ceiling,
            told: None,
            over_limit_frames: 0,
        })
    }

    fn live(&mut self) -> Option<&mut Live> {
        match &mut self.medium {
            Medium::Live(live) => Some(live),
            Medium::Replay(_) => None,
        }
    }

    /// The most that the driver may be handed now.
    fn limit(&self) -> Abilities {
        match &self.medium {
            Medium::Live(live) => live.lease().limit,
            Medium::Replay(_) => Abilities::ALL,
        }
    }

    /// Gives `node` its abilities, if the adapter or the channel has changed them.
    pub fn inform(&mut self, node: &mut Node) {
        let limit = self.limit();
        if self.told.replace(limit) != Some(limit) {
            let abilities = limit.within(self.ceiling);
            debug!("the radio now allows {abilities}");
            node.set_abilities(abilities);
        }
    }

    /// After a reload, which may also have replaced the node.
    pub fn set_ceiling(&mut self, ceiling: Abilities, node: &mut Node) {
        (self.ceiling, self.told) = (ceiling, None);
        self.live().into_iter().for_each(|live| live.set_ceiling(ceiling));
        self.inform(node);
    }

    /// Queues a frame for `flush`, which must come next if this returns true.
    pub fn queue(&mut self, rate: Rate, frame: &[u8]) -> bool {
        if is_within(self.limit(), rate, frame) {
            self.outbox.push(&air::transmit_header(rate), frame);
        } else {
            self.over_limit_frames += 1;
        }
        self.outbox.is_full()
    }

    /// Returns how many frames the radio refused. That it took one does not prove that it was sent.
    pub fn flush(&mut self) -> u64 {
        self.outbox.empty_into(|packets| {
            let taken = match &mut self.medium {
                Medium::Live(live) => live.send(packets),
                Medium::Replay(_) => packets.len(),
            };
            if let Some(recorder) = &self.recorder {
                packets[..taken].iter().for_each(|packet| recorder.record(packet));
            }
            taken
        })
    }

    /// Reads up to `limit` frames in one system call. All must then be taken with `receive`.
    pub fn fetch(&mut self, limit: usize) {
        self.live().into_iter().for_each(|live| live.fetch(limit));
    }

    /// The next frame, or why it is of no use; `None` when nothing waits.
    pub fn receive<'a>(
        &mut self,
        now: Instant,
        buffer: &'a mut [u8],
    ) -> Option<Result<Captured<'a>, DropReason>> {
        let len = match &mut self.medium {
            Medium::Live(live) => live.receive(buffer)?,
            Medium::Replay(replay) => replay.receive(now, buffer)?,
        };
        if let Some(recorder) = &self.recorder {
            recorder.record(&buffer[..len]);
        }
        // A capture has passed no kernel filter, so it may still hold echoes.
        let is_ours = |header: DataHeader| header.transmitter == self.own_mac.octets();
        Some(air::parse(&buffer[..len]).and_then(|captured| {
            let echo = captured.tx_status && DataHeader::parse(captured.frame).is_some_and(is_ours);
            if echo { Err(DropReason::Echoed) } else { Ok(captured) }
        }))
    }

    /// Whether a capture has a frame to be heard now. An interface says so through its socket.
    pub fn is_due(&self, now: Instant) -> bool {
        matches!(&self.medium, Medium::Replay(replay) if replay.due() <= now)
    }

    /// Looks after the radio, and says when it next needs the daemon.
    pub fn tend(&mut self, now: Instant, has_link: bool) -> Instant {
        match &mut self.medium {
            Medium::Live(live) => live.tend(now, has_link),
            Medium::Replay(replay) => replay.due(),
        }
    }

    /// `None` unless it is an adapter that works.
    pub fn channel(&self) -> Option<Channel> {
        let Medium::Live(live) = &self.medium else { return None };
        live.lease().channel().filter(|_| live.fault().is_none())
    }

    /// The channels that it could move to.
    pub fn usable_channels(&mut self) -> Vec<Channel> {
        let adapter = self.live().and_then(|live| live.tunable().ok());
        let all = adapter.into_iter().flat_map(|adapter| adapter.usable_channels());
        all.filter(|channel| channel.is_fit()).collect()
    }

    /// Why it could not move to `channel`.
    pub fn check_channel(&mut self, channel: Channel) -> Result<(), String> {
        let adapter = self.live().ok_or(NO_CHANNEL)?.tunable()?;
        adapter.check_channel(Some(channel)).map(drop).map_err(|fault| fault.to_string())
    }

    /// Changes the channel, only to receive.
    pub fn listen_on(&mut self, channel: Channel) {
        self.live().into_iter().for_each(|live| live.listen_on(channel));
    }

    pub fn move_to(&mut self, channel: Channel) -> Result<WideChannel, String> {
        self.live().ok_or(NO_CHANNEL)?.move_to(channel)
    }

    pub fn set_filter(&mut self, filter: Filter) -> io::Result<()> {
        self.live().map_or(Ok(()), |live| live.set_filter(filter))
    }

    /// The frames that the kernel kept from us since the last call.
    pub fn take_drops(&mut self) -> Vec<(DropReason, u64)> {
        let drops = self.live().map(Live::take_drops).unwrap_or_default();
        let foreign = drops.iter().filter(|(reason, _)| *reason == DropReason::Foreign);
        self.occupancy.count(foreign.map(|(_, count)| count).sum());
        drops
    }

    /// Looks at the sample of foreign frames. Call it about once a second, after `take_drops`.
    pub fn measure_occupancy(&mut self, now: Instant, buffer: &mut [u8]) {
        let Medium::Live(live) = &self.medium else { return };
        for _ in 0..MAX_SAMPLES {
            let Some(len) = live.receive_sample(buffer) else { break };
            self.occupancy.sample(now, &buffer[..len], live.filter().wanted);
        }
        self.occupancy.close_period(now);
    }

    /// The radio's part of what the host reports.
    pub fn report(&self, now: Instant) -> Host {
        let unrecorded_frames = self.recorder.as_ref().map_or(0, Recorder::unrecorded);
        let host = Host {
            unrecorded_frames,
            abilities: Some(self.limit().within(self.ceiling)),
            over_limit_frames: self.over_limit_frames,
            ..Host::default()
        };
        let Medium::Live(live) = &self.medium else { return host };
        let lease = live.lease();
        Host {
            interface: Some(lease.link.name.clone()),
            frequency_mhz: lease.channel().map(|channel| channel.frequency_mhz),
            width_mhz: lease.setting.map(|setting| setting.tuned.width()),
            indoor_only: lease.setting.is_some_and(|setting| setting.indoor_only),
            radio_fault: live.fault().map(String::from),
            country: lease.country.map(|country| country.to_string()),
            tx_power_dbm: lease.tx_power.map(|power| power.dbm),
            other_networks_share: self.occupancy.share().filter(|_| live.fault().is_none()),
            other_fairmac_heard: self.occupancy.hears_other_fairmac(now),
            ..host
        }
    }
}

/// The node keeps to its abilities. This is the last guard, since a driver may answer a frame beyond
/// its limit by hanging or by overrunning a buffer in the kernel.
fn is_within(limit: Abilities, rate: Rate, frame: &[u8]) -> bool {
    limit.can_send(rate) && frame.len() + fcs::LEN <= limit.max_frame
}

#[cfg(test)]
mod tests {
    use fairmac_protocol::Mcs;

    use super::*;

    #[test]
    fn a_frame_passes_only_within_the_limit_with_its_fcs() {
        assert!(is_within(Abilities::SAFE, Rate::BASE, &[0; 1496]));
        assert!(!is_within(Abilities::SAFE, Rate::BASE, &[0; 1497]));
        assert!(!is_within(Abilities::SAFE, Rate::Ht(Mcs::plain(0)), &[0; 100]));
    }
}
