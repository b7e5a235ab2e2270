//! When frames have been late for long enough to blame the driver or the machine.

use fairmac_control::Problem;
use fairmac_control::advice::SLOW_DRIVER_MS;
use fairmac_protocol::{Instant, Span};

/// A slow driver must get this fast again, so that the warning does not flap.
const SOUND_DRIVER_MS: f64 = 3.0;
/// One hiccup of the host is no slow driver.
const SLOW_FOR: Span = Span::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SlowDriver {
    Sound,
    Suspect { since: Instant },
    Slow,
}

impl SlowDriver {
    pub fn observe(&mut self, now: Instant, delay_ms: Option<f64>) {
        let limit_ms = if *self == Self::Slow { SOUND_DRIVER_MS } else { SLOW_DRIVER_MS };
        *self = match *self {
            _ if delay_ms.is_none_or(|delay_ms| delay_ms < limit_ms) => Self::Sound,
            Self::Sound => Self::Suspect { since: now },
            Self::Suspect { since } if now - since < SLOW_FOR => *self,
            Self::Suspect { .. } | Self::Slow => Self::Slow,
        };
    }

    pub fn problem(&self) -> Option<Problem> {
        let message = "frames reach this daemon several milliseconds late, which adds delay and \
                       costs goodput; lower this machine's load, or try another USB port or adapter";
        (*self == Self::Slow).then(|| Problem::minor("driver", message.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds with a warning, given the delay in each.
    fn warned(delays_ms: &[u8]) -> Vec<i64> {
        let mut driver = SlowDriver::Sound;
        let warns = |(second, &delay_ms): (i64, &u8)| {
            driver.observe(Instant::ZERO + Span::from_secs(second), Some(delay_ms.into()));
            driver.problem().map(|_| second)
        };
        (0..).zip(delays_ms).filter_map(warns).collect()
    }

    #[test]
    fn one_late_moment_under_load_is_no_slow_driver() {
        assert_eq!(warned(&[6, 4, 4, 4, 4, 4, 4, 6]), [0; 0]);
    }

    #[test]
    fn a_lasting_delay_is_reported_until_it_is_well_over() {
        assert_eq!(warned(&[9, 9, 9, 9, 9, 9, 4, 2, 9]), [5, 6]);
    }
}
