//! Two pieces of work at once.

use std::thread;

/// Runs `here` on this thread and `aside` on another, or afterwards if no thread can be had.
pub fn both<H, A: Send>(here: impl FnOnce() -> H, aside: impl Fn() -> A + Sync) -> (H, A) {
    thread::scope(|scope| {
        let thread = thread::Builder::new().spawn_scoped(scope, &aside);
        let here = here();
        let joined = thread.ok().and_then(|thread| thread.join().ok());
        (here, joined.unwrap_or_else(&aside))
    })
}
