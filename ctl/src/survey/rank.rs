//! Puts channels in order by how much of their time others take.

use fairmac_linux::Channel;
use serde::Serialize;

const WIDTH_MHZ: u32 = 20;

/// What was heard while listening to one channel. Shares are fractions of that time.
pub struct Heard {
    pub channel: Channel,
    /// The airtime of the frames that could be read.
    pub frame_share: f64,
    /// What the radio's own carrier sense found, where the driver tells.
    pub sensed_share: Option<f64>,
    pub transmitters: usize,
}

#[derive(Debug, Serialize)]
pub struct Ranked {
    pub channel: Option<u32>,
    pub frequency_mhz: u32,
    pub busy_share: f64,
    pub transmitters: usize,
}

/// The quietest first.
pub fn rank(survey: &[Heard]) -> Vec<Ranked> {
    let judge = |own: &Heard| {
        // A frame on an overlapping channel cannot be read here, and is in the way all the same.
        let in_the_way = |other: &Heard| {
            let apart = own.channel.frequency_mhz.abs_diff(other.channel.frequency_mhz);
            other.frame_share * f64::from(WIDTH_MHZ.saturating_sub(apart)) / f64::from(WIDTH_MHZ)
        };
        let frames: f64 = survey.iter().map(in_the_way).sum();
        Ranked {
            channel: own.channel.number(),
            frequency_mhz: own.channel.frequency_mhz,
            busy_share: frames.max(own.sensed_share.unwrap_or(0.0)).min(1.0),
            transmitters: own.transmitters,
        }
    };
    let mut ranked: Vec<_> = survey.iter().map(judge).collect();
    ranked.sort_by(|a, b| {
        a.busy_share.total_cmp(&b.busy_share).then(a.transmitters.cmp(&b.transmitters))
    });
    ranked
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_busy_neighbour_and_sensed_noise_both_count_against_a_channel() {
        let heard = |number: &str, frame_share, sensed_share| Heard {
            channel: number.parse().unwrap(),
            frame_share,
            sensed_share,
            transmitters: 0,
        };
        let survey = [
            heard("1", 0.0, Some(0.5)),
            heard("5", 0.0, None),
            heard("6", 0.4, None),
            heard("11", 0.1, None),
        ];
        let ranked =
            rank(&survey).into_iter().map(|r| (r.channel.unwrap(), (100.0 * r.busy_share).round()));
        assert_eq!(ranked.collect::<Vec<_>>(), [(11, 10.0), (5, 30.0), (6, 40.0), (1, 50.0)]);
    }
}
