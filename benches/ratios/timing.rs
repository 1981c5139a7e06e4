//! Timing programs against the start of `/bin/true`.

use std::process::{Command, Stdio};
use std::time::Instant;

use crate::support::Run;

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

fn time(command: &mut Command) -> f64 {
    command.stdout(Stdio::null()).stderr(Stdio::null());
    seconds(|| {
        let status = command.status().unwrap();
        assert!(
            matches!(status.code(), Some(0 | 3)),
            "{command:?}: {status}"
        );
    })
}

/// The median cost of a command.
pub struct Cost {
    pub seconds: f64,
    /// In starts of `/bin/true`, which ran by turns with it.
    pub starts: f64,
}

impl Cost {
    /// Runs `command` for about `rounds` rounds, each after an untimed call of `prepare`.
    pub fn of(command: &mut Command, rounds: usize, mut prepare: impl FnMut()) -> Self {
        let mut baseline = Command::new("/bin/true");
        baseline.env_clear();
        let mut round = |_| {
            prepare();
            // The first start after other work finds cold caches, and would flatter the ratio.
            time(&mut baseline);
            (time(&mut baseline), time(command))
        };
        round(0);
        let (baselines, times) = (0..rounds).map(round).unzip();
        let seconds = median(times);
        Self {
            seconds,
            starts: seconds / median(baselines),
        }
    }

    pub fn print(&self, label: &str) {
        let milliseconds = self.seconds * 1e3;
        println!(
            "{label:<58} {:>7.1} starts {milliseconds:>8.2} ms",
            self.starts
        );
    }
}

/// The peak resident memory, in MiB, of the largest process of `command`.
pub fn peak_memory(command: &Command) -> f64 {
    let mut time = Command::new("/usr/bin/time");
    time.args(["-f", "%M"]).arg(command.get_program());
    let run = Run::of(time.args(command.get_args())).succeeds();
    run.stderr.lines().last().unwrap().parse::<f64>().unwrap() / 1024.0
}
