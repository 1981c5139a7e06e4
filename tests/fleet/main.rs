//! Many hosts: `push`, drift, and the Ansible collection, which the real ansible-core runs against
//! trees that stand for hosts.

mod controller;
mod directory;
mod drift;
mod hosts;
mod install;
mod push;
mod selinux;
mod sshd;
#[path = "../support/mod.rs"]
mod support;

use serde_json::{Value, json};

use controller::{Controller, hosts_with};
use hosts::{BY_HAND, MOUNT};
use sshd::Sshd;
use support::polkitd::{Daemon, Session, isolated, wait_until};
use support::{GENERATED, LOCAL, Run, Snapshot, Tree, saved_forms};

const DROP_INS: &str = "/etc/polkit-default-privs/local.d";
const NO_HOST: [&str; 0] = [];

fn snapshots(trees: &[Tree]) -> Vec<Snapshot> {
    trees.iter().map(Tree::snapshot).collect()
}

#[track_caller]
fn assert_unchanged(trees: &[Tree], before: &[Snapshot]) {
    for (tree, before) in trees.iter().zip(before) {
        tree.assert_unchanged(before);
    }
}

/// The example's drop-in, another profile, and one more drop-in with `line`.
fn with_line(line: &str) -> Value {
    json!({
        "polkit_privs_profile": "restrictive",
        "polkit_privs_drop_ins": [
            { "src": "{{ inventory_dir }}/files/50-disks.local" },
            { "name": "60-more.local", "content": format!("{line}\n") },
        ],
    })
}

#[test]
#[ignore = "needs root, Ansible, sshd, polkitd and the Debian tree"]
fn five_hosts_take_a_push_once_and_refuse_a_bad_one_whole() {
    isolated(|| {
        let names = ["bare", "debian", "remote", "sle", "tumbleweed"];
        let trees = [
            hosts::bare(),
            Tree::debian(),
            Tree::debian(),
            hosts::sle(),
            hosts::tumbleweed(),
        ];
        let [bare, debian, remote, _, tumbleweed] = &trees;
        let (sshd, mut controller) = (Sshd::start(), Controller::new());
        for (name, tree) in names.into_iter().zip(&trees) {
            match name {
                "remote" => controller.add("canary", name, tree, sshd.variables()),
                _ => controller.add("others", name, tree, json!({})),
            }
        }
        let before = snapshots(&trees);

        let preview = controller
            .rollout(json!({}), &["--check", "--diff"])
            .succeeds()
            .stdout_has("+org.freedesktop.udisks2.*  no:inherit:inherit")
            .stdout_has("->  no  for everyone (remote)");
        assert_eq!(hosts_with("changed", &preview), names, "{preview}");
        assert_unchanged(&trees, &before);

        let first = controller.rollout(json!({}), &[]).succeeds();
        assert_eq!(hosts_with("changed", &first), names, "{first}");
        assert!(sshd.has_let_root_in());
        for tree in &trees {
            assert_eq!(tree.state(), "current");
            assert!(tree.triple(MOUNT, "plain").starts_with("no:"));
        }
        assert_eq!(bare.read(GENERATED), debian.read(GENERATED));

        let pushed = snapshots(&trees);
        let second = controller.rollout(json!({}), &[]).succeeds();
        assert_eq!(hosts_with("changed", &second), NO_HOST, "{second}");
        assert_unchanged(&trees, &pushed);

        // The rollout stops at its trial; the role alone shows that each host also refuses for real.
        for (values, cause) in [
            ("yse", "local.d/60-more.local:1"),
            ("yes", "Nobody mounts disks over SSH"),
        ] {
            let variables = with_line(&format!("{MOUNT} {values}"));
            let by_role = controller.play("role.yml", &["-e", &variables.to_string()]);
            for run in [by_role, controller.rollout(variables, &[])] {
                let run = run.exits(2).stdout_has(cause);
                assert_eq!(hosts_with("failed", &run), names, "{run}");
                assert_unchanged(&trees, &pushed);
            }
        }

        let renamed = json!({ "polkit_privs_drop_ins": [
            { "name": "51-disks.local", "content": "org.freedesktop.udisks2.* no:no:auth_admin" },
        ]});
        controller
            .play("role.yml", &["-e", &renamed.to_string()])
            .succeeds();
        for tree in &trees {
            assert!(!tree.exists(&format!("{DROP_INS}/50-disks.local")));
        }
        assert!(tumbleweed.exists(BY_HAND));

        drop(sshd);
        let polkitd = Daemon::polkitd(remote);
        assert_eq!(polkitd.triple(MOUNT, "plain"), "no:no:auth_admin");
    });
}

#[test]
#[ignore = "needs Ansible"]
fn a_rollout_stops_at_a_host_that_would_refuse_and_at_a_canary_that_fails() {
    let trees = [hosts::bare(), hosts::bare(), hosts::bare()];
    let [_, canary, odd] = &trees;
    let mut controller = Controller::new();
    controller.add("others", "first", &trees[0], json!({}));
    controller.add("canary", "yellow", canary, json!({}));
    controller.add("others", "odd", odd, json!({}));

    odd.write(LOCAL, format!("{MOUNT} yes\n"));
    let before = snapshots(&trees);
    let run = controller.rollout(json!({}), &[]).exits(2);
    assert_eq!(hosts_with("failed", &run), ["odd"], "{run}");
    assert_unchanged(&trees, &before);
    odd.remove(LOCAL);

    // Only a real run takes the lock, so this gets past the trial.
    canary.mkdir("/etc/.polkit-default-privs.lock");
    let before = snapshots(&trees);
    let run = controller.rollout(json!({}), &[]).exits(2);
    let run = run.stdout_has("PLAY [Change the canaries");
    assert_eq!(hosts_with("failed", &run), ["yellow"], "{run}");
    assert_eq!(hosts_with("changed", &run), NO_HOST, "{run}");
    assert_unchanged(&trees, &before);
}

#[test]
#[ignore = "needs Ansible"]
fn a_variable_that_cannot_be_worked_out_is_not_taken_as_omitted() {
    let (tree, mut controller) = (hosts::bare(), Controller::new());
    controller.add("canary", "host", &tree, json!({}));
    let before = tree.snapshot();
    let variables = json!({ "polkit_privs_profile": "{{ misspelt }}" });
    controller
        .rollout(variables, &[])
        .exits(2)
        .stdout_has("misspelt");
    tree.assert_unchanged(&before);
}

#[test]
#[ignore = "needs Ansible"]
fn the_module_sends_files_unchanged_and_refuses_doubtful_ones() {
    let (tree, mut controller) = (hosts::bare(), Controller::new());
    controller.add("all", "host", &tree, json!({}));
    let line = format!("{MOUNT} no\n");
    let forms = saved_forms(&line);
    let wide = forms.iter().find(|form| form.contains(&0)).unwrap();
    let password = "--vault-password-file=password";
    controller
        .files
        .write("files/wide.local", wide)
        .write("files/vaulted", &line)
        .write("password", "for this test");
    let mut vault = controller.tool("ansible-vault");
    Run::of(vault.args(["encrypt", password, "files/vaulted"])).succeeds();

    controller
        .play("module.yml", &[password])
        .succeeds()
        .stdout_has("+# Büro \\x1b[2J");
    let installed = |name| tree.read_bytes(&format!("{DROP_INS}/{name}.local"));
    assert_eq!(installed("wide"), *wide);
    assert_eq!(installed("vaulted"), line.as_bytes());
    assert_eq!(installed("text"), "# Büro \x1b[2J\n".as_bytes());
    assert_eq!(installed("empty"), b"");

    for module in ["push", "status_facts"] {
        let name = format!("polkit_default_privs.fleet.{module}");
        let manual = Run::of(controller.tool("ansible-doc").arg(name));
        manual.succeeds().stdout_has("executable");
    }
}

#[test]
#[ignore = "needs Ansible"]
fn facts_carry_the_status_of_sound_drifted_and_broken_hosts() {
    let names = ["current", "stale", "edited", "error"];
    let (trees, mut controller) = (names.map(|_| Tree::applied("")), Controller::new());
    for (name, tree) in names.into_iter().zip(&trees) {
        controller.add("all", name, tree, json!({}));
    }
    trees[1].append(LOCAL, "org.example.new no\n");
    trees[2].append(GENERATED, "// mine\n");
    trees[3].append(LOCAL, "org.example.new yse\n");
    controller.play("facts.yml", &[]).succeeds();
    for (name, tree) in names.into_iter().zip(&trees) {
        let saved = controller.files.read(&format!("{name}.json"));
        let facts: Value = serde_json::from_str(&saved).unwrap();
        assert_eq!(facts["state"], name);
        match tree.privs(&["status", "--format=json"]) {
            run if name == "error" => assert_eq!(facts["reason"], run.stderr.trim()),
            run => assert_eq!(facts, run.json()),
        }
    }
}

#[test]
#[ignore = "needs root, Ansible and polkitd"]
fn without_a_root_the_running_polkitd_follows_a_push() {
    isolated(|| {
        let (tree, mut controller) = (hosts::bare(), Controller::new());
        controller.add(
            "canary",
            "host",
            &tree,
            json!({ "polkit_privs_root": null }),
        );
        // polkitd watches only the directories that are there when it starts.
        tree.mkdir("/etc/polkit-1/rules.d");
        // From here on, /etc is this test's own.
        let polkitd = Daemon::polkitd(&tree);
        let remote = || polkitd.ask(MOUNT, "plain", Session::Remote);
        assert_eq!(remote().result, "auth_admin");
        controller.rollout(json!({}), &[]).succeeds();
        wait_until("polkitd to reload", || remote().result == "no");
    });
}
