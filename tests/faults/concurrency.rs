//! Many commands at once.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use sha2::{Digest, Sha256};

use crate::support::{GENERATED, LOCAL, Run, Tree};
use crate::writers::{WRITERS, current};

/// Whether a rules file has the digest that its third line states.
fn is_whole(text: &str) -> bool {
    let mut lines: Vec<_> = text.split_inclusive('\n').collect();
    let stated = (lines.len() > 2).then(|| lines.remove(2));
    let sum: String = Sha256::digest(lines.concat())
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect();
    stated.is_some_and(|stated| stated.contains(&sum))
}

/// Runs `work` 50 times at once, while a reader holds that the rules file is always whole.
fn fifty_at_once(tree: &Tree, work: impl Fn(usize) + Sync) {
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                if let Ok(text) = std::fs::read_to_string(tree.path(GENERATED)) {
                    assert!(is_whole(&text), "{text}");
                }
                thread::yield_now();
            }
        });
        let work = &work;
        let threads: Vec<_> = (0..50).map(|n| scope.spawn(move || work(n))).collect();
        let outcomes: Vec<_> = threads.into_iter().map(|thread| thread.join()).collect();
        done.store(true, Relaxed);
        assert!(outcomes.iter().all(Result::is_ok));
    });
    let strays: Vec<_> = tree
        .snapshot()
        .into_keys()
        .filter(|path| path.contains("/.") && !path.ends_with("/.pushed"))
        .collect();
    assert!(strays.is_empty(), "{strays:?}");
}

#[test]
fn no_edit_is_lost() {
    let tree = Tree::applied("");
    let action = |n| format!("org.example.n{n}");
    fifty_at_once(&tree, |n| {
        tree.privs(&["set", "--quiet", &action(n), "no"]).succeeds();
    });
    let wanted: BTreeSet<_> = (0..50).map(|n| format!("{} no", action(n))).collect();
    assert_eq!(
        tree.read(LOCAL)
            .lines()
            .map(str::to_owned)
            .collect::<BTreeSet<_>>(),
        wanted
    );
    assert_eq!(tree.state(), "current");
}

#[test]
fn of_many_first_runs_on_an_empty_host_exactly_one_installs() {
    let (tree, output) = (Tree::empty(), std::sync::Mutex::new(String::new()));
    fifty_at_once(&tree, |_| {
        let run = tree.set_default_privs(&[]).succeeds();
        output.lock().unwrap().push_str(&run.stdout);
    });
    assert_eq!(output.lock().unwrap().lines().count(), 1);
    assert_eq!(tree.state(), "current");
}

#[test]
fn every_kind_of_writer_can_run_beside_the_others() {
    let (tree, scratch) = (current(), Tree::empty());
    fifty_at_once(&tree, |n| {
        let mut command = WRITERS[n % WRITERS.len()].command(&tree);
        let run = Run::of(command.env("TMPDIR", scratch.root()));
        // `edit` and `undo` rightly refuse when another writer has come between.
        let refusals = [
            "somebody else changed",
            "edited since",
            "there is no change 2",
        ];
        if !refusals.iter().any(|text| run.stderr.contains(text)) {
            run.succeeds();
        }
    });
    assert_ne!(tree.state(), "edited");
}
