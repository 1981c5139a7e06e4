//! The thread that runs the rules, and its queue, in which users take turns.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, PoisonError};

use futures_channel::oneshot;

use super::lock;
use super::quota::Permit;
use crate::live::wire::{BusError, BusResult};

type Job = Box<dyn FnOnce() + Send>;

#[derive(Default)]
pub struct RulesQueue {
    /// Each user who waits, with their jobs.
    turns: Mutex<VecDeque<(u32, VecDeque<Job>)>>,
    arrived: Condvar,
}

impl RulesQueue {
    /// Does `work` when it is the turn of the permit's user, unless this is dropped before.
    pub async fn run<T: Send + 'static>(
        &self,
        permit: Permit,
        work: impl FnOnce() -> BusResult<T> + Send + 'static,
    ) -> BusResult<T> {
        let (sender, outcome) = oneshot::channel();
        let uid = permit.uid;
        let job = move || {
            if !sender.is_canceled() {
                let _ = sender.send(work());
            }
            drop(permit);
        };
        self.queue(uid, Box::new(job));
        let lost = |_| BusError::failed("The check was lost");
        outcome.await.map_err(lost)?
    }

    fn queue(&self, uid: u32, job: Job) {
        let mut turns = lock(&self.turns);
        match turns.iter_mut().find(|(user, _)| *user == uid) {
            Some((_, jobs)) => jobs.push_back(job),
            None => turns.push_back((uid, VecDeque::from([job]))),
        }
        drop(turns);
        self.arrived.notify_one();
    }

    pub fn serve(&self) {
        let mut turns = lock(&self.turns);
        loop {
            // A user stays at the front while their job runs, so that all who come meanwhile are
            // served before their next.
            turns = match turns.front_mut().and_then(|(_, jobs)| jobs.pop_front()) {
                Some(job) => {
                    drop(turns);
                    job();
                    let mut turns = lock(&self.turns);
                    let served = turns.pop_front();
                    turns.extend(served.filter(|(_, jobs)| !jobs.is_empty()));
                    turns
                }
                None => (self.arrived.wait(turns)).unwrap_or_else(PoisonError::into_inner),
            };
        }
    }
}
