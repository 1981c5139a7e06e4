//! `polkit-privs push`: a host takes all of a push or none, and keeps what is not the push's.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::process::Command;

use crate::support::example::{FORMAT, MOUNT, UPSTREAM};
use crate::support::{GENERATED, LOCAL, Run, SYSCONFIG, Snapshot, Tree, saved_forms};
use serde_json::json;

const DROP_INS: &str = "/etc/polkit-default-privs/local.d";
const EXPECTATIONS: &str = "/etc/polkit-default-privs/tests.d";
const RECORD: &str = "/etc/polkit-default-privs/.pushed";
const JOURNAL: &str = "/etc/.polkit-default-privs.journal";

const CLOSED: &str = "org.example.disks.format no\n";
const OPEN: &str = "org.example.disks.format yes\n";
const STAYS_CLOSED: &str = "version = 1\n[[expect]]\nname = \"Nobody formats\"\n\
                            action = \"org.example.disks.format\"\nresult = \"no\"\n";

/// What a fleet manager has staged: the directories `drop-ins` and `expectations`.
struct Parcel(Tree);

impl Parcel {
    /// Names that end in `.toml` are expectations.
    fn of(files: &[(&str, &str)]) -> Self {
        let staged = Tree::empty();
        staged.mkdir("/drop-ins").mkdir("/expectations");
        for (name, content) in files {
            let kind = match name.ends_with(".toml") {
                true => "expectations",
                false => "drop-ins",
            };
            staged.write(&format!("/{kind}/{name}"), content);
        }
        Self(staged)
    }

    fn flag(&self, kind: &str) -> String {
        format!("--{kind}={}", self.0.path(kind).display())
    }

    fn command(&self, host: &Tree, more: &[&str]) -> Command {
        let mut command = host.command("polkit-privs");
        command.args(["push", &self.flag("drop-ins"), &self.flag("expectations")]);
        command.args(more);
        command
    }

    fn push(&self, host: &Tree, more: &[&str]) -> Run {
        Run::of(&mut self.command(host, more))
    }

    #[track_caller]
    fn is_refused(&self, host: &Tree, more: &[&str]) -> Run {
        let before = host.snapshot();
        let dry_run = self.push(host, &[more, &["--dry-run"]].concat()).exits(1);
        let run = self.push(host, more).exits(1);
        // A dry run also shows the change, and so its warnings.
        let [previewed, error] =
            [&dry_run, &run].map(|it| it.stderr.lines().find(|it| it.starts_with("error")));
        assert!(error.is_some() && previewed == error, "{dry_run}\n{run}");
        host.assert_unchanged(&before);
        run
    }
}

fn drop_in(name: &str) -> String {
    format!("{DROP_INS}/{name}")
}

/// A host that has taken a drop-in that closes [`FORMAT`], and an expectation that it stays so.
fn guarded() -> Tree {
    let host = Tree::example();
    Parcel::of(&[("disks.local", CLOSED), ("disks.toml", STAYS_CLOSED)])
        .push(&host, &["--profile", "standard"])
        .succeeds();
    host
}

#[test]
fn a_push_sets_the_profile_installs_the_files_and_applies() {
    let host = Tree::example();
    host.write(
        SYSCONFIG,
        "# ours\nOTHER=1\nPOLKIT_DEFAULT_PRIVS=standard\n",
    );
    Parcel::of(&[("disks.local", CLOSED), ("disks.toml", STAYS_CLOSED)])
        .push(&host, &["--profile", "restrictive"])
        .succeeds()
        .stdout_has("Stricter: 2 actions")
        .stderr_is_empty();
    assert_eq!(
        host.read(SYSCONFIG),
        "# ours\nOTHER=1\nPOLKIT_DEFAULT_PRIVS=\"restrictive\"\n"
    );
    assert_eq!(host.read(&drop_in("disks.local")), CLOSED);
    assert_eq!(host.mode(&drop_in("disks.local")), 0o644);
    assert_eq!(
        host.read(&format!("{EXPECTATIONS}/disks.toml")),
        STAYS_CLOSED
    );
    assert_eq!(host.triple(FORMAT, "plain"), "no");
    assert_eq!(host.triple(MOUNT, "plain"), "no");
    assert_eq!(host.state(), "current");
    assert!(!host.exists(JOURNAL));
}

#[test]
fn json_tells_the_same_of_a_dry_run_and_a_real_one_and_then_that_nothing_changes() {
    let host = Tree::applied("");
    let (parcel, before) = (Parcel::of(&[("disks.local", CLOSED)]), host.snapshot());
    let report = |more: &[&str]| {
        let arguments = [&["--format=json"], more].concat();
        parcel.push(&host, &arguments).succeeds().json()
    };
    let preview = report(&["--dry-run"]);
    host.assert_unchanged(&before);
    assert_eq!(preview, report(&[]));
    assert_eq!(preview["changed"], true);
    assert_eq!(
        preview["files"][0],
        json!({ "path": drop_in("disks.local"), "before": null, "after": CLOSED })
    );
    let changes = preview["diff"]["changes"].as_array().unwrap();
    assert!(!changes.is_empty());
    for change in changes {
        assert_eq!(change["action"], FORMAT);
        assert_eq!(change["after"], "no");
    }

    let after = host.snapshot();
    let status = host.privs(&["status", "--format=json"]).json();
    let expected = json!({
        "changed": false, "rules_changed": false, "profiles": ["standard"],
        "digest": status["installed_digest"], "files": [], "diff": null, "diff_text": null,
        "expectations_fail": false,
    });
    assert_eq!(report(&[]), expected);
    host.assert_unchanged(&after);
}

#[test]
fn with_exit_code_a_dry_run_tells_a_change_from_none_and_from_a_refusal() {
    let (host, parcel) = (Tree::example(), Parcel::of(&[("disks.local", CLOSED)]));
    let guard = ["--dry-run", "--exit-code", "--quiet"];
    parcel.push(&host, &guard).exits(3).prints("");
    parcel.push(&host, &["--exit-code"]).exits(2);
    parcel.push(&host, &[]).succeeds();
    parcel.push(&host, &guard).succeeds();
    host.append(&drop_in("disks.local"), "# by hand\n");
    parcel.push(&host, &guard).exits(3);
    parcel.0.append("/drop-ins/disks.local", "not ( sound\n");
    parcel.push(&host, &guard).exits(1);
}

#[test]
fn a_new_comment_changes_a_file_but_not_the_rules() {
    let host = guarded();
    let commented = format!("# why\n{CLOSED}");
    let report = Parcel::of(&[("disks.local", &commented), ("disks.toml", STAYS_CLOSED)])
        .push(&host, &["--format=json"])
        .json();
    assert_eq!(report["changed"], true);
    assert_eq!(report["rules_changed"], false);
}

#[test]
fn a_push_mends_drift_in_its_files_and_in_the_rules() {
    let host = guarded();
    let sound = host.snapshot();
    let parcel = Parcel::of(&[("disks.local", CLOSED), ("disks.toml", STAYS_CLOSED)]);
    for path in [&drop_in("disks.local"), GENERATED] {
        host.append(path, "not ( sound\n");
        assert_eq!(
            parcel.push(&host, &["--format=json"]).json()["changed"],
            true
        );
        assert_eq!(host.snapshot()[path], sound[path]);
    }
}

#[test]
fn only_the_files_that_the_same_owner_pushed_are_removed() {
    let host = Tree::example();
    host.write(&drop_in("by-hand.local"), "# mine\n")
        .write(LOCAL, "# mine too\n");
    Parcel::of(&[("team.local", "# theirs\n")])
        .push(&host, &["--owner", "team"])
        .succeeds();
    let before = host.snapshot();
    Parcel::of(&[("disks.local", CLOSED)])
        .push(&host, &[])
        .succeeds();
    Parcel::of(&[])
        .push(&host, &[])
        .succeeds()
        .stdout_has(&format!("removed {DROP_INS}/disks.local"))
        .stdout_has("Looser: 1 action");
    host.assert_unchanged(&before);
    assert_eq!(host.triple(FORMAT, "plain"), UPSTREAM);

    // The name is free again, so a file that somebody now gives it is theirs.
    host.write(&drop_in("disks.local"), "# mine\n");
    Parcel::of(&[]).push(&host, &[]).succeeds();
    assert!(host.exists(&drop_in("disks.local")));
}

#[test]
fn what_a_push_does_not_mention_stays() {
    let host = guarded();
    let before = host.snapshot();
    host.privs(&["push", "--profile=restrictive"]).succeeds();
    assert_eq!(host.changes_since(&before), [GENERATED, SYSCONFIG]);

    let parcel = Parcel::of(&[("renamed.local", CLOSED)]);
    host.privs(&["push", &parcel.flag("drop-ins")]).succeeds();
    assert!(!host.exists(&drop_in("disks.local")));
    assert!(host.exists(&format!("{EXPECTATIONS}/disks.toml")));
    host.privs(&["profile"]).prints("restrictive\n");
}

#[test]
fn a_file_in_the_way_is_replaced_only_with_adopt() {
    let host = Tree::example();
    host.write(&drop_in("disks.local"), "# mine\n");
    let parcel = Parcel::of(&[("disks.local", CLOSED)]);
    parcel
        .is_refused(&host, &[])
        .stderr_has("no push wrote it")
        .stderr_has("--adopt");
    parcel.push(&host, &["--adopt"]).succeeds();
    parcel
        .is_refused(&host, &["--owner=team"])
        .stderr_has("belongs to the push `default`");
    Parcel::of(&[]).push(&host, &[]).succeeds();
    assert!(!host.exists(&drop_in("disks.local")) && !host.exists(RECORD));
}

#[test]
fn a_link_in_the_place_of_a_pushed_file_is_neither_followed_nor_removed() {
    let host = Tree::example();
    let parcel = Parcel::of(&[("disks.local", CLOSED)]);
    parcel.push(&host, &[]).succeeds();
    host.write("/etc/mine", "# mine\n")
        .remove(&drop_in("disks.local"))
        .symlink(&drop_in("disks.local"), "../../mine");
    parcel
        .is_refused(&host, &["--adopt"])
        .stderr_has("not a regular file");
    Parcel::of(&[]).push(&host, &[]).succeeds();
    assert_eq!(host.read(&drop_in("disks.local")), "# mine\n");
}

#[test]
fn a_record_cannot_name_a_file_that_no_push_could_write() {
    let host = guarded();
    for path in [
        "/etc/passwd",
        "/etc/polkit-default-privs/local.d/../../polkit-default-privs.local",
        "/etc/polkit-default-privs/local.d/sub/x.local",
        "/etc/polkit-default-privs/local.d/x.local/",
    ] {
        host.write(RECORD, format!("default {path}\n"));
        Parcel::of(&[])
            .is_refused(&host, &[])
            .stderr_has(&format!("{RECORD}:1"));
    }
}

#[test]
fn one_fault_refuses_the_whole_push() {
    let host = guarded();
    let sound = [
        ("disks.local", CLOSED),
        ("disks.toml", STAYS_CLOSED),
        ("new.local", "org.example.power.* no\n"),
    ];
    let with = |file| Parcel::of(&[&sound[..], &[file]].concat());
    let profile = ["--profile=restrictive"];
    with(("z.local", "\norg.example.disks.mount yse\n"))
        .is_refused(&host, &profile)
        .stderr_has(&format!("{DROP_INS}/z.local:2"));
    with(("z.local", OPEN))
        .is_refused(&host, &profile)
        .stderr_has("Nobody formats");
    for flags in [&profile, &["--force"]] {
        with(("z.toml", "version = 1\n[[expect]\n"))
            .is_refused(&host, flags)
            .stderr_has(&format!("{EXPECTATIONS}/z.toml:2"));
    }
    with(("z.toml", &STAYS_CLOSED.replace("\"no\"", "\"yes\""))).is_refused(&host, &profile);
    Parcel::of(&sound)
        .is_refused(&host, &["--profile=restrictve"])
        .stderr_has("did you mean `restrictive`");
    Parcel::of(&sound)
        .is_refused(&host, &["--profile="])
        .stderr_has("no profile is named");
}

#[test]
fn an_expectation_binds_the_push_that_drops_or_weakens_it() {
    let weaker = STAYS_CLOSED.replace("disks.format", "disks.mount") + "session = \"remote\"\n";
    for files in [
        &[("disks.local", OPEN)][..],
        &[("disks.local", OPEN), ("disks.toml", &weaker)],
        &[("disks.local", OPEN), ("renamed.toml", &weaker)],
        &[],
    ] {
        let (host, parcel) = (guarded(), Parcel::of(files));
        parcel
            .is_refused(&host, &[])
            .stderr_has("Nobody formats")
            .stderr_has("--retire-expectations");
        parcel.push(&host, &["--retire-expectations"]).succeeds();
        assert_ne!(host.triple(FORMAT, "plain"), "no");
    }
}

#[test]
fn retiring_spares_neither_the_new_expectations_nor_the_hosts_own() {
    let host = guarded();
    Parcel::of(&[("disks.local", OPEN), ("renamed.toml", STAYS_CLOSED)])
        .is_refused(&host, &["--retire-expectations"]);
    host.write(&format!("{EXPECTATIONS}/own.toml"), STAYS_CLOSED);
    Parcel::of(&[("disks.local", OPEN)])
        .is_refused(&host, &["--retire-expectations"])
        .stderr_has("own.toml");
}

#[test]
fn an_expectation_that_can_no_longer_hold_is_removed_by_a_push_that_leaves_the_rules() {
    let host = guarded();
    host.remove("/usr/share/polkit-1/actions");
    Parcel::of(&[("disks.local", CLOSED)])
        .push(&host, &[])
        .succeeds();
    assert!(!host.exists(&format!("{EXPECTATIONS}/disks.toml")));
}

#[test]
fn a_host_that_would_not_install_the_rules_takes_nothing() {
    for mode in ["no", "warn"] {
        let host = Tree::applied("");
        host.append(SYSCONFIG, format!("CHECK_POLKIT_PRIVS={mode}\n"));
        Parcel::of(&[("disks.local", CLOSED)])
            .is_refused(&host, &["--force"])
            .stderr_has("CHECK_POLKIT_PRIVS");
        Parcel::of(&[]).push(&host, &[]).succeeds();
    }
}

#[test]
fn a_name_that_the_host_would_skip_or_misread_is_refused() {
    let (host, long) = (Tree::applied(""), format!("{}.local", "x".repeat(240)));
    for name in [
        "disks.locl",
        "disks.local~",
        "DISKS.LOCAL",
        ".disks.local",
        ".local",
        "-rf.local",
        "two words.local",
        "a\ndefault b.local",
        "\x1b[2J.local",
        "$(id).local",
        "\u{202e}x.local",
        "below/disks.local",
        "directory.local/disks.local",
        &long,
    ] {
        Parcel::of(&[(name, CLOSED)])
            .is_refused(&host, &[])
            .stderr_has("/drop-ins/")
            .stderr_lacks("\x1b");
    }
    let parcel = Parcel::of(&[]);
    let name = OsStr::from_bytes(b"\xff.local");
    std::fs::write(parcel.0.path("drop-ins").join(name), CLOSED).unwrap();
    parcel.is_refused(&host, &[]).stderr_has("cannot be pushed");
    Parcel::of(&[]).push(&host, &["--owner=a b"]).exits(2);

    Parcel::of(&[(".gitkeep", ""), ("50-büro_a+b@c.local", CLOSED)])
        .push(&host, &[])
        .succeeds();
    assert_eq!(host.triple(FORMAT, "plain"), "no");
}

#[test]
fn a_source_that_cannot_be_read_is_not_taken_for_an_empty_one() {
    let (host, parcel) = (guarded(), Parcel::of(&[]));
    parcel.0.symlink("/drop-ins/disks.local", "gone");
    parcel.is_refused(&host, &[]).stderr_has("leads nowhere");
    parcel.0.remove("/drop-ins");
    parcel.is_refused(&host, &[]).stderr_has("No such file");
    parcel.0.write("/drop-ins", CLOSED);
    parcel.is_refused(&host, &[]).stderr_has("not a directory");
}

#[test]
fn too_many_files_are_refused() {
    let (host, parcel) = (Tree::example(), Parcel::of(&[]));
    for number in 0..400 {
        parcel.0.write(&format!("/drop-ins/{number}.local"), "");
    }
    parcel.push(&host, &["--dry-run"]).succeeds();
    parcel.0.write("/drop-ins/more.local", "");
    parcel
        .is_refused(&host, &[])
        .stderr_has("limit of 400 files");
}

#[test]
fn files_arrive_byte_for_byte_in_any_encoding() {
    let (host, parcel) = (Tree::example(), Parcel::of(&[]));
    for form in saved_forms(&format!("# Büro\n{CLOSED}")) {
        parcel.0.write("/drop-ins/disks.local", &form);
        let report = parcel.push(&host, &["--format=json"]).succeeds().json();
        assert!(
            report["files"][0]["after"]
                .as_str()
                .unwrap()
                .contains("Büro")
        );
        assert_eq!(host.read_bytes(&drop_in("disks.local")), form);
    }
    assert_eq!(host.triple(FORMAT, "plain"), "no");
}

#[test]
#[ignore = "needs root"]
fn root_takes_nothing_that_others_could_have_written() {
    let host = guarded();
    let parcel = Parcel::of(&[("disks.local", CLOSED), ("disks.toml", STAYS_CLOSED)]);
    for (tree, path) in [
        (&parcel.0, "/drop-ins"),
        (&parcel.0, "/expectations/disks.toml"),
        (&host, RECORD),
    ] {
        let mode = tree.mode(path);
        tree.chmod(path, mode | 0o002);
        parcel
            .is_refused(&host, &[])
            .stderr_has("writable by others");
        tree.chmod(path, mode);
    }
}

#[test]
fn pushes_at_the_same_time_all_arrive() {
    let host = Tree::example();
    std::thread::scope(|scope| {
        for owner in ["a", "b", "c", "d"] {
            let host = &host;
            scope.spawn(move || {
                for round in 0..3 {
                    let line = format!("org.example.{owner}{round} no\n");
                    Parcel::of(&[(&format!("{owner}{round}.local"), &line)])
                        .push(host, &["--quiet", "--owner", owner])
                        .succeeds();
                }
            });
        }
    });
    let status = host.privs(&["status", "--format=json"]).succeeds().json();
    let wanted = ["a2", "b2", "c2", "d2"].map(|name| json!(drop_in(&format!("{name}.local"))));
    assert_eq!(status["files"].as_array().unwrap()[1..], wanted);
}

/// Moves the line that closes [`FORMAT`] to another file, so that half of it would open the action.
fn second_push() -> Parcel {
    let more = format!("{CLOSED}org.example.power.* no\n");
    Parcel::of(&[("moved.local", &more), ("moved.toml", STAYS_CLOSED)])
}

/// Makes [`second_push`] with `fault` in the `number`th of `calls`. `None` if there are fewer.
fn disturbed(host: &Tree, calls: &str, fault: &str, number: usize) -> Option<Run> {
    let parcel = second_push();
    let push = parcel.command(host, &["--quiet", "--profile=restrictive"]);
    let mut strace = Command::new("strace");
    strace.arg("-o").arg(parcel.0.path("trace"));
    strace.args(["-e", &format!("trace={calls}")]);
    strace.args(["-e", &format!("inject={calls}:{fault}:when={number}")]);
    let run = Run::of(strace.arg(push.get_program()).args(push.get_args()));
    (run.code.is_none() || parcel.0.read("trace").contains("INJECTED")).then_some(run)
}

/// Has `judge` look at a host after `fault` in each call by which [`second_push`] moves a file.
fn at_each_step(fault: &str, mut judge: impl FnMut(&Tree, Run, &Snapshot, &Snapshot)) {
    let host = guarded();
    let old = host.snapshot();
    second_push()
        .push(&host, &["--profile=restrictive"])
        .succeeds();
    let new = host.snapshot();
    for calls in ["?renameat,renameat2", "unlinkat"] {
        for number in 1.. {
            let host = guarded();
            let Some(run) = disturbed(&host, calls, fault, number) else {
                assert!(number > 5, "only {number} of {calls}");
                break;
            };
            judge(&host, run, &old, &new);
        }
    }
}

#[test]
#[ignore = "needs strace"]
fn after_a_kill_at_any_step_the_next_apply_gives_all_of_the_push_or_none() {
    let (mut undone, mut completed) = (0, 0);
    at_each_step("signal=KILL", |host, run, old, new| {
        let now = host.snapshot();
        assert!(now[GENERATED] == old[GENERATED] || now[GENERATED] == new[GENERATED]);
        let is_half = host.exists(JOURNAL);
        if is_half {
            host.privs(&["status"]).exits(3).stdout_has("interrupted");
            host.privs(&["apply", "--dry-run"])
                .prints("nothing to change\n");
        }
        let apply = host.set_default_privs(&[]).succeeds();
        assert_eq!(apply.stderr.contains("was interrupted"), is_half, "{apply}");
        let now = host.snapshot();
        assert!(
            now == *old || now == *new,
            "{:?}\n{run}",
            host.changes_since(old)
        );
        undone += usize::from(is_half);
        completed += usize::from(now == *new);
    });
    assert!(undone >= 6 && completed >= 1, "{undone}, {completed}");
}

#[test]
#[ignore = "needs strace"]
fn after_a_kill_at_any_step_the_same_push_completes() {
    at_each_step("signal=KILL", |host, _, _, new| {
        second_push()
            .push(host, &["--profile=restrictive"])
            .succeeds();
        host.assert_unchanged(new);
    });
}

#[test]
#[ignore = "needs strace"]
fn after_a_disk_error_at_any_step_the_exit_code_tells_all_from_none() {
    at_each_step("error=EIO", |host, run, old, new| {
        let mut changes = host.changes_since(if run.code == Some(0) { new } else { old });
        changes.retain(|path| !path.ends_with(".lock"));
        assert!(changes.is_empty(), "{changes:?}\n{run}");
    });
}

#[test]
#[ignore = "needs strace"]
fn undoing_a_killed_push_keeps_what_somebody_has_written_since() {
    let host = guarded();
    disturbed(&host, "?renameat,renameat2", "signal=KILL", 4).unwrap();
    assert_eq!(host.mode(JOURNAL), 0o600);
    host.append(SYSCONFIG, "OTHER=1\n");
    host.set_default_privs(&[]).succeeds();
    assert!(host.read(SYSCONFIG).ends_with("OTHER=1\n"));
    assert!(host.exists(&drop_in("disks.local")) && !host.exists(&drop_in("moved.local")));
}

#[test]
#[ignore = "needs strace"]
fn a_refused_push_still_undoes_a_killed_one_and_says_so() {
    let host = guarded();
    let before = host.snapshot();
    disturbed(&host, "?renameat,renameat2", "signal=KILL", 4).unwrap();
    Parcel::of(&[("disks.local", "not ( sound\n")])
        .push(&host, &[])
        .exits(1)
        .stderr_has("was interrupted");
    host.assert_unchanged(&before);
}

#[test]
fn a_journal_that_cannot_be_understood_stops_every_change() {
    let host = guarded();
    host.write(JOURNAL, "polkit-default-privs journal 2\n");
    host.refuses(&["apply"]).stderr_has(JOURNAL);
    second_push().is_refused(&host, &[]).stderr_has(JOURNAL);
}
