//! `fairmac-lab run`: loads real daemons and measures them.

use fairmac_protocol::{Instant, Span};

use super::call::Call;
use super::generator::Generator;
use super::meter::Meter;
use crate::call;
use crate::report::{Report, Rig};
use crate::scenario::{AP, Scenario};
use crate::testbed::awake::keep_cpus_awake;
use crate::testbed::{Testbed, TestbedOptions};

pub fn run(
    scenario: &Scenario,
    options: &TestbedOptions,
    warmup_s: f64,
    seconds: f64,
) -> anyhow::Result<Report> {
    let mut testbed = Testbed::start(scenario, options)?;
    let absent = testbed.await_joins()?;
    let meter = Meter::start(&testbed, &scenario.flows())?;
    let mut generator = Generator::start(&mut testbed, &absent)?;
    let awake = keep_cpus_awake();

    run_until(&mut testbed, Instant::ZERO + Span::from_secs_f64(warmup_s))?;
    let start = meter.tally(&testbed);
    let punctuality = testbed.air.state().punctuality;
    run_until(&mut testbed, start.at + Span::from_secs_f64(seconds))?;
    let end = meter.tally(&testbed);

    let ap = testbed.status(AP);
    let mut report =
        end.since(&start).report(Rig::VethMedium, scenario, options.scheme, ap.as_ref());
    report.seed = options.seed;
    report.load = Some(generator.name());
    if let Some(station) = scenario.caller_node() {
        let (call, end) = (Call::start(&testbed, station)?, testbed.clock.now() + call::DURATION);
        run_until(&mut testbed, end)?;
        report.call = Some(call.report(scenario.name(station)));
    }
    report.warnings.extend(generator.warnings());
    report.warnings.extend(testbed.air.state().punctuality.complaint(punctuality));
    drop((awake, generator, meter));
    testbed.stop()?;
    report.with_bound(scenario)
}

fn run_until(testbed: &mut Testbed, end: Instant) -> anyhow::Result<()> {
    while testbed.clock.now() < end {
        testbed.advance(end)?;
        testbed.check_daemons()?;
    }
    Ok(())
}
