//! Wherever a change is killed, the real polkitd decides wholly by the old policy or by the new.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use crate::injected::{steps, traced};
use crate::support::example::{FORMAT, MOUNT};
use crate::support::polkitd::{Answer, Daemon, Session, isolated};
use crate::support::{LOCAL, Tree};
use crate::writers::{Writer, privs};

const RULES: &str = "/etc/polkit-1/rules.d";

/// Half of one of these with half of another is looser than both.
const POLICIES: [&str; 3] = [
    "administrators unix-group:staff\norg.example.disks.* no\n",
    "org.example.disks.* auth_admin\n",
    "mandatory unix-group:staff * no\nadministrators unix-user:netop\norg.example.disks.* yes\n",
];

/// The files that polkitd loads from [`RULES`], by name.
type Files = BTreeMap<String, Vec<u8>>;

fn files(tree: &Tree) -> Files {
    let names = fs::read_dir(tree.mkdir(RULES).path(RULES)).unwrap();
    let names = names.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let read = |name: String| (name.clone(), tree.read_bytes(&format!("{RULES}/{name}")));
    names
        .filter(|it| it.ends_with(".rules"))
        .map(read)
        .collect()
}

/// One polkitd that loads each set of files in turn, as it does on a host.
struct Judge {
    polkitd: Daemon,
    tree: Tree,
    known: BTreeMap<Files, Vec<Answer>>,
}

impl Judge {
    fn new() -> Self {
        let tree = Tree::example();
        // polkitd watches only the directories that are there when it starts.
        tree.mkdir(RULES);
        Self {
            polkitd: Daemon::polkitd(&tree),
            tree,
            known: BTreeMap::new(),
        }
    }

    fn answers(&mut self, wanted: &Files) -> Vec<Answer> {
        let Self { polkitd, tree, .. } = self;
        let ask = || {
            polkitd.reloading(|| {
                for name in files(tree).keys() {
                    tree.remove(&format!("{RULES}/{name}"));
                }
                for (name, content) in wanted {
                    tree.rules(name, content);
                }
                tree.rules(
                    "last.rules",
                    "// Causes a reload if there is no other file.\n",
                );
            });
            let cells = [MOUNT, FORMAT].map(|id| ["plain", "netop"].map(|user| (id, user)));
            let cells = cells.as_flattened().iter();
            Vec::from_iter(cells.map(|(id, user)| polkitd.ask(id, user, Session::Remote)))
        };
        self.known.entry(wanted.clone()).or_insert_with(ask).clone()
    }

    /// Kills `command` at each call that changes a file of `host`, and then runs it again.
    fn kills(&mut self, command: &'static [&'static str], host: impl Fn() -> Tree) {
        let (writer, tree): (Writer, _) = (privs(command, Tree::empty), host());
        let old = self.answers(&files(&tree));
        let (run, trace) = traced(&writer, &tree, &[]);
        run.succeeds();
        let (finished, mut seen) = (files(&tree), BTreeSet::new());
        let new = self.answers(&finished);
        assert_ne!(old, new);
        for (name, count) in steps(&trace, &tree) {
            let (tree, injection) = (host(), format!("inject={name}:signal=KILL:when={count}"));
            traced(&writer, &tree, &["-e", &injection]);
            let left = files(&tree);
            let answers = self.answers(&left);
            assert!(answers == old || answers == new, "{injection}: {answers:?}");
            if seen.insert(left) {
                let is_current = tree.state() == "current";
                assert!(!is_current || answers == new || command == ["reset"]);
                tree.privs(command).succeeds().stderr_lacks("edited");
                assert!(files(&tree) == finished, "after {injection}");
            }
        }
    }
}

fn pending(tree: Tree, lines: &str) -> Tree {
    tree.write(LOCAL, lines);
    tree
}

#[test]
#[ignore = "needs root, polkitd and strace"]
fn between_any_two_policies_and_to_none() {
    isolated(|| {
        let mut judge = Judge::new();
        for old in POLICIES {
            for new in POLICIES.into_iter().filter(|&new| new != old) {
                judge.kills(&["apply"], || pending(Tree::applied(old), new));
            }
        }
        judge.kills(&["reset"], || Tree::applied(POLICIES[2]));
    });
}

#[test]
#[ignore = "needs root, polkitd and strace"]
fn from_the_two_files_of_release_0_2_0() {
    let host = || {
        let tree = Tree::of_release("0.2.0");
        tree.remove("/etc/polkit-default-privs");
        tree
    };
    isolated(|| {
        let mut judge = Judge::new();
        for new in &POLICIES[1..] {
            judge.kills(&["apply"], || pending(host(), new));
        }
        judge.kills(&["reset"], host);
    });
}

#[test]
#[ignore = "needs root, polkitd and strace"]
fn from_the_file_of_opensuses_script() {
    let host = |lines: &str| {
        let tree = Tree::example();
        tree.add_opensuses_script().write(LOCAL, lines);
        tree.privs(&["apply"]).succeeds();
        tree.run_opensuses_script();
        tree
    };
    isolated(|| {
        let mut judge = Judge::new();
        for [old, new] in [[0, 1], [1, 2], [2, 0]].map(|pair| pair.map(|it| POLICIES[it])) {
            judge.kills(&["apply"], || pending(host(old), new));
        }
        judge.kills(&["reset"], || host(POLICIES[0]));
    });
}
