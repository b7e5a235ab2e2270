//! Work on all cores, behind a progress bar.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rayon::prelude::*;

/// Does every job, and returns the results in the jobs' order. The bar shows only on a terminal.
pub fn map<J: Sync, R: Send>(label: &str, jobs: &[J], work: impl Fn(&J) -> R + Sync) -> Vec<R> {
    let style = ProgressStyle::with_template("{msg} [{wide_bar}] {pos}/{len}, {eta} left");
    let bar = ProgressBar::new(jobs.len() as u64)
        .with_style(style.expect("the template is valid").progress_chars("=> "))
        .with_message(label.to_owned())
        .with_finish(ProgressFinish::AndClear);
    bar.tick();
    jobs.par_iter().with_max_len(1).map(&work).inspect(|_| bar.inc(1)).collect()
}
