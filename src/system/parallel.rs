//! Two pieces of work at once.

use std::thread;

/// Runs `foreground` on this thread and `background` on another, or afterwards if no thread can be had.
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
