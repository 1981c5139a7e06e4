//! Changes to the files, and files that are broken.

use std::fs::{self, File};
use std::io::Write;

use nix::sys::stat::Mode;

use crate::support::polkitd::wait_until;
use crate::support::{LOCAL, policy};
use crate::*;

on_both!(
    rules_are_picked_up_when_added_changed_and_removed,
    actions_are_picked_up_when_added_and_removed,
    an_applied_profile_is_picked_up,
    pkla_files_are_picked_up,
    a_change_of_groups_counts_at_once,
    broken_and_unreadable_rules_leave_the_others_in_force,
);
on_ours!(
    no_way_of_saving_a_file_leaves_a_moment_without_it,
    a_file_that_is_still_being_written_is_waited_for,
    directories_and_link_targets_are_followed,
    what_cannot_be_read_is_logged_and_picked_up_once_it_can,
    a_load_that_fails_leaves_the_policy_in_force,
    a_check_waits_for_a_slow_load_but_roots_does_not,
    a_check_after_a_complete_change_gets_the_new_policy,
    a_complete_change_counts_while_another_file_is_being_written,
    a_file_that_changes_during_every_load_holds_back_no_other,
);

const CLOSED: &str = "/etc/polkit-1/rules.d/10-closed.rules";

/// A rule that gives `result` for the action that is open by default.
fn giving(result: &str) -> String {
    rule(&format!("if (action.id == '{YES}') return '{result}';"))
}

#[track_caller]
fn becomes(desk: &Desk, action: &str, word: &str) {
    wait_until(word, || desk.word(action) == word);
}

fn rules_are_picked_up_when_added_changed_and_removed(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    daemon.reloading(|| tree.write(CLOSED, giving("no")));
    becomes(&desk, YES, "no");
    daemon.reloading(|| tree.write(CLOSED, giving("auth_self")));
    becomes(&desk, YES, "challenge");
    daemon.reloading(|| tree.remove(CLOSED));
    becomes(&desk, YES, "yes");
}

fn actions_are_picked_up_when_added_and_removed(authority: Authority) {
    let (tree, path) = (host(), "/usr/share/polkit-1/actions/new.policy");
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    daemon.reloading(|| tree.write(path, policy(&[Action::new("org.example.new", "yes")])));
    becomes(&desk, "org.example.new", "yes");
    daemon.reloading(|| tree.remove(path));
    becomes(&desk, "org.example.new", client::FAILED);
}

fn an_applied_profile_is_picked_up(authority: Authority) {
    let tree = host();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    tree.write(LOCAL, format!("{YES} no\n"));
    tree.privs(&["apply"]).succeeds();
    becomes(&desk, YES, "no");
}

fn pkla_files_are_picked_up(authority: Authority) {
    let (tree, path) = (host(), "/etc/polkit-1/localauthority/50-local.d/own.pkla");
    tree.install_pkla();
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    assert_eq!(desk.word(YES), "yes");
    for (result, word) in [("no", "no"), ("auth_self", "challenge")] {
        let entry =
            format!("[own]\nIdentity=unix-group:staff\nAction={YES}\nResultActive={result}\n");
        tree.write(path, entry);
        becomes(&desk, YES, word);
    }
    tree.remove("/etc/polkit-1/localauthority");
    becomes(&desk, YES, "yes");
}

fn broken_and_unreadable_rules_leave_the_others_in_force(authority: Authority) {
    let tree = host();
    tree.rules("01-syntax.rules", giving("yes") + "let x = () => 1;");
    tree.rules("02-secret.rules", giving("yes"));
    tree.chmod("/etc/polkit-1/rules.d/02-secret.rules", 0o600);
    tree.mkdir("/etc/polkit-1/rules.d/03-directory.rules");
    tree.symlink("/etc/polkit-1/rules.d/04-dangling.rules", "absent");
    tree.symlink("/etc/polkit-1/rules.d/05-loop.rules", "05-loop.rules");
    tree.write(CLOSED, giving("no"));
    let daemon = authority.start(&tree);
    assert_eq!(Desk::new(&daemon).word(YES), "no");
}

fn no_way_of_saving_a_file_leaves_a_moment_without_it() {
    let tree = host();
    tree.write(CLOSED, giving("no"));
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    let (path, aside) = (tree.path(CLOSED), tree.path("/etc/polkit-1/rules.d/aside"));
    for round in 0..30 {
        let text = giving("no") + &format!("polkit.log('round {round}.');\n");
        match round % 3 {
            0 => fs::write(&path, text),
            1 => fs::write(&aside, text).and_then(|()| fs::rename(&aside, &path)),
            _ => fs::rename(&path, &aside).and_then(|()| fs::write(&path, text)),
        }
        .unwrap();
        wait_until("the reload", || {
            assert_eq!(desk.word(YES), "no", "round {round}");
            daemon.log().contains(&format!("round {round}."))
        });
    }
}

fn a_file_that_is_still_being_written_is_waited_for() {
    let tree = host();
    tree.write(CLOSED, giving("no"));
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    let mut file = File::create(tree.path(CLOSED)).unwrap();
    tree.rules("20-other.rules", "");
    signal(daemon.pid(), Signal::SIGHUP);
    for _ in 0..100 {
        file.write_all(b"\n").unwrap();
        assert_eq!(desk.word(YES), "no");
    }
    file.write_all(giving("auth_self").as_bytes()).unwrap();
    drop(file);
    becomes(&desk, YES, "challenge");
}

fn directories_and_link_targets_are_followed() {
    let tree = host();
    let daemon = Daemon::ours(&tree, AS_127);
    let desk = Desk::new(&daemon);
    tree.write("/run/polkit-1/rules.d/20-new.rules", giving("no"));
    becomes(&desk, YES, "no");
    tree.remove("/etc/polkit-1/rules.d");
    tree.write("/etc/polkit-1/one/own", giving("auth_self"));
    tree.symlink("/etc/polkit-1/current", "one")
        .symlink(CLOSED, "../current/own");
    becomes(&desk, YES, "challenge");
    tree.write("/etc/polkit-1/one/own", giving("yes"));
    becomes(&desk, YES, "yes");
    tree.write("/etc/polkit-1/two/own", giving("auth_self"));
    tree.symlink("/etc/polkit-1/next", "two");
    fs::rename("/etc/polkit-1/next", "/etc/polkit-1/current").unwrap();
    becomes(&desk, YES, "challenge");
}

fn what_cannot_be_read_is_logged_and_picked_up_once_it_can() {
    let (tree, directory) = (host(), "/usr/share/polkit-1/rules.d");
    tree.write(CLOSED, giving("no")).chmod(CLOSED, 0o600);
    tree.write(&format!("{directory}/20-own.rules"), giving("auth_self"));
    tree.chmod(directory, 0o700)
        .rules("30-syntax.rules", "\n\nlet x;");
    for fifo in [
        "/etc/polkit-1/rules.d/40-fifo.rules",
        "/usr/share/polkit-1/actions/fifo.policy",
    ] {
        nix::unistd::mkfifo(&tree.path(fifo), Mode::from_bits_truncate(0o644)).unwrap();
    }
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    daemon.logs(&[CLOSED, "Permission denied; it is skipped"]);
    daemon.logs(&[directory, "Permission denied; it is skipped"]);
    daemon.logs(&["30-syntax.rules:3", "SyntaxError"]);
    daemon.logs(&["40-fifo.rules: this is a FIFO"]);
    daemon.logs(&["fifo.policy: this is a FIFO"]);
    assert_eq!(desk.word(YES), "yes");
    tree.chmod(directory, 0o755);
    becomes(&desk, YES, "challenge");
    tree.chmod(CLOSED, 0o644);
    becomes(&desk, YES, "no");
}

fn a_load_that_fails_leaves_the_policy_in_force() {
    let tree = host();
    tree.write(CLOSED, giving("no"));
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    File::create(tree.path(CLOSED))
        .unwrap()
        .set_len(1 << 30)
        .unwrap();
    daemon.logs(&["the policy in force stays", CLOSED, "larger than the limit"]);
    assert_eq!(desk.word(YES), "no");
    tree.write(CLOSED, giving("auth_self"));
    becomes(&desk, YES, "challenge");
}

fn a_check_waits_for_a_slow_load_but_roots_does_not() {
    let tree = host();
    tree.write(CLOSED, giving("no"));
    let daemon = Daemon::ours(&tree, &[]);
    let (desk, gate) = (Desk::new(&daemon), load::Gate::new());
    tree.write(
        CLOSED,
        giving("auth_self") + "polkit.spawn(['/bin/cat', '/run/gate']);",
    );
    let reached = gate.reached();
    let waiting = desk.root.check(&desk.login.subject(), YES, &[], 0);
    assert_eq!(desk.root.word(&desk.root.subject(), NO), "yes");
    assert!(!waiting.is_answered());
    fs::remove_file("/run/gate").unwrap();
    drop(reached);
    assert_eq!(waiting.word(), "challenge");
}

fn a_check_after_a_complete_change_gets_the_new_policy() {
    const NEW: &str = "org.example.new";
    const ACTIONS: &str = "/usr/share/polkit-1/actions/new.policy";
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    for round in 0..6 {
        tree.rules("10-open.rules", rule("return 'yes';"));
        assert_eq!(desk.word(NO), "yes", "round {round}");
        match round % 3 {
            0 => tree.remove("/etc/polkit-1/rules.d/10-open.rules"),
            1 => tree.rules("10-open.rules", ""),
            _ => tree.chmod("/etc/polkit-1/rules.d/10-open.rules", 0o600),
        };
        assert_eq!(desk.word(NO), "no", "round {round}");
        tree.rules("10-open.rules", "")
            .chmod("/etc/polkit-1/rules.d/10-open.rules", 0o644);
        for result in ["yes", "no"] {
            tree.privs(&["set", SELF, result]).succeeds();
            assert_eq!(desk.word(SELF), result, "round {round}");
            tree.write(ACTIONS, policy(&[Action::new(NEW, result)]));
            assert_eq!(desk.word(NEW), result, "round {round}");
        }
        let own = format!("{NEW}-{round}");
        tree.write(ACTIONS, policy(&[Action::new(&own, "no")]));
        assert!(daemon.actions().contains(&own));
    }
}

fn a_complete_change_counts_while_another_file_is_being_written() {
    let tree = host();
    tree.write(CLOSED, giving("no"));
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    let _emptied = File::create(tree.path(CLOSED)).unwrap();
    let mut new = File::create(tree.path("/etc/polkit-1/rules.d/05-new.rules")).unwrap();
    new.write_all(rule("return 'yes';").as_bytes()).unwrap();
    tree.privs(&["set", SELF, "no"]).succeeds();
    assert_eq!([desk.word(SELF), desk.word(YES)], ["no", "no"]);
}

fn a_file_that_changes_during_every_load_holds_back_no_other() {
    const RESTLESS: &str = "/etc/polkit-1/rules.d/20-restless.rules";
    let tree = host();
    let daemon = Daemon::ours(&tree, &[]);
    let desk = Desk::new(&daemon);
    let rewrite = format!("polkit.spawn(['/bin/sh', '-c', 'echo >> {RESTLESS}']);");
    tree.write(RESTLESS, "")
        .chmod(RESTLESS, 0o666)
        .write(RESTLESS, rewrite);
    tree.write(CLOSED, giving("no"));
    becomes(&desk, YES, "no");
}

fn a_change_of_groups_counts_at_once(authority: Authority) {
    let tree = host();
    tree.write(CLOSED, rule("if (subject.isInGroup('late')) return 'yes';"));
    let daemon = authority.start(&tree);
    let desk = Desk::new(&daemon);
    let groups = fs::read_to_string("/etc/group").unwrap();
    for (line, word) in [("", "no"), ("late:x:3000:plain\n", "yes"), ("", "no")] {
        fs::write("/etc/group", groups.clone() + line).unwrap();
        assert_eq!(desk.word(NO), word);
    }
}
