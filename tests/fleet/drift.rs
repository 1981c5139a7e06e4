//! `polkit-privs status`: what has drifted, and digests that compare across hosts.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use crate::support::polkitd::{Process, isolated, wait_until};
use crate::support::{GENERATED, LOCAL, Run, SYSCONFIG, Tree, saved_forms};
use serde_json::{Value, json};

const LINES: &str = "\
org.example.disks.format no
unix-group:wheel org.example.power.* inherit:inherit:yes
org.example.power.reboot auth_admin
";

fn status(tree: &Tree) -> Value {
    tree.privs(&["status", "--format=json"]).json()
}

fn metrics(tree: &Tree) -> Run {
    tree.privs(&["status", "--format=prometheus"])
}

/// Every format gives `state`, with its exit code, and none writes anything.
#[track_caller]
fn assert_state(tree: &Tree, state: &str) {
    let (before, code) = (tree.snapshot(), if state == "current" { 0 } else { 3 });
    tree.privs(&["status"]).exits(code).stdout_has(state);
    let json = tree.privs(&["status", "--format=json"]).exits(code).json();
    assert_eq!(json["state"], state);
    for other in ["current", "stale", "edited", "missing", "ineffective"] {
        let value = u8::from(other == state);
        metrics(tree)
            .exits(code)
            .stdout_has(&format!("_state{{state=\"{other}\"}} {value}\n"));
    }
    tree.assert_unchanged(&before);
}

#[test]
fn a_current_host_lists_its_profiles_files_and_digest() {
    let tree = Tree::applied(LINES);
    assert_state(&tree, "current");
    let status = status(&tree);
    assert_eq!(status["profiles"], json!(["standard"]));
    assert_eq!(
        status["files"],
        json!(["/etc/polkit-default-privs.standard", LOCAL])
    );
    assert_eq!(status["digest"], status["installed_digest"]);
    let digest = status["digest"].as_str().unwrap();
    assert!(tree.read(GENERATED).contains(digest));
    metrics(&tree).stdout_has(&format!(
        "_info{{profiles=\"standard\",digest=\"{digest}\",installed_digest=\"{digest}\"}} 1\n"
    ));
}

#[test]
fn failing_expectations_are_counted_and_change_neither_state_nor_exit_code() {
    let (tree, file) = (
        Tree::applied(LINES),
        "/etc/polkit-default-privs/tests.d/a.toml",
    );
    let assert_counts = |counts: Value| {
        assert_state(&tree, "current");
        let status = status(&tree);
        assert_eq!(
            json!([status["expectations"], status["expectations_failed"]]),
            counts
        );
    };
    assert_counts(json!([0, 0]));
    tree.privs(&["status"]).stdout_lacks("Expectations");

    let expect =
        |user| format!("[[expect]]\naction = \"*.format\"\nuser = \"{user}\"\nresult = \"no\"\n");
    tree.write(
        file,
        format!("version = 2\n{}{}", expect("guest"), expect("plain")),
    );
    assert_counts(json!([2, 0]));
    let grant =
        "polkit.addRule(function (a, subject) { if (subject.user == 'guest') return 'yes'; });";
    tree.rules("10-vendor.rules", grant);
    assert_counts(json!([2, 1]));
    tree.privs(&["status"]).stdout_has("1 of 2 fail");
    metrics(&tree).stdout_has("_expectations_failed 1\n");

    tree.write(file, "version =");
    assert_counts(json!([null, null]));
    metrics(&tree)
        .stdout_has("_expectations_valid 0\n")
        .stdout_lacks("_expectations_failed")
        .stderr_has("a.toml");
}

#[test]
fn on_polkit_0_105_no_profile_is_effective_and_a_push_fails() {
    let tree = Tree::applied(LINES);
    tree.privs(&["status", "--polkit-version=0.105"]).exits(3);
    tree.set_polkit("0.105");
    assert_state(&tree, "ineffective");
    tree.privs(&["status"]).stdout_has("Upgrade polkit");
    let before = tree.snapshot();
    for flag in ["--quiet", "--dry-run", "--force", "--polkit-version=122"] {
        tree.privs(&["push", "--profile=restrictive", flag])
            .exits(1)
            .stderr_has("polkit 0.105 reads no rules files");
    }
    tree.assert_unchanged(&before);
    assert_state(tree.remove(GENERATED), "ineffective");
}

#[test]
fn a_change_to_any_input_is_stale() {
    for (path, line) in [
        (LOCAL, "org.example.new no\n"),
        (
            "/etc/polkit-default-privs/local.d/a.local",
            "org.example.new no\n",
        ),
        ("/etc/polkit-default-privs.standard", "org.example.new no\n"),
        (
            "/etc/polkit-default-privs.d/package",
            "org.example.new no\n",
        ),
        (SYSCONFIG, "POLKIT_DEFAULT_PRIVS=restrictive\n"),
    ] {
        let tree = Tree::applied(LINES);
        let before = status(&tree);
        assert_state(tree.append(path, line), "stale");
        assert_eq!(status(&tree)["installed_digest"], before["digest"]);
        assert_ne!(status(&tree)["digest"], before["digest"]);
    }
}

#[test]
fn a_change_to_the_generated_file_is_edited_even_if_the_inputs_changed_too() {
    let edits: [fn(&Tree) -> &Tree; 6] = [
        |tree| tree.write(GENERATED, tree.read(GENERATED).replace("'no'", "'yes'")),
        |tree| tree.append(GENERATED, "\n"),
        |tree| tree.write(GENERATED, tree.read(GENERATED).split_once('\n').unwrap().1),
        |tree| tree.write(GENERATED, ""),
        |tree| tree.chmod(GENERATED, 0o600),
        |tree| tree.remove(GENERATED).symlink(GENERATED, "/dev/null"),
    ];
    for edit in edits {
        let tree = Tree::applied(LINES);
        assert_state(edit(&tree), "edited");
        assert_state(tree.append(LOCAL, "org.example.new no\n"), "edited");
    }
}

#[test]
fn a_removed_file_is_missing() {
    let tree = Tree::applied(LINES);
    assert_state(tree.remove(GENERATED), "missing");
    assert_eq!(status(&tree)["installed_digest"], Value::Null);
}

#[test]
fn broken_inputs_are_an_error_and_still_give_metrics() {
    let tree = Tree::applied(LINES);
    tree.append(LOCAL, "org.example.new yse\n");
    tree.privs(&["status", "--format=json"])
        .exits(1)
        .prints("")
        .stderr_has(&format!("{LOCAL}:4"));
    metrics(&tree)
        .exits(1)
        .stdout_has("polkit_default_privs_valid 0\n")
        .stdout_has("_state{state=\"current\"} 0\n");
}

#[test]
fn the_digest_depends_on_the_policy_and_not_on_layout_files_encoding_or_host() {
    let digest = status(&Tree::applied(LINES))["digest"].clone();
    let profile = Tree::example().read("/etc/polkit-default-privs.standard");
    let (first, rest) = LINES.split_once('\n').unwrap();

    let directory_layout = Tree::empty();
    directory_layout
        .write("/usr/etc/polkit-default-privs/profiles/standard", &profile)
        .write("/etc/polkit-default-privs/local.d/a.local", first)
        .write("/etc/polkit-default-privs/local", rest);
    assert_eq!(status(&directory_layout)["digest"], digest);

    let own_profile = Tree::empty();
    own_profile
        .select_profiles("site")
        .write(
            "/etc/polkit-default-privs/site",
            "org.example.disks.format yes\n",
        )
        .write(
            LOCAL,
            format!("{LINES}{profile}").replace(" no\n", "\tno:no:no\n"),
        );
    assert_eq!(status(&own_profile)["digest"], digest);

    let tree = Tree::applied(LINES);
    for form in saved_forms(&format!("# Büro\n\n{LINES}")) {
        assert_state(tree.write(LOCAL, form), "current");
    }
    tree.write(LOCAL, LINES.replace("wheel", "staff"));
    assert_ne!(status(&tree)["digest"], digest);
}

#[test]
#[ignore = "needs root and prometheus-node-exporter"]
fn the_node_exporter_serves_the_metrics() {
    isolated(|| {
        const ADDRESS: &str = "127.0.0.1:9100";
        let tree = Tree::example();
        tree.write(SYSCONFIG, r#"POLKIT_DEFAULT_PRIVS='standard a"b\c'"#);
        tree.write("/textfiles/polkit.prom", metrics(&tree).exits(3).stdout);

        Run::of(Command::new("ip").args(["link", "set", "lo", "up"])).succeeds();
        let _exporter = Process::spawn(
            Command::new("prometheus-node-exporter")
                .args(["--collector.disable-defaults", "--collector.textfile"])
                .args(["--web.listen-address", ADDRESS])
                .arg("--collector.textfile.directory")
                .arg(tree.path("/textfiles"))
                .stderr(Stdio::null()),
        );
        wait_until("the exporter", || TcpStream::connect(ADDRESS).is_ok());
        let (mut stream, mut page) = (TcpStream::connect(ADDRESS).unwrap(), String::new());
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut page).unwrap();
        for sample in [
            "node_textfile_scrape_error 0",
            "polkit_default_privs_valid 1",
            "polkit_default_privs_state{state=\"missing\"} 1",
            r#"profiles="standard a\"b\\c"} 1"#,
        ] {
            assert!(page.contains(sample), "no {sample} in\n{page}");
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_current_file_that_polkitd_cannot_read_is_warned_of() {
    let tree = Tree::new();
    tree.write(LOCAL, LINES).privs(&["apply"]).succeeds();
    tree.privs(&["status"]).succeeds().stderr_is_empty();
    tree.chmod("/etc/polkit-1/rules.d", 0o700)
        .privs(&["status"])
        .succeeds()
        .stderr_has("chgrp polkitd");
}
