//! How many frames were sent and how many arrived, by rate, length and fade.

use super::curve::BLOCK_EXPOSURE;
use super::fade::Fade;
use super::interface::Sample;

/// A class of frames that fare alike. A block fares like a short frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Length {
    Short,
    Medium,
    Long,
    Longer,
    Longest,
}

impl Length {
    pub const ALL: [Self; 5] = [Self::Short, Self::Medium, Self::Long, Self::Longer, Self::Longest];

    pub fn of(len: usize) -> Self {
        match len {
            ..350 => Self::Short,
            350..1050 => Self::Medium,
            1050..1850 => Self::Long,
            1850..2950 => Self::Longer,
            _ => Self::Longest,
        }
    }

    /// The length that stands for the class.
    pub fn typical(self) -> usize {
        match self {
            Self::Short => BLOCK_EXPOSURE,
            Self::Medium => 700,
            Self::Long => 1450,
            Self::Longer => 2300,
            Self::Longest => 3700,
        }
    }
}

/// The frames of one rate, length and fade.
#[derive(Clone, Copy, Debug)]
pub struct Count {
    /// Its place among the rates.
    pub rate: usize,
    pub length: Length,
    pub fade: Fade,
    pub sent: f32,
    pub arrived: f32,
}

#[derive(Clone, Debug, Default)]
pub struct Counts {
    cells: Vec<Count>,
    frames: f32,
}

impl Counts {
    pub fn iter(&self) -> impl Iterator<Item = &Count> {
        self.cells.iter()
    }

    /// `arrived` is the part of the frame that did.
    pub fn add(&mut self, rate: usize, sample: Sample, arrived: f64) {
        let Sample { len, fade, is_repairable, .. } = sample;
        let length = if is_repairable { Length::Short } else { Length::of(len) };
        let is_same =
            |cell: &&mut Count| (cell.rate, cell.length, cell.fade) == (rate, length, fade);
        match self.cells.iter_mut().find(is_same) {
            Some(cell) => {
                (cell.sent, cell.arrived) = (cell.sent + 1.0, cell.arrived + arrived as f32)
            }
            None => {
                self.cells.push(Count { rate, length, fade, sent: 1.0, arrived: arrived as f32 })
            }
        }
        self.frames += 1.0;
    }

    pub fn frames(&self) -> f64 {
        self.frames.into()
    }

    pub fn scale(&mut self, keep: f64) {
        let keep = keep as f32;
        self.cells.retain_mut(|cell| {
            (cell.sent, cell.arrived) = (cell.sent * keep, cell.arrived * keep);
            cell.sent > 0.05
        });
        self.frames = self.cells.iter().map(|cell| cell.sent).sum();
    }
}
