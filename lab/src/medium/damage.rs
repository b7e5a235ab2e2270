//! Bursts of bad bytes: a Poisson process along the frame.

use std::sync::Arc;

use rand::Rng;

use crate::random::exponential;

const LONGEST_BURST: usize = 8;
/// From here on one byte in 8,000 would survive, so bursts are no longer drawn one by one.
const HOPELESS_BURSTS_PER_BYTE: f64 = 2.0;
/// A receive filter reads no further than the first address.
const FILTERED_LEN: usize = 10;

/// Bytes that arrive with one SINR. A frame's sections follow each other and cover it.
#[derive(Clone, Copy, Debug)]
pub struct Section {
    pub start: usize,
    pub end: usize,
    pub bursts_per_byte: f64,
}

/// The fate of a frame with at least one burst.
pub struct Damage<'a> {
    sections: &'a [Section],
    /// Where the next burst begins, and its section.
    next: Option<(f64, Section)>,
    /// Bursts may overlap, and a byte that was spoiled twice could come out right.
    spoiled_to: usize,
}

impl<'a> Damage<'a> {
    /// `None` when the frame arrives whole.
    pub fn draw(sections: &'a [Section], rng: &mut impl Rng) -> Option<Self> {
        let next = Some(next_burst(sections, 0.0, rng)?);
        Some(Self { sections, next, spoiled_to: 0 })
    }

    /// Makes the first burst last to the end of the frame, as when a receiver loses its lock.
    pub fn run_to_end(&mut self) {
        if let (Some((at, section)), Some(last)) = (&mut self.next, self.sections.last()) {
            *section =
                Section { start: *at as usize, end: last.end, bursts_per_byte: f64::INFINITY };
        }
    }

    /// The damaged copy, unless the damage makes it no longer `wanted`.
    pub fn apply(
        mut self,
        whole: &[u8],
        wanted: impl Fn(&[u8]) -> bool,
        rng: &mut impl Rng,
    ) -> Option<Arc<[u8]>> {
        let mut bytes = whole.to_vec();
        self.spoil_up_to(FILTERED_LEN, &mut bytes, rng);
        wanted(&bytes).then(|| {
            self.spoil_up_to(whole.len(), &mut bytes, rng);
            bytes.into()
        })
    }

    /// Applies the bursts that begin before `limit`.
    fn spoil_up_to(&mut self, limit: usize, bytes: &mut [u8], rng: &mut impl Rng) {
        while let Some((mut at, section)) = self.next.filter(|&(at, _)| at < limit as f64) {
            if section.bursts_per_byte >= HOPELESS_BURSTS_PER_BYTE {
                self.spoil(section.start, section.end.min(limit), bytes, rng);
                if section.end >= limit {
                    return;
                }
                at = section.end as f64;
            } else {
                let start = at as usize;
                self.spoil(start, start + rng.random_range(1..=LONGEST_BURST), bytes, rng);
            }
            self.next = next_burst(self.sections, at, rng);
        }
    }

    fn spoil(&mut self, start: usize, end: usize, bytes: &mut [u8], rng: &mut impl Rng) {
        let end = end.min(bytes.len());
        let start = start.max(self.spoiled_to).min(end);
        for chunk in bytes[start..end].chunks_mut(8) {
            for (byte, noise) in chunk.iter_mut().zip(rng.next_u64().to_le_bytes()) {
                *byte ^= noise.max(1);
            }
        }
        self.spoiled_to = self.spoiled_to.max(end);
    }
}

/// The first burst after byte `after`, by inversion of the cumulative intensity.
fn next_burst(sections: &[Section], after: f64, rng: &mut impl Rng) -> Option<(f64, Section)> {
    let mut intensity = exponential(rng);
    for &section in sections.iter().filter(|section| section.end as f64 > after) {
        let (from, end) = (after.max(section.start as f64), section.end as f64);
        let at = from + intensity / section.bursts_per_byte;
        if at < end {
            return Some((at, section));
        }
        intensity -= (end - from) * section.bursts_per_byte;
    }
    None
}
