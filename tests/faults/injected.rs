//! A kill, or an error, at each system call by which a command changes a file.

use std::collections::HashMap;
use std::process::{Command, Stdio};

use crate::support::{GENERATED, Run, Snapshot, Tree};
use crate::writers::{UNDO_LAST, WRITERS, Writer};

const CALLS: &str = "openat,write,fchmod,fchown,fsync,flock,mkdirat,?renameat,renameat2,unlinkat";

/// Runs `writer` under strace, and returns the trace too.
pub fn traced(writer: &Writer, tree: &Tree, flags: &[&str]) -> (Run, String) {
    let (inner, scratch) = (writer.command(tree), Tree::empty());
    let mut command = Command::new("strace");
    command.args(["-y", "-e", &format!("trace={CALLS}"), "-o"]);
    command.arg(scratch.path("trace")).args(flags);
    command.arg(inner.get_program()).args(inner.get_args());
    let variables = inner
        .get_envs()
        .filter_map(|(name, value)| Some((name, value?)));
    command.env_clear().envs(variables).stdin(Stdio::null());
    let run = Run::of(command.env("TMPDIR", scratch.root()));
    (run, scratch.read("trace"))
}

/// Each call that changes something in the tree, as its name and how many of that name it is.
pub fn steps(trace: &str, tree: &Tree) -> Vec<(String, usize)> {
    let mut counts = HashMap::new();
    let step = |line: &str| {
        let (name, arguments) = line.split_once('(')?;
        let count = counts.entry(name.to_owned()).or_insert(0);
        *count += 1;
        let changes = name != "openat" || arguments.contains("O_CREAT");
        let in_tree = arguments.contains(tree.root().to_str()?);
        (changes && in_tree).then(|| (name.to_owned(), *count))
    };
    trace.lines().filter_map(step).collect()
}

/// Disturbs each step of each writer with `fault`, and has `judge` look at the tree, given the run
/// and the tree as it was before and would have been after. Then a second run must complete the
/// work and leave nothing behind.
fn at_each_step(fault: &str, judge: impl Fn(&Tree, Run, &Snapshot, &Snapshot)) {
    for writer in &WRITERS {
        let tree = (writer.host)();
        let old = tree.snapshot();
        let (run, trace) = traced(writer, &tree, &[]);
        run.succeeds();
        let (new, steps) = (tree.snapshot(), steps(&trace, &tree));
        let history = tree.history();
        assert!(
            steps.len() >= 4 && old.get(GENERATED) != new.get(GENERATED),
            "{trace}"
        );

        for (name, count) in steps {
            let tree = (writer.host)();
            let injection = format!("inject={name}:{fault}:when={count}");
            let (run, _) = traced(writer, &tree, &["-e", &injection]);
            judge(&tree, run, &old, &new);
            let again = Run::of(&mut writer.command(&tree)).succeeds();
            if again.stdout.contains("the rules are not current") {
                tree.set_default_privs(&[]).succeeds();
            }
            let changes = tree.changes_since(&new);
            assert!(changes.is_empty(), "{changes:?} after {injection}\n{again}");
            assert_eq!(tree.history(), history, "after {injection}");
        }
    }
}

fn is_a_file(entry: &crate::support::Entry) -> bool {
    entry.mode & libc::S_IFMT == libc::S_IFREG
}

#[test]
#[ignore = "needs strace"]
fn after_a_kill_each_file_is_wholly_old_or_new_and_status_tells_the_truth() {
    at_each_step("signal=KILL", |tree, run, old, new| {
        assert_eq!(run.code, None, "{run}");
        let now = tree.snapshot();
        for path in old.keys().chain(new.keys()) {
            let entry = now.get(path);
            assert!(
                entry == old.get(path) || entry == new.get(path),
                "{path}\n{run}"
            );
        }
        let is_stray = |path: &&String| !new.contains_key(*path) && !old.contains_key(*path);
        for stray in now.keys().filter(is_stray) {
            assert!(
                stray.contains("/.") && !stray.ends_with(".rules"),
                "{stray}"
            );
        }
        let would_change = tree
            .privs(&["apply", "--dry-run"])
            .stdout
            .contains("would write");
        // A change that is half done is stale, although undoing it leaves the rules as they are.
        let is_half_done = tree.exists("/etc/.polkit-default-privs.journal");
        let is_stale = would_change || is_half_done;
        assert_eq!(tree.state() != "current", is_stale, "{run}");
    });
}

#[test]
#[ignore = "needs strace"]
fn after_an_error_the_exit_code_tells_whether_all_or_nothing_changed() {
    at_each_step("error=ENOSPC", |tree, run, old, new| {
        let wanted = match run.code {
            Some(0) => new,
            _ => {
                run.clone().exits(1).stderr_has("No space left");
                old
            }
        };
        // A new directory stays, and so does a lock that could not be removed.
        let files = |snapshot: &Snapshot| {
            let mut files = snapshot.clone();
            files.retain(|path, entry| is_a_file(entry) && !path.ends_with(".lock"));
            files
        };
        assert!(files(&tree.snapshot()) == files(wanted), "{run}");
    });
}

#[test]
#[ignore = "needs strace"]
fn running_a_killed_undo_again_takes_back_no_second_change() {
    let tree = (UNDO_LAST.host)();
    let (run, trace) = traced(&UNDO_LAST, &tree, &[]);
    run.succeeds();
    let (new, history) = (tree.snapshot(), tree.history());
    for (name, count) in steps(&trace, &tree) {
        let tree = (UNDO_LAST.host)();
        let injection = format!("inject={name}:signal=KILL:when={count}");
        traced(&UNDO_LAST, &tree, &["-e", &injection]);
        // Once the rules are in place, the undo is complete and `history` shows it as such.
        let is_complete = tree.snapshot().get(GENERATED) == new.get(GENERATED);
        tree.privs(&[if is_complete { "apply" } else { "undo" }])
            .succeeds();
        let changes = tree.changes_since(&new);
        assert!(changes.is_empty(), "{changes:?} after {injection}");
        assert_eq!(tree.history(), history, "after {injection}");
    }
}
