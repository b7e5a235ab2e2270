//! What the lab's threads have in common.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{self, Duration};

use fairmac_protocol::Instant;

/// A worker looks at its stop flag at least this often.
pub const STOP_LATENCY: Duration = Duration::from_millis(50);

/// A thread that repeats one step until it is dropped.
pub struct Worker {
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Worker {
    /// `prepare` runs once on the new thread, before the first step.
    pub fn start(prepare: fn(), mut step: impl FnMut() + Send + 'static) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = stop.clone();
        let thread = thread::spawn(move || {
            prepare();
            while !stopped.load(Ordering::Relaxed) {
                step();
            }
        });
        Self { stop, thread: Some(thread) }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// Real time, from the moment it was started.
#[derive(Clone, Copy)]
pub struct Clock(time::Instant);

impl Clock {
    pub fn start() -> Self {
        Self(time::Instant::now())
    }

    pub fn now(self) -> Instant {
        Instant::from_micros(self.0.elapsed().as_micros() as i64)
    }
}
