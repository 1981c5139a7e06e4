//! The bound on all that `watch` holds of checks that it has not shown yet.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use zbus::Message;

use crate::limits;

/// What is charged for a message beyond its bytes, and for each descriptor that it carries.
const OVERHEAD: usize = 1024;

#[derive(Default)]
pub struct Backlog {
    bytes: AtomicUsize,
    /// The checks for which there was no room.
    missed: AtomicUsize,
}

/// Room for one message, which is free again when this is dropped.
pub struct Reservation {
    backlog: Arc<Backlog>,
    bytes: usize,
}

impl Backlog {
    /// `None` if the backlog is full. Only one thread may call it.
    pub fn reserve(self: &Arc<Self>, message: &Message) -> Option<Reservation> {
        let bytes = message.data().len() + OVERHEAD * (1 + message.data().fds().len());
        (self.bytes.load(Relaxed) + bytes <= limits::WATCH_BACKLOG).then(|| {
            self.bytes.fetch_add(bytes, Relaxed);
            Reservation {
                backlog: self.clone(),
                bytes,
            }
        })
    }

    pub fn note_missed(&self) {
        self.missed.fetch_add(1, Relaxed);
    }

    /// How many checks were missed since the last call.
    pub fn take_missed(&self) -> usize {
        self.missed.swap(0, Relaxed)
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.backlog.bytes.fetch_sub(self.bytes, Relaxed);
    }
}
