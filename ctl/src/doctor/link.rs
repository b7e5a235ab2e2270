//! The checks that need a running daemon: how far the link gets, and injection at each rate.

use std::thread::sleep;
use std::time::{Duration, Instant};

use fairmac_control::{Client, Snapshot};
use fairmac_linux::exit;
use fairmac_protocol::{LinkState, RateResult, RateTest, Role, Status};

use super::report::{Report, Written};
use crate::failure::Failure;
use crate::words;

/// A younger daemon has not listened for long enough to say what is wrong.
const SETTLING_S: f64 = 5.0;
const PATIENCE: Duration = Duration::from_secs(6);

pub fn check(report: &mut Report<'_>, client: &Client, first: Snapshot) -> Written {
    let (version, socket) = (&first.host.daemon_version, client.path().display());
    report.ok("daemon", format_args!("version {version}, on {socket}"))?;
    let Snapshot { status, host } = wait_until(client, first, |status| match status.link {
        LinkState::Joined => true,
        LinkState::Joining => false,
        _ => status.uptime_s > SETTLING_S,
    })?;
    if let Some(fault) = host.radio_fault {
        return report.fail("radio", exit::FAILURE, fault);
    }
    let (state, _) = words::link(&status);
    if let Some(remedy) = remedy(&status) {
        return report.fail("link", exit::FAILURE, format_args!("{state}; {remedy}"));
    }
    report.ok("link", state)?;

    let finished = |status: &Status| status.rate_test.as_ref().is_some_and(|test| test.finished);
    let tested = wait_until(client, client.start_rate_test()?, finished)?;
    check_rates(report, tested.status.rate_test.as_ref())
}

/// Polls until `done` holds or patience ends, and returns the last snapshot.
fn wait_until(
    client: &Client,
    mut snapshot: Snapshot,
    done: impl Fn(&Status) -> bool,
) -> Result<Snapshot, Failure> {
    let start = Instant::now();
    while !done(&snapshot.status) && start.elapsed() < PATIENCE {
        sleep(Duration::from_millis(200));
        snapshot = client.status()?;
    }
    Ok(snapshot)
}

fn remedy(status: &Status) -> Option<String> {
    Some(match (status.link, status.role) {
        (LinkState::Joined, _) => return None,
        (LinkState::Joining, _) => "the join does not finish; see the access point's log".into(),
        (LinkState::NothingHeard, _) => {
            "check that a peer runs on the same channel, that the antenna is on, and try closer"
                .into()
        }
        (LinkState::OnlyForeignFrames, _) => format!(
            "the adapter receives, so check that a peer runs in range, on the same channel and \
             with `network: {}`",
            status.network
        ),
        (LinkState::WrongKey, _) => format!(
            "ours is {}; compare it with `fairmacctl stats` on a peer, and copy the key file",
            status.key_fingerprint.as_deref().unwrap_or("none, with `encryption: off`")
        ),
        (LinkState::NotHeard, Role::Station) => {
            "this adapter may not inject, or be too weak; move closer, or try another".into()
        }
        (LinkState::NotHeard, Role::Ap) => {
            "this adapter may not inject; run the doctor on the station, or try another".into()
        }
    })
}

fn check_rates(report: &mut Report<'_>, test: Option<&RateTest>) -> Written {
    let Some(test) = test.filter(|test| test.answered) else {
        return report.fail("injection", exit::FAILURE, "no peer answered the test; try closer");
    };
    for result in &test.rates {
        let RateResult { requested_mbps, sent, heard, heard_at_mbps } = result;
        let topic = format!("{requested_mbps} Mbit/s");
        let count = format!("{heard} of {sent} heard");
        match heard_at_mbps {
            _ if *heard == 0 => {
                report.warn(&topic, format_args!("{count}; too fast for this link"))?
            }
            Some(actual) if is_ignored(result) => {
                report.warn(&topic, format_args!("{count}, but at {actual} Mbit/s"))?;
            }
            Some(_) => report.ok(&topic, count)?,
            None => {
                report.ok(&topic, format_args!("{count}; the peer cannot tell at what rate"))?
            }
        }
    }
    if test.rates.iter().all(|result| result.heard == 0) {
        report.warn("injection", "no frame arrived directly, so this node depends on a helper")
    } else if test.rates.iter().any(is_ignored) {
        let finding = "this adapter ignores the requested rate; the link works, but an adapter \
                       with the ath9k, mt76x2u or rt2800usb driver would be faster";
        report.warn("injection", finding)
    } else {
        report.ok("injection", "a peer hears this adapter")
    }
}

fn is_ignored(result: &RateResult) -> bool {
    result.heard_at_mbps.is_some_and(|actual| (actual - result.requested_mbps).abs() > 0.01)
}
