//! The paper's one-byte SNR flag.

/// A station's SNR at the access point, rounded down so that a helper never sends too little.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct SnrFlag(pub u8);

/// First code, its dB, and the step up to the next band. Finest where stations need help.
const BANDS: [(u8, f64, f64); 4] =
    [(1, -20.0, 1.0), (9, -12.0, 0.125), (201, 12.0, 0.25), (233, 20.0, 1.0)];

impl SnrFlag {
    pub const UNKNOWN: Self = Self(0);

    /// Anything under -20 dB is unknown, which promises nothing.
    pub fn from_db(snr_db: f64) -> Self {
        BANDS
            .iter()
            .rfind(|(_, from_db, _)| snr_db >= *from_db)
            .map_or(Self::UNKNOWN, |&(code, from_db, step)| {
                Self(code.saturating_add(((snr_db - from_db) / step) as u8))
            })
    }

    pub fn db(self) -> Option<f64> {
        let &(code, from_db, step) = BANDS.iter().rfind(|(code, ..)| self.0 >= *code)?;
        Some(from_db + step * f64::from(self.0 - code))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_flag_never_promises_more_than_the_truth() {
        for hundredths in -2000..6000 {
            let snr_db = f64::from(hundredths) / 100.0;
            let flagged = SnrFlag::from_db(snr_db).db().unwrap();
            assert!(flagged <= snr_db);
            assert!(snr_db.abs() > 12.0 || snr_db - flagged < 0.125);
        }
        assert_eq!(SnrFlag::from_db(f64::NAN).db(), None);
        assert_eq!(SnrFlag::from_db(-21.0).db(), None);
    }

    #[test]
    fn every_code_stands_for_itself() {
        for code in 1..=u8::MAX {
            assert_eq!(SnrFlag::from_db(SnrFlag(code).db().unwrap()), SnrFlag(code));
        }
    }
}
