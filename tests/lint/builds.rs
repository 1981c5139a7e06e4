//! Findings that depend on the release and build of the host's polkit.

use crate::report::{host, lint};
use crate::support::example::MOUNT;
use crate::support::pkla::entry;

#[test]
fn code_that_needs_spidermonkey_is_said_to_break_on_an_upgrade_and_not_to_be_broken() {
    for (source, reason) in [
        (
            "\npolkit.addRule((action, subject) => 'no');",
            "cannot parse",
        ),
        (
            "polkit.addRule(function (action) {\nif (['a'].includes(action.id)) return 'no'; });",
            "Array.prototype.includes",
        ),
    ] {
        let tree = host("");
        tree.rules("10-site.rules", source).set_polkit("0.117");
        let report = lint(tree.set_polkitd_strings(&["libmozjs-78.so.0"]));
        let found = report.one("rules-unportable", "warning");
        assert_eq!(found.line, Some(2));
        assert!(found.message.contains(reason), "{found:?}");
        assert!(found.message.contains("upgrade"), "{found:?}");
        assert!(report.findings.iter().all(|it| it.severity != "error"));

        let report = lint(tree.set_polkitd_strings(&["libduktape.so.206"]));
        report.lacks("rules-unportable");
        assert!(report.findings.iter().any(|it| it.severity == "error"));
    }
}

#[test]
fn entries_whose_order_polkit_0_105_leaves_to_inodes_are_reported() {
    let tree = host("");
    let write = |name: &str, identity, result| {
        let path = format!("/etc/polkit-1/localauthority/{name}.pkla");
        tree.write(&path, entry("only", identity, MOUNT, result));
    };
    write("50-local.d/a", "unix-group:staff", "yes");
    write("50-local.d/b", "unix-group:netdev", "no");
    write("90-mandatory.d/c", "unix-group:staff", "no");
    lint(tree.set_polkit("0.105")).lacks("pkla-order");

    write("50-local.d/b", "unix-group:st*", "no");
    let found = lint(&tree).one("pkla-order", "warning");
    assert!(found.message.contains("a.pkla:1"), "{found:?}");
    assert!(found.message.contains("inode order"), "{found:?}");
    lint(tree.set_polkit("122")).lacks("pkla-order");
}

#[test]
fn a_release_after_the_newest_known_one_gets_a_note() {
    let tree = host("");
    lint(tree.set_polkit("128")).lacks("not-checked");
    let found = lint(tree.set_polkit("129")).one("not-checked", "note");
    assert!(found.message.contains("newer than 128"), "{found:?}");
}
