//! The speed of the commands, the generated rule and the service, as ratios within one run.
//! `scripts/bench` runs it, and `docs/contributing/benchmarks.md` explains it.

#[path = "../../tests/support/mod.rs"]
mod support;

mod hosts;
mod in_polkitd;
mod large_sites;
mod main_job;
mod questions;
mod scaling;
mod service;
mod timing;
mod watch;

fn main() {
    support::polkitd::isolated(|| {
        let only = std::env::var("BENCH_ONLY").unwrap_or_default();
        let parts: [(&str, fn()); 7] = [
            ("main-job", main_job::run),
            ("rule", in_polkitd::run),
            ("questions", questions::run),
            ("scaling", scaling::run),
            ("large-sites", large_sites::run),
            ("service", service::run),
            ("watch", watch::run),
        ];
        for (name, run) in parts {
            if only.is_empty() || only == name {
                println!("\n## {name}");
                run();
            }
        }
    });
}
