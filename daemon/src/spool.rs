//! Hands output to a thread of its own, so that a reader or a disk that stalls costs some of the
//! output and none of the traffic.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
use std::{io, thread};

/// How long a daemon that is ending waits for its output to be taken.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(1);
/// The thread rests between batches, so that a steady stream need not wake it for each item.
const BETWEEN_BATCHES: Duration = Duration::from_millis(2);

pub struct Spool<T> {
    queue: mpsc::SyncSender<T>,
    counts: Arc<Counts>,
}

#[derive(Default)]
struct Counts {
    waiting: AtomicU64,
    dropped: AtomicU64,
}

impl<T: Send + 'static> Spool<T> {
    /// `write` gets each batch, and how many items have been dropped since the one before.
    pub fn start(
        name: &str,
        capacity: usize,
        mut write: impl FnMut(&[T], u64) + Send + 'static,
    ) -> io::Result<Self> {
        let (queue, items) = mpsc::sync_channel(capacity);
        let counts = Arc::new(Counts::default());
        let shared = counts.clone();
        thread::Builder::new().name(name.into()).spawn(move || {
            let mut reported = 0;
            while let Ok(first) = items.recv() {
                let batch: Vec<T> =
                    [first].into_iter().chain(items.try_iter().take(capacity)).collect();
                let dropped = shared.dropped.load(Relaxed);
                write(&batch, dropped - std::mem::replace(&mut reported, dropped));
                shared.waiting.fetch_sub(batch.len() as u64, Relaxed);
                thread::sleep(BETWEEN_BATCHES);
            }
        })?;
        Ok(Self { queue, counts })
    }

    /// Never waits.
    pub fn push(&self, item: T) {
        self.counts.waiting.fetch_add(1, Relaxed);
        if self.queue.try_send(item).is_err() {
            self.counts.waiting.fetch_sub(1, Relaxed);
            self.counts.dropped.fetch_add(1, Relaxed);
        }
    }

    pub fn dropped(&self) -> u64 {
        self.counts.dropped.load(Relaxed)
    }

    /// Waits a short while at most for all to be written.
    pub fn drain(&self) {
        let start = Instant::now();
        while self.counts.waiting.load(Relaxed) > 0 && start.elapsed() < DRAIN_TIMEOUT {
            thread::sleep(BETWEEN_BATCHES);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stalled_writer_loses_the_newest_items_and_is_told_how_many() {
        let (written, batches) = mpsc::channel();
        let (release, stall) = mpsc::channel::<()>();
        let write = move |batch: &[u32], dropped| {
            written.send((batch.to_vec(), dropped)).unwrap();
            let _ = stall.recv();
        };
        let spool = Spool::start("test", 3, write).unwrap();
        spool.push(0);
        assert_eq!(batches.recv(), Ok((vec![0], 0)));
        (1..10).for_each(|item| spool.push(item));
        assert_eq!(spool.dropped(), 6);
        drop(release);
        assert_eq!(batches.recv(), Ok((vec![1, 2, 3], 6)));
    }
}
