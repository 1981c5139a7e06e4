//! Getting the program and the files to a host with the shipped playbook.

use std::process::Command;

use serde_json::json;

use crate::controller::{Controller, hosts_with};
use crate::hosts::{self, MOUNT};
use crate::support::{Run, Tree, program};

const PROGRAM: &str = "/usr/bin/polkit-privs";

const SPEC: &str = "Name: polkit-privs\nVersion: 1\nRelease: 1\nSummary: -\nLicense: MIT\n\
    BuildArch: noarch\nAutoReq: no\n%description\n%install\ncp -a %{_topdir}/tree/usr %{buildroot}\n\
    %files\n/usr/bin/*\n";
const CONTROL: &str =
    "Package: polkit-default-privs\nVersion: 1\nArchitecture: all\nMaintainer: -\nDescription: -\n";

/// Writes `files/ours.deb` and `files/ours.rpm`, whose one file starts the program under test.
/// The `packaging` suite has the real packages.
fn add_stand_in_packages(files: &Tree) {
    let (work, wrapper) = (Tree::empty(), format!("/tree{PROGRAM}"));
    let script = format!(
        "#!/bin/sh\nexec '{}' \"$@\"\n",
        program("polkit-privs").display()
    );
    work.write(&wrapper, script)
        .chmod(&wrapper, 0o755)
        .write("/tree/DEBIAN/control", CONTROL)
        .write("/ours.spec", SPEC);
    let build = r#"dpkg-deb --build tree "$0/ours.deb"
        rpmbuild -bb ours.spec -D "_topdir $PWD" -D "_dbpath $PWD" -D "_rpmdir $0" -D "_rpmfilename ours.rpm""#;
    let mut shell = Command::new("sh");
    shell.args(["-ec", build]).arg(files.path("files"));
    Run::of(shell.current_dir(work.root())).succeeds();
}

#[test]
#[ignore = "needs root, Ansible, dpkg and rpm"]
fn a_rollout_installs_the_package_of_each_hosts_kind_once() {
    let (names, trees) = (["deb", "rpm"], [hosts::bare(), hosts::bare()]);
    let base = "Package: base\nStatus: install ok installed\nVersion: 1\nArchitecture: all\n";
    trees[0]
        .write("/var/lib/dpkg/status", base)
        .write("/var/lib/dpkg/info/base.list", "")
        .mkdir("/var/lib/dpkg/updates");
    let mut controller = Controller::new();
    add_stand_in_packages(&controller.files);
    for (name, tree) in names.into_iter().zip(&trees) {
        let variables = json!({ "polkit_privs_executable": tree.path(PROGRAM) });
        controller.add("others", name, tree, variables);
    }
    let both = json!({ "polkit_privs_packages": ["ours.deb", "ours.rpm"] });

    let preview = controller.rollout(both.clone(), &["--check"]).succeeds();
    assert_eq!(hosts_with("changed", &preview), names, "{preview}");
    preview.stdout_has("the policy is not tried");
    assert!(!trees.iter().any(|tree| tree.exists(PROGRAM)));

    controller.rollout(both.clone(), &[]).succeeds();
    for tree in &trees {
        assert!(tree.triple(MOUNT, "plain").starts_with("no:"));
    }
    let again = controller
        .play("role.yml", &["-e", &both.to_string()])
        .succeeds();
    assert!(hosts_with("changed", &again).is_empty(), "{again}");

    let one = json!({ "polkit_privs_packages": ["ours.deb"] });
    let refused = controller.rollout(one, &[]).exits(2);
    assert_eq!(hosts_with("failed", &refused), ["rpm"], "{refused}");
    refused.stdout_has("needs a package that ends in .rpm");
}

#[test]
#[ignore = "needs Ansible"]
fn under_the_shipped_playbook_a_relative_src_is_never_one_of_the_collections_files() {
    let (tree, mut controller) = (hosts::bare(), Controller::new());
    controller.add("canary", "host", &tree, json!({}));
    let drop_ins = json!([{ "src": "files/50-disks.local" }, { "src": "rollout.yml" }]);
    controller
        .rollout(json!({ "polkit_privs_drop_ins": drop_ins }), &[])
        .exits(2)
        .stdout_has("cannot read rollout.yml: there is no such file");
}
