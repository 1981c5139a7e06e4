//! `history` and `undo`.

use serde_json::{Value, json};

use crate::support::example::{FORMAT, MOUNT, UPSTREAM};
use crate::support::{HISTORY, LOCAL, Run, SYSCONFIG, Tree, saved_forms};

fn changes(tree: &Tree) -> Vec<Value> {
    let listed = tree
        .privs(&["history", "--format", "json"])
        .succeeds()
        .json();
    listed["changes"].as_array().unwrap().clone()
}

#[test]
fn a_block_that_reset_deleted_is_shown_and_comes_back_byte_for_byte() {
    let block = format!("unix-user:guest {FORMAT} no # caf\u{e9}");
    for form in saved_forms(&format!("{block}\n")) {
        let tree = Tree::example();
        tree.write(LOCAL, &form).chmod(LOCAL, 0o640);
        tree.privs(&["reset", "-q", FORMAT]).succeeds();
        tree.privs(&["history"])
            .stdout_has(&format!(
                "polkit-privs reset -q {FORMAT}\n  changed {LOCAL}\n"
            ))
            .stdout_has(&format!("    -{block}\n    +{FORMAT} upstream\n"));
        tree.privs(&["undo", "-q"]).succeeds().prints("");
        assert_eq!((tree.read_bytes(LOCAL), tree.mode(LOCAL)), (form, 0o640));
        assert_eq!(tree.triple(FORMAT, "guest"), "no");
    }
}

#[test]
fn the_history_says_when_who_and_what_and_only_its_owner_reads_it() {
    let tree = Tree::applied("");
    tree.privs(&["history"])
        .succeeds()
        .prints("no change is recorded\n");
    let start = std::time::SystemTime::now() - std::time::Duration::from_secs(1);
    for _ in 0..2 {
        tree.privs(&["set", "org.*", "no"]).succeeds();
    }
    tree.privs(&["set", "-n", MOUNT, "yes"]).succeeds();
    let [change] = &changes(&tree)[..] else {
        panic!("only the first command changed a file");
    };
    assert!(humantime::parse_rfc3339(change["time"].as_str().unwrap()).unwrap() >= start);
    let uid = format!("uid {}", nix::unistd::getuid());
    assert!(change["operator"].as_str().unwrap().contains(&uid));
    assert_eq!(change["command"], "polkit-privs set 'org.*' no");
    let file =
        json!({"path": LOCAL, "change": "changed", "lines": ["+org.* no"], "lines_omitted": 0});
    assert_eq!(
        (&change["files"], &change["undone"]),
        (&json!([file]), &Value::Null)
    );
    assert_eq!(tree.mode(&format!("{HISTORY}/1")), 0o600);

    tree.privs(&["undo"]).succeeds();
    assert_eq!(changes(&tree)[0]["undone"]["command"], "polkit-privs undo");
}

#[test]
fn each_command_is_undone_in_turn_down_to_the_files_that_it_created() {
    let tree = Tree::example();
    tree.write("/srv/a.local", format!("{FORMAT} no\n"))
        .privs(&["apply"])
        .succeeds();
    let files = || {
        let mut files = tree.snapshot();
        files.retain(|_, entry| entry.mode & libc::S_IFDIR == 0);
        files
    };
    let mut states = Vec::new();
    for command in [
        &["set", MOUNT, "no"][..],
        &["profile", "restrictive"],
        &["push", "--drop-ins", "/srv", "--profile", "standard"],
        &["edit"],
        &["unset", MOUNT],
    ] {
        states.push(files());
        Run::of(
            tree.command("polkit-privs")
                .args(command)
                .env("EDITOR", "sed -i s/no$/yes/"),
        )
        .succeeds();
    }
    while let Some(state) = states.pop() {
        let before = tree.snapshot();
        tree.privs(&["undo", "--dry-run"])
            .succeeds()
            .stdout_has("would ");
        tree.assert_unchanged(&before);
        tree.privs(&["undo"])
            .succeeds()
            .stdout_has(&format!("undid change {}", states.len() + 1));
        assert_eq!(files(), state);
    }
    tree.refuses(&["undo"]).stderr_has("no change to undo");
}

#[test]
fn the_last_twenty_changes_can_be_undone() {
    let tree = Tree::new();
    for number in 1..=22 {
        tree.privs(&["set", "-q", &format!("a.b{number}"), "no"])
            .succeeds();
    }
    assert_eq!(tree.path(HISTORY).read_dir().unwrap().count(), 20);
    tree.refuses(&["undo", "2"])
        .stderr_has("there is no change 2");
    for _ in 0..20 {
        tree.privs(&["undo", "-q"]).succeeds();
    }
    tree.refuses(&["undo"]);
    assert_eq!(
        tree.read("/etc/polkit-default-privs/local"),
        "a.b1 no\na.b2 no\n"
    );
}

#[test]
fn a_file_that_was_edited_since_is_not_overwritten_even_by_force() {
    let tree = Tree::applied("");
    tree.privs(&["set", FORMAT, "no"]).succeeds();
    tree.append(LOCAL, "# mine\n");
    for command in [&["undo"][..], &["undo", "--force"], &["undo", "-n"]] {
        tree.refuses(command)
            .stderr_has("edited since change 1")
            .stderr_has(LOCAL);
    }
    // Once it has been taken back by hand, there is nothing to overwrite.
    tree.write(LOCAL, "").privs(&["undo"]).succeeds();
    assert_eq!(tree.triple(FORMAT, "plain"), UPSTREAM);
}

#[test]
fn an_earlier_change_is_undone_by_number_if_no_later_one_touched_its_files() {
    let tree = Tree::applied("");
    for command in [
        &["profile", "restrictive"][..],
        &["set", FORMAT, "no"],
        &["unset", FORMAT],
        &["set", FORMAT, "yes"],
    ] {
        tree.privs(command).succeeds();
    }
    tree.refuses(&["undo", "2"])
        .stderr_has("undo the later changes first");
    tree.privs(&["undo", "1"]).succeeds();
    assert!(!tree.exists(SYSCONFIG));
    assert_eq!(tree.triple(FORMAT, "plain"), "yes");
    tree.privs(&["undo", "1"])
        .succeeds()
        .stderr_has("had been undone already");
}

#[test]
fn undo_is_held_to_the_expectations() {
    let tree = Tree::applied("");
    let expectation = format!("version = 1\n[[expect]]\naction = \"{FORMAT}\"\nresult = \"no\"\n");
    tree.write("/srv/d/a.local", format!("{FORMAT} no\n"))
        .write("/srv/e/a.toml", &expectation);
    tree.privs(&["push", "--drop-ins", "/srv/d", "--expectations", "/srv/e"])
        .succeeds();
    tree.refuses(&["undo"]).stderr_has("--retire-expectations");
    tree.write("/etc/polkit-default-privs/tests.d/own.toml", &expectation)
        .refuses(&["undo", "--retire-expectations"]);
    tree.remove("/etc/polkit-default-privs/tests.d/own.toml")
        .privs(&["undo", "--retire-expectations"])
        .succeeds();
    assert_eq!(tree.triple(FORMAT, "plain"), UPSTREAM);
}

#[test]
fn a_damaged_record_is_named_and_stops_no_change() {
    let tree = Tree::applied("");
    tree.privs(&["set", FORMAT, "no"]).succeeds();
    let record = format!("{HISTORY}/1");
    tree.write(&record, "polkit-default-privs history 1\n\x7f");
    tree.refuses(&["undo"]).stderr_has(&record);
    tree.refuses(&["history"]).stderr_has(&record);
    tree.privs(&["set", MOUNT, "no"]).succeeds();
    tree.privs(&["undo"]).succeeds();
}

#[test]
#[ignore = "needs root"]
fn a_record_that_others_can_write_is_not_restored_from() {
    let tree = Tree::applied("");
    tree.privs(&["set", FORMAT, "no"]).succeeds();
    tree.privs_unprivileged(&["history"])
        .exits(1)
        .stderr_has("run as root");
    tree.chmod(HISTORY, 0o777)
        .refuses(&["undo"])
        .stderr_has("chmod go-w");
}
