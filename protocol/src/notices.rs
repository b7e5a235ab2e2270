//! Control records that nobody acknowledges, and that are therefore sent several times.

use std::collections::BTreeMap;

use crate::drops::DropReason;
use crate::model::NodeId;
use crate::time::{Instant, Span};
use crate::wire::{Record, ShortStamp};

/// Frames that carry a record which a newer one soon replaces, and one which stands for long.
pub const BRIEF_SENDS: u8 = 2;
pub const LASTING_SENDS: u8 = 3;
/// Several for each station of the largest network.
const MAX_NOTICES: usize = 1024;

/// What a record is about. A newer record on the same topic replaces an older one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Topic {
    station: NodeId,
    kind: u8,
    detail: u64,
}

impl Topic {
    fn of(record: &Record<'_>) -> Self {
        let detail = match record {
            Record::Receipt(receipt) => u64::from(receipt.holder.0) << 8 | receipt.direction as u64,
            Record::Join { station, .. } => {
                station.octets().into_iter().fold(0, |sum, byte| sum << 8 | u64::from(byte))
            }
            _ => 0,
        };
        Self { station: record.subject().unwrap_or(NodeId::ANY), kind: record.kind(), detail }
    }
}

#[derive(Debug)]
struct Notice {
    bytes: Vec<u8>,
    /// How many more frames are to carry it.
    sends: u8,
    sent: Option<Instant>,
    /// Of a receipt. One that has come through a helper may be older than one that was overheard.
    as_of: Option<ShortStamp>,
}

#[derive(Debug, Default)]
pub struct Notices(BTreeMap<Topic, Notice>);

impl Notices {
    pub fn post(&mut self, record: &Record<'_>, sends: u8) -> Result<(), DropReason> {
        let topic = Topic::of(record);
        let as_of = if let Record::Receipt(receipt) = record { Some(receipt.as_of) } else { None };
        let kept = self.0.get(&topic);
        if kept.is_none() && self.0.len() >= MAX_NOTICES {
            return Err(DropReason::RelayFull);
        }
        let is_older =
            |kept: &Notice| as_of.zip(kept.as_of).is_some_and(|(new, old)| new.is_before(old));
        if !kept.is_some_and(is_older) {
            self.0.insert(topic, Notice { bytes: record.to_bytes(), sends, sent: None, as_of });
        }
        Ok(())
    }

    /// Whether any has not been sent even once.
    pub fn has_unsent(&self) -> bool {
        self.0.values().any(|notice| notice.sent.is_none())
    }

    /// Adds those that fit and have not been sent within `gap`, the ones about `first` stations first.
    pub fn emit(
        &mut self,
        now: Instant,
        gap: Span,
        first: impl Fn(NodeId) -> bool,
        limit: usize,
        records: &mut Vec<u8>,
    ) {
        let mut due: Vec<_> = self
            .0
            .iter_mut()
            .filter(|(_, notice)| notice.sent.is_none_or(|sent| now - sent >= gap))
            .collect();
        due.sort_by_key(|(topic, notice)| (!first(topic.station), notice.sent));
        for (_, notice) in due {
            if records.len() + notice.bytes.len() <= limit {
                records.extend_from_slice(&notice.bytes);
                notice.sends -= 1;
                notice.sent = Some(now);
            }
        }
        self.0.retain(|_, notice| notice.sends > 0);
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::SeqNo;
    use crate::wire::{Direction, Receipt};

    fn receipt(as_of: u16) -> Record<'static> {
        Record::Receipt(Receipt {
            holder: NodeId(1),
            station: NodeId(2),
            direction: Direction::Up,
            as_of: ShortStamp(as_of),
            proof: None,
            gaps: Vec::new(),
            next: SeqNo(0),
            bitmap: Vec::new(),
        })
    }

    #[test]
    fn of_two_receipts_the_later_made_is_sent_whichever_came_last() {
        for (times, latest) in [([5, 9], 9), ([9, 5], 9), ([3, u16::MAX], 3)] {
            let (mut notices, mut records) = (Notices::default(), Vec::new());
            times.into_iter().for_each(|as_of| notices.post(&receipt(as_of), 1).unwrap());
            notices.emit(Instant::ZERO, Span::ZERO, |_| false, usize::MAX, &mut records);
            assert_eq!(records, receipt(latest).to_bytes(), "of {times:?}");
        }
    }
}
