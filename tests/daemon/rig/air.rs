//! Two scripted radios, and a thread that carries frames between them.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::{Duration, Instant};

use fairmac_linux::link::RADIOTAP_TYPE;
use fairmac_linux::sys;
use fairmac_protocol::{Rate, RxInfo, air};
use fairmac_radiotap::fcs;
use nix::poll::{PollFd, PollFlags, poll};

use super::Host;

/// One frame on its way. A script changes it, and with that what each side's driver reports.
pub struct Transmission {
    pub from: usize,
    /// Counts the frames of this sender.
    pub number: usize,
    pub rate: Rate,
    /// Without its FCS.
    pub frame: Vec<u8>,
    /// What the other radio delivers; at first, one faithful copy.
    pub heard: Vec<Vec<u8>>,
    /// How long the other radio's driver keeps it.
    pub delay: Duration,
    /// Whether the sender gets its TX status copy.
    pub echoed: bool,
}

impl Transmission {
    pub fn info(&self) -> RxInfo {
        RxInfo { rate: Some(self.rate), signal_dbm: Some(-50), bad_fcs: false }
    }

    /// The frame as a driver delivers it, with or without an FCS, whatever the flag says.
    pub fn packet(&self, info: RxInfo, fcs_flag: bool, with_fcs: bool) -> Vec<u8> {
        let fcs = fcs::compute(&self.frame);
        let tail = if with_fcs { &fcs[..] } else { &[] };
        [&air::receive_header(info, fcs_flag)[..], &self.frame, tail].concat()
    }

    pub fn hear_with(&mut self, info: RxInfo) {
        self.heard = vec![self.packet(info, true, true)];
    }
}

type Script = Box<dyn FnMut(&mut Transmission) + Send>;

struct Shared {
    radios: [Option<Arc<File>>; 2],
    sent: [usize; 2],
    script: Script,
    /// What the drivers have not handed up yet, with when they will and on which side.
    kept: VecDeque<(Instant, usize, Vec<Vec<u8>>)>,
}

pub struct Air(Arc<Mutex<Shared>>);

impl Air {
    pub fn new() -> Self {
        let shared = Shared {
            radios: [None, None],
            sent: [0; 2],
            script: Box::new(|_| {}),
            kept: VecDeque::new(),
        };
        let shared = Arc::new(Mutex::new(shared));
        let weak = Arc::downgrade(&shared);
        thread::spawn(move || carry_frames(&weak));
        Self(shared)
    }

    /// Gives `host` a new `radio0`, which is down, as an adapter is when it is plugged in.
    pub fn plug(&self, side: usize, host: &Host) {
        let radio = host.inside(|| fairmac_linux::open_tun().unwrap());
        sys::attach_tap(&radio, "radio0").unwrap();
        sys::set_tap_link_type(&radio, RADIOTAP_TYPE).unwrap();
        self.0.lock().unwrap().radios[side] = Some(Arc::new(radio));
    }

    pub fn unplug(&self, side: usize) {
        self.0.lock().unwrap().radios[side] = None;
    }

    pub fn script(&self, script: impl FnMut(&mut Transmission) + Send + 'static) {
        self.0.lock().unwrap().script = Box::new(script);
    }

    /// Makes one radio deliver a packet that nobody sent.
    pub fn deliver(&self, side: usize, packet: &[u8]) {
        self.0.lock().unwrap().deliver(side, packet);
    }
}

impl Shared {
    /// A radio that is down or away hears nothing.
    fn deliver(&self, side: usize, packet: &[u8]) {
        if let Some(radio) = &self.radios[side] {
            let _ = radio.as_ref().write(packet);
        }
    }

    fn hand_up(&mut self) {
        while let Some((_, side, packets)) =
            self.kept.pop_front_if(|(due, ..)| *due <= Instant::now())
        {
            packets.iter().for_each(|packet| self.deliver(side, packet));
        }
    }

    fn transmit(&mut self, from: usize, injected: &[u8]) {
        let captured = air::parse(injected).expect("the daemon sent bad radiotap");
        let rate = captured.info.rate.expect("the daemon named no rate");
        let (number, frame) = (self.sent[from], captured.frame.to_vec());
        self.sent[from] += 1;
        let mut sent = Transmission {
            from,
            number,
            rate,
            frame,
            heard: vec![],
            delay: Duration::ZERO,
            echoed: true,
        };
        sent.hear_with(sent.info());
        (self.script)(&mut sent);
        let due = Instant::now() + sent.delay;
        let place = self.kept.partition_point(|(earlier, ..)| *earlier <= due);
        self.kept.insert(place, (due, 1 - from, sent.heard));
        self.hand_up();
        if sent.echoed {
            self.deliver(from, &[&air::tx_status_header(rate)[..], captured.frame].concat());
        }
    }
}

fn carry_frames(shared: &Weak<Mutex<Shared>>) {
    let mut buffer = [0; 4096];
    while let Some(shared) = shared.upgrade() {
        let radios = shared.lock().unwrap().radios.clone();
        let watch = |radio| PollFd::new(File::as_fd(radio), PollFlags::POLLIN);
        let mut watched: Vec<_> = radios.iter().flatten().map(|radio| watch(radio)).collect();
        let is_keeping = !shared.lock().unwrap().kept.is_empty();
        let _ = poll(&mut watched, if is_keeping { 1_u8 } else { 10 });
        shared.lock().unwrap().hand_up();
        for (side, radio) in radios.iter().enumerate() {
            while let Some(Ok(len)) = radio.as_deref().map(|mut radio| radio.read(&mut buffer)) {
                shared.lock().unwrap().transmit(side, &buffer[..len]);
            }
        }
    }
}
