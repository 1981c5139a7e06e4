//! Counts the authority's `Changed` signals.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use zbus::MessageStream;
use zbus::export::futures_core::Stream;

use super::{INTERFACE, connect};

const QUIET: Duration = Duration::from_millis(200);

pub struct Signals {
    count: Arc<AtomicUsize>,
}

impl Signals {
    /// Listens on a thread that ends when the bus does.
    pub fn watch() -> Self {
        let rule = format!("type='signal',interface='{INTERFACE}',member='Changed'");
        let connection = connect();
        let stream = MessageStream::for_match_rule(rule.as_str(), &connection, None);
        let mut stream = zbus::block_on(stream).unwrap();
        let count = Arc::new(AtomicUsize::new(0));
        let shared = Arc::clone(&count);
        thread::spawn(move || {
            zbus::block_on(async {
                while let Some(Ok(_)) = poll_fn(|cx| Pin::new(&mut stream).poll_next(cx)).await {
                    shared.fetch_add(1, Ordering::SeqCst);
                }
            });
        });
        Self { count }
    }

    pub fn count(&self) -> usize {
        self.count.load(Ordering::SeqCst)
    }

    /// The count, once it has stood still for a moment.
    pub fn settled_count(&self) -> usize {
        loop {
            let before = self.count();
            thread::sleep(QUIET);
            if self.count() == before {
                return before;
            }
        }
    }
}
