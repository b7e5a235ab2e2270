//! Keeps a virtual machine's CPUs from sleeping during a measurement.
//!
//! A busy hypervisor takes milliseconds to wake one. Nodes and medium sleep between frames, and would
//! miss their turns. Threads that run only when nothing else does act as the kernel's `idle=poll`.

use std::{fs, thread};

use fairmac_linux::{allowed_cpus, sys};

use super::worker::{STOP_LATENCY, Worker};

/// With more CPUs than this, most would spin for nothing.
const MAX_CPUS: usize = 8;

/// The CPUs stay awake until the workers are dropped. There are none where they would not help.
pub fn keep_cpus_awake() -> Vec<Worker> {
    let stat = fs::read_to_string("/proc/stat").unwrap_or_default();
    let quota = thread::available_parallelism().map_or(0, usize::from);
    let cpus = allowed_cpus().map_or(0, |cpus| cpus.len());
    (0..spinners(&stat, cpus, quota)).map(|_| spinner()).collect()
}

/// Under a `quota` of fewer CPUs than there are, spinning would use up the daemons' time.
fn spinners(stat: &str, cpus: usize, quota: usize) -> usize {
    const STEAL_COLUMN: usize = 8;
    let has_steal = stat.split_whitespace().nth(STEAL_COLUMN).is_some_and(|ticks| ticks != "0");
    if has_steal && cpus <= quota.min(MAX_CPUS) { cpus } else { 0 }
}

fn spinner() -> Worker {
    let mut yields = None;
    let step = move || {
        if *yields.get_or_insert_with(|| sys::run_thread_when_idle().is_ok()) {
            // Other work at this priority keeps the CPU awake just as well.
            thread::yield_now();
        } else {
            thread::sleep(STOP_LATENCY);
        }
    };
    Worker::start(|| {}, step)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_small_virtual_machine_without_a_quota_spins() {
        let (virtual_machine, metal) = ("cpu  9 0 9 9 9 0 9 7 0 0\n", "cpu  9 0 9 9 9 0 9 0 0 0\n");
        assert_eq!(spinners(virtual_machine, 2, 2), 2);
        for (stat, cpus, quota) in
            [(metal, 2, 2), ("", 2, 2), (virtual_machine, 4, 2), (virtual_machine, 64, 64)]
        {
            assert_eq!(spinners(stat, cpus, quota), 0, "{stat} with {quota} of {cpus}");
        }
    }
}
