//! Odd account files, which polkitd reads through the C library.

use std::process::Command;

use crate::compare::{Comparison, PLAIN, admin_rule, agreed, host, rule};
use crate::support::polkitd::{Daemon, isolated, polkit_version};
use crate::support::{Action, Run, Tree, program};

/// Makes the outcome of `test`, and the users that `identity` stands for, show in the answers.
fn observe(tree: &Tree, test: &str, identity: &str) {
    tree.declare(&[Action::new("org.example.administer", "auth_admin")]);
    let body = format!("if (action.id === 'org.example.run' && ({test})) return 'yes';");
    let admins = admin_rule(&format!("return ['{identity}'];"));
    tree.rules("10-observe.rules", rule(&body) + &admins);
}

#[test]
#[ignore = "needs root and polkitd"]
fn odd_group_files_give_the_same_members() {
    let lines = [
        "crew:x:3000:guest,plain,\n",
        "crew:x:3000:guest, plain\n",
        "crew:x:3000:plain ,guest\n",
        "crew:x:3000:guest,plain\r\n",
        "crew:x:3000:guest,plain",
        "crew:x:3000:guest,plain:extra\n",
        "crew:x:3000:guest,Plain\n",
        "crew:x:3000:guest,2001\n",
        "crew:x:3000\n",
        "crew:x::plain\n",
        "crew:x:many:plain\n",
        "crew:x: 3000:plain\n",
        "  crew:x:3000:plain\n",
        "#crew:x:3000:plain\n",
        "#crew:x:3000:plain\ncrew:x:3000:guest\n",
        "+crew:x:3000:plain\ncrew:x:3000:guest\n",
        "crew:x:3000:guest,\u{a0}plain\n",
        "\n# note\nbroken\ncrew:x:3000:plain\n",
        "crew:x:3000:guest\ncrew:x:3000:plain\n",
        "crew:x:3000:guest\ncrew:x:3001:plain\n",
        "other:x:3000:guest\ncrew:x:3000:plain\n",
        "crew:x:3000:guest\nother:x:3000:plain\n",
        "crew:x:2001:\n",
        "+:::\ncrew:x:3000:plain\n",
    ];
    PLAIN.each(&lines, |tree, lines| {
        tree.append("/etc/group", lines);
        observe(tree, "subject.isInGroup('crew')", "unix-group:crew");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn odd_passwd_files_give_the_same_subjects() {
    let cases = [
        (
            "odd:x:3000:3999::/:/bin/sh\n",
            "subject.groups.join() === '3999'",
        ),
        (
            "odd:x:3000:27::/:/bin/sh\n",
            "subject.groups.join() === 'sudo'",
        ),
        ("odd:x:3000:0::/:/bin/sh\n", "subject.isInGroup('root')"),
        ("odd:x:3000:27\n", "subject.isInGroup('sudo')"),
        (
            "  odd:x:3000:27::/:/bin/sh\r\n",
            "subject.isInGroup('sudo')",
        ),
        (
            "odd:x:3000:27::/:\nodd:x:3001:2103::/:\n",
            "subject.isInGroup('sudo')",
        ),
        (
            "odd:x:bad:27::/:\nodd:x:3001:2103::/:\n",
            "subject.isInGroup('sudo')",
        ),
        ("odd:x:2002:2103::/:/bin/sh\n", "subject.user === 'admin'"),
        ("odd:x:2002:2103::/:/bin/sh\n", "subject.isInGroup('staff')"),
        ("odd:x:2000000000:27::/:/bin/sh\n", "subject.user === 'odd'"),
    ];
    Comparison::of(&["odd"]).each(&cases, |tree, (lines, test)| {
        tree.append("/etc/passwd", lines);
        observe(tree, test, "unix-group:sudo");
        tree.rules("20-ask.rules", rule("return 'auth_admin';"));
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn a_user_in_very_many_groups_has_the_same_groups() {
    PLAIN.each(&[510, 511], |tree, count| {
        let groups: String = (0..*count)
            .map(|n| format!("g{n}:x:{}:plain\n", 5000 + n))
            .collect();
        tree.append("/etc/group", groups);
        observe(tree, "subject.isInGroup('staff')", "unix-group:staff");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn odd_netgroup_files_give_the_same_members() {
    let files = [
        "crew (host,plain,domain)\n",
        "crew (-,plain,-)\n",
        "crew (,,)\n",
        "crew (host,-,)\n",
        "crew ( , plain , )\n",
        "crew\t(,guest,)(,plain,)\n",
        "crew (,guest,) \\\n  (,plain,)\n",
        "crew (,guest,) # (,plain,)\n",
        "crew (,guest,),(,plain,)\n",
        "crew (,Plain,)\n",
        "crew (,plain)\n",
        "crew (,guest) (,guest,) (,plain,)\n",
        "crew\\\n (,plain,)\n",
        "crew #inner\n#inner (,plain,)\n",
        "crew (,guest,) (,plain,\n",
        "crew (,plain,)",
        "crew (,guest,) (,plain,)\r\n",
        "crew inner\ninner (,plain,)\n",
        "crew inner (,guest,)\ninner crew (,plain,)\n",
        "crew plain\n",
        "crew (,guest,)\ncrew (,plain,)\n",
        "crew\ncrew (,plain,)\n",
        "crewmen (,plain,)\n",
        " crew (,plain,)\n",
        "# crew (,plain,)\n",
        "other (,guest,) \\\ncrew (,plain,)\n",
    ];
    PLAIN.each(&files, |tree, file| {
        tree.write("/etc/netgroup", file);
        observe(tree, "subject.isInNetGroup('crew')", "unix-netgroup:crew");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn the_name_service_gives_what_the_files_give() {
    isolated(|| {
        let tree = host();
        let crowd: Vec<_> = (0..3000).map(|n| format!("member{n}")).collect();
        tree.add_group("crowd", 3000, &[&crowd.join(","), "guest"])
            .add_netgroup("inner", &["netop", "-"])
            .append("/etc/netgroup", "crew inner (,admin,)\n");
        let test = "subject.isInGroup('crowd') || subject.isInNetGroup('inner')";
        observe(&tree, test, "unix-netgroup:crew,unix-group:crowd");
        assert_eq!(
            agreed(&tree).who("org.example.administer", "plain"),
            "admin,guest,netop"
        );
        let args = [
            "matrix",
            "--format=tsv",
            "--polkit-version",
            polkit_version(),
        ];
        let from_files = tree.privs(&args).succeeds().stdout;
        // The daemon's mounts make the tree the running system.
        let _polkitd = Daemon::polkitd(&tree);
        Run::of(Command::new(program("polkit-privs")).args(args))
            .succeeds()
            .prints(&from_files);
    });
}
