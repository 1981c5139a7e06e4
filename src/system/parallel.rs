//! Runs two closures in parallel.

use std::thread;

/// Runs `foreground` on this thread and `background` on another, or afterwards on this one if no
/// thread can be started.
pub fn both<H, A: Send>(
    foreground: impl FnOnce() -> H,
    background: impl Fn() -> A + Sync,
) -> (H, A) {
    thread::scope(|scope| {
        let thread = thread::Builder::new().spawn_scoped(scope, &background);
        let foreground = foreground();
        let joined = thread.ok().and_then(|thread| thread.join().ok());
        (foreground, joined.unwrap_or_else(&background))
    })
}
