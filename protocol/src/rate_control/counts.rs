//! How many frames were sent and how many arrived, by rate and length.

use super::curve::BLOCK_EXPOSURE;
use super::signal::Fade;
use crate::rate::{RATES, Rate};

/// One frame whose fate is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    pub rate: Rate,
    pub len: usize,
    /// Sent as blocks to a peer that keeps the good ones, so that a part of it can arrive.
    pub salvageable: bool,
    /// What was foretold of the link when it was sent.
    pub fade: Fade,
}

/// A class of frames that fare alike. A block fares like a short frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Length {
    Short,
    Medium,
    Long,
}

impl Length {
    pub const ALL: [Self; 3] = [Self::Short, Self::Medium, Self::Long];

    pub fn of(len: usize) -> Self {
        match len {
            ..350 => Self::Short,
            350..1050 => Self::Medium,
            _ => Self::Long,
        }
    }

    /// The length that stands for the class.
    pub fn typical(self) -> usize {
        match self {
            Self::Short => BLOCK_EXPOSURE,
            Self::Medium => 700,
            Self::Long => 1450,
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Count {
    pub sent: f32,
    pub arrived: f32,
}

#[derive(Clone, Debug, Default)]
pub struct Counts {
    cells: [[Count; Length::ALL.len()]; RATES],
    /// The frames that were not short, which tell what the link can carry.
    bulk: f32,
}

impl Counts {
    pub fn get(&self, rate: usize, length: Length) -> Count {
        self.cells[rate][length as usize]
    }

    /// `arrived` is the part of the frame that did.
    pub fn add(&mut self, rate: usize, sample: Sample, arrived: f64) {
        let length = if sample.salvageable { Length::Short } else { Length::of(sample.len) };
        let count = &mut self.cells[rate][length as usize];
        count.sent += 1.0;
        count.arrived += arrived as f32;
        self.bulk += f32::from(u8::from(Length::of(sample.len) != Length::Short));
    }

    pub fn bulk(&self) -> f32 {
        self.bulk
    }

    pub fn scale(&mut self, keep: f64) {
        self.bulk *= keep as f32;
        for count in self.cells.as_flattened_mut() {
            count.sent *= keep as f32;
            count.arrived *= keep as f32;
        }
    }

    /// Keeps only the losses.
    pub fn forget_arrivals(&mut self) {
        for count in self.cells.as_flattened_mut() {
            *count = Count { sent: count.sent - count.arrived, arrived: 0.0 };
        }
    }

    pub fn total(&self) -> Count {
        self.cells.as_flattened().iter().fold(Count::default(), |sum, count| Count {
            sent: sum.sent + count.sent,
            arrived: sum.arrived + count.arrived,
        })
    }
}
