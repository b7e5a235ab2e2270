//! The values that trade one good for another, each with its source.
//!
//! "Census" means that it was chosen on generated rooms in the simulator and in ns-3. Bounds on
//! memory and the standards' own constants stand with their mechanisms.

use crate::time::Span;

pub struct Tuning {
    /// A superframe's length for each node with bulk traffic, and for each with light traffic. Every
    /// grant wastes a little at its ends, and every superframe adds delay. Census.
    pub superframe_per_bulk: Span,
    pub superframe_per_light: Span,
    /// A round trip takes two, so the longest keeps it under TCP's shortest timeout of 200 ms.
    pub shortest_superframe: Span,
    pub longest_superframe: Span,
    /// A lost frame waits a superframe for its repair, and TCP times out when that adds up. So the
    /// superframe times the loss stays under this. Census.
    pub repair_delay: Span,
    /// Before both of those limits, each bulk flow has time for a whole frame and its block ACK.
    /// Shorter grants overrun, and the losses then ask for shorter ones still. Census.
    pub least_per_bulk: Span,
    /// A map runs for at least this long, and is announced throughout the one before. Census.
    pub map_life: Span,
    /// From the end of a frame until its receiver's answer can be on the air. USB adapters take
    /// 0.5 ms each way, and hand up frames in batches of 1 ms.
    pub turnaround: Span,
    /// How much channel time waits in the card. It covers the jitter of a loaded host, and is
    /// under the 16 frames that rt2800usb queues.
    pub card_lead: Span,
    /// Grants begin when all requests pass this part of the time, and end at half of it. Pure
    /// ALOHA, which is what hidden nodes make of contention, peaks at 0.18.
    pub scheduled_load: f64,
    /// The part of the time that all nodes together may take out of turn. The same source.
    pub contention_share: f64,
    /// Grants stretch by this much for each ms by which frames are late. Census.
    pub stretch_per_ms: f64,

    /// A request is the mean work that arrives, plus this part of the backlog. It takes about five
    /// superframes to show its effect, so more would oscillate.
    pub backlog_gain: f64,
    /// The weight of one superframe in that mean. The same source.
    pub work_gain: f64,
    /// Under long superframes, that mean and the lateness still follow within this time. Census.
    pub memory: Span,

    /// How much faster than its quota a stream makes up for what it has missed. Census.
    pub catch_up: f64,
    /// A stream that is not backlogged may always send this much: a few calls, or the
    /// acknowledgments of a fast transfer beside a hopeless one.
    pub least_usual_mbps: f64,
    /// CoDel's target is this, plus so many superframes: a bulk flow's queue must outlast the
    /// repair of a loss. A longer one lets windows grow until each recovery takes seconds. Census.
    pub codel_target: Span,
    pub codel_superframes: f64,
    /// The most of the time that is left for data after beacons, guards and block ACKs. Census.
    pub data_share: f64,
    /// All uploaders pay for waits of up to this part of the airtime that strong ones have to
    /// spare. Further waits come out of the strong one's own share. Census.
    pub shared_wait: f64,
    /// What a hop costs in each superframe beside its data: a block ACK and a frame that is not
    /// full. The planner takes a longer path only if that gains more. Census.
    pub hop_margin: f64,
    /// How much the wait for the channel counts beside airtime when a rate is chosen. Census.
    pub wait_weight: f64,
    /// A steady link needs this SNR to be sure of beacons: 6 Mbit/s needs 4 dB, and a reading may be off.
    pub steady_snr_db: f64,
    /// One that fades needs so many deviations more, to get through most fades. Census.
    pub fade_margin: f64,
    /// Indoors, at walking speed, hardly a fade lasts this long. A longer silence is a change.
    pub longest_fade: Span,
}

impl Tuning {
    pub fn sure_snr_db(&self, fading_db: f64) -> f64 {
        self.steady_snr_db + self.fade_margin * fading_db
    }
}

pub const TUNING: Tuning = Tuning {
    superframe_per_bulk: Span::from_millis(4),
    superframe_per_light: Span::from_micros(1500),
    shortest_superframe: Span::from_millis(16),
    longest_superframe: Span::from_millis(85),
    repair_delay: Span::from_millis(4),
    least_per_bulk: Span::from_micros(1440),
    map_life: Span::from_millis(70),
    turnaround: Span::from_micros(1500),
    card_lead: Span::from_millis(2),
    scheduled_load: 0.2,
    contention_share: 0.2,
    stretch_per_ms: 0.09,

    backlog_gain: 0.12,
    work_gain: 0.15,
    memory: Span::from_millis(300),
    catch_up: 1.3,
    least_usual_mbps: 0.5,
    codel_target: Span::from_millis(65),
    codel_superframes: 0.7,
    data_share: 0.88,
    shared_wait: 0.05,
    hop_margin: 0.04,
    wait_weight: 0.7,
    steady_snr_db: 5.0,
    fade_margin: 0.7,
    longest_fade: Span::from_millis(750),
};
