//! The load of `run`: iperf3 where it can do the job, and the lab's own senders otherwise.

use std::fs;

use super::offer::{CONGESTION_CONTROL, Offer};
use super::{built_in, iperf3};
use crate::scenario::Load;
use crate::testbed::Testbed;
use crate::testbed::process::find_program;
use crate::testbed::worker::Worker;

enum Senders {
    Iperf3(Vec<iperf3::Test>),
    BuiltIn { _worker: Worker },
}

pub struct Generator {
    senders: Senders,
    has_tcp: bool,
    has_cubic: bool,
}

impl Generator {
    /// Starts the load, and the scenario's time with it. `absent` stations have not joined.
    pub fn start(testbed: &mut Testbed, absent: &[usize]) -> anyhow::Result<Self> {
        let scenario = testbed.scenario;
        let offer =
            Offer { scenario: scenario.clone(), flows: scenario.flows(), absent: absent.into() };
        let has_tcp = offer.flows.iter().any(|flow| flow.load == Load::Tcp);
        let available = fs::read_to_string("/proc/sys/net/ipv4/tcp_available_congestion_control");
        let has_cubic = available.is_ok_and(|names| names.contains(CONGESTION_CONTROL));
        let congestion = has_cubic.then_some(CONGESTION_CONTROL);
        let senders = match find_program("iperf3").filter(|_| offer.suits_iperf3()) {
            Some(program) => Senders::Iperf3(iperf3::start(testbed, &offer, &program, congestion)?),
            None => Senders::BuiltIn { _worker: built_in::start(testbed, offer, congestion)? },
        };
        Ok(Self { senders, has_tcp, has_cubic })
    }

    pub fn name(&self) -> &'static str {
        match self.senders {
            Senders::Iperf3(_) => "iperf3",
            Senders::BuiltIn { .. } if self.has_tcp => "built-in TCP",
            Senders::BuiltIn { .. } => "built-in UDP",
        }
    }

    /// A sentence for each way in which the load is not what was asked for.
    pub fn warnings(&mut self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.has_tcp && !self.has_cubic {
            let remedy = "run `modprobe tcp_cubic`";
            warnings.push(format!(
                "the kernel lacks CUBIC, so TCP differs from the simulator's; {remedy}"
            ));
        }
        if let Senders::Iperf3(tests) = &mut self.senders {
            warnings.extend(tests.iter_mut().filter_map(iperf3::Test::failure));
        }
        warnings
    }
}
