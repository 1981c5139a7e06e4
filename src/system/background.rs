//! A computation in a child process with this one's rights.
//!
//! Unlike a thread, it cannot end the program by a panic or by running out of stack or memory.

use std::io;
use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::worker::Worker;

/// Dropping it kills the child.
pub struct Background<T>(io::Result<Worker>, PhantomData<T>);

impl<T: Serialize + DeserializeOwned> Background<T> {
    /// Starts `work`, which must change no file and print nothing. The program must have no other
    /// thread, and should hold no lock on a file, since the child inherits that.
    pub fn start(work: impl FnOnce() -> T) -> Self {
        let worker = Worker::start_unconfined(|mut channel| _ = channel.send(&work()));
        Self(worker, PhantomData)
    }

    /// Waits for the result.
    pub fn finish(self) -> io::Result<T> {
        let result = self.0?.channel.receive();
        result.map_err(|_| io::Error::other("its process ended early"))
    }
}
