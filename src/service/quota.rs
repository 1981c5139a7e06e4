//! Bounds on what one user has pending.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use crate::live::wire::{BusError, BusResult};

#[derive(Default)]
pub struct Quota(HashMap<u32, Weak<()>>);

/// One of a user's shares, which is given back when its last clone is dropped.
#[derive(Clone)]
pub struct Permit {
    pub uid: u32,
    #[expect(
        clippy::redundant_allocation,
        reason = "clones must not count as shares"
    )]
    _share: Arc<Arc<()>>,
}

impl Quota {
    /// Fails if the user has `most` of `what` already.
    pub fn take(&mut self, uid: u32, most: usize, what: &str) -> BusResult<Permit> {
        let share = self.0.get(&uid).and_then(Weak::upgrade).unwrap_or_else(|| {
            let share = Arc::new(());
            self.0.retain(|_, shares| shares.strong_count() > 0);
            self.0.insert(uid, Arc::downgrade(&share));
            share
        });
        if Arc::strong_count(&share) > most {
            return Err(BusError::failed(format!(
                "uid {uid} has too many pending {what}: the limit is {most}"
            )));
        }
        Ok(Permit {
            uid,
            _share: Arc::new(share),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Quota;

    #[test]
    fn a_share_is_free_once_all_who_held_it_are_done() {
        let mut quota = Quota::default();
        let mut take = |uid| quota.take(uid, 1, "checks").ok();
        let first = take(1);
        let clone = first.clone();
        assert!(first.is_some() && take(1).is_none() && take(2).is_some());
        drop(first);
        assert!(take(1).is_none());
        drop(clone);
        assert!(take(1).is_some());
    }
}
