//! Seeded choices, for tests that make up their input.

use std::ops::{Range, RangeInclusive};

use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

/// The seeds that `POLKIT_TEST_SEEDS=FROM..TO` names, or else the first `count`.
pub fn seeds(count: u64) -> Range<u64> {
    let Ok(range) = std::env::var("POLKIT_TEST_SEEDS") else {
        return 0..count;
    };
    let bounds = range.split_once("..");
    let bounds = bounds.and_then(|(from, to)| Some(from.parse().ok()?..to.parse().ok()?));
    let bounds = bounds.filter(|bounds| !bounds.is_empty());
    bounds.expect("POLKIT_TEST_SEEDS is a range such as 100..200")
}

/// The same seed gives the same choices.
pub struct Dice(TestRunner);

impl Dice {
    pub fn new(seed: u64) -> Self {
        let rng = TestRng::from_seed(RngAlgorithm::ChaCha, &seed.to_le_bytes().repeat(4));
        Self(TestRunner::new_with_rng(Config::default(), rng))
    }

    pub fn roll(&mut self, range: RangeInclusive<usize>) -> usize {
        range.new_tree(&mut self.0).unwrap().current()
    }

    pub fn one_in(&mut self, n: usize) -> bool {
        self.roll(1..=n) == 1
    }

    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.roll(0..=items.len() - 1)].clone()
    }

    /// Between `count.start()` and `count.end()` things from `make`.
    pub fn several<T>(
        &mut self,
        count: RangeInclusive<usize>,
        mut make: impl FnMut(&mut Self) -> T,
    ) -> Vec<T> {
        (0..self.roll(count)).map(|_| make(self)).collect()
    }
}
