//! A case for each example in pklocalauthority(8), and for each thing it says about order.
//! Debian keeps that text in pkla-check-authorization(8) and pkla-admin-identities(8).

use std::collections::BTreeSet;
use std::fs;

use crate::compare::{ACTION, DEFAULTS, agreed, rule};
use crate::local_authority::{ADMINS, ETC, SITE, VAR, pkla_host};
use crate::support::pkla::entry;
use crate::support::polkitd::{isolated, reads_rules};
use crate::support::{Action, Table, Tree};

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn directories_sort_together_and_etc_wins_a_tie() {
    isolated(|| {
        let tree = pkla_host();
        let latest_first = [
            (format!("{ETC}/55-firm.d/10-tool.pkla"), "yes"),
            (format!("{VAR}/55-firm.d/10-tool.pkla"), "no"),
            (format!("{ETC}/10-vendor.d/01-reseller.pkla"), "auth_self"),
            (format!("{VAR}/10-vendor.d/10-desktop.pkla"), "auth_admin"),
        ];
        for (path, word) in &latest_first {
            tree.write(path, entry("only", "unix-user:plain", ACTION, word));
        }
        for (path, word) in &latest_first {
            assert_eq!(agreed(&tree).triple(ACTION, "plain"), *word);
            tree.remove(path);
        }
    });
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn within_a_directory_the_later_file_and_entry_win_but_on_0_105_the_inodes_decide() {
    isolated(|| {
        let staff = |name, word| entry(name, "unix-group:staff", ACTION, word);
        let entries = staff("z", "auth_admin") + &staff("a", "yes");
        for other in [
            staff("only", "no"),
            entry("other", "unix-user:x", "x", "no"),
        ] {
            let tree = pkla_host();
            let paths = ["B", "a"].map(|name| format!("{ETC}/50-local.d/{name}.pkla"));
            let mut answers = BTreeSet::new();
            for _ in 0..2 {
                // Writing keeps a file's inode, so the second round has them the other way round.
                tree.write(&paths[0], &other).write(&paths[1], &entries);
                answers.insert(agreed(&tree).triple(ACTION, "plain"));
                let [one, two] = paths.each_ref().map(|path| tree.path(path));
                for (from, to) in [
                    (&one, &tree.path("/x")),
                    (&two, &one),
                    (&tree.path("/x"), &two),
                ] {
                    fs::rename(from, to).unwrap();
                }
            }
            match reads_rules() {
                true => assert_eq!(Vec::from_iter(answers), ["yes"]),
                false => {
                    assert_eq!(answers.len(), 2, "{answers:?}");
                    let ours = Table::of_matrix(&tree, &["plain"], &[]).unwrap();
                    assert_eq!(ours.triple(ACTION, "plain"), "undetermined");
                }
            }
        }
    });
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn a_user_beats_a_group_and_a_group_the_default_wherever_they_stand() {
    isolated(|| {
        let tree = pkla_host();
        let entries = [
            entry("user", "unix-user:plain", ACTION, "yes"),
            entry("group", "unix-group:staff", ACTION, "auth_admin"),
            entry("rest", "default", ACTION, "no"),
        ];
        let table = agreed(tree.write(SITE, entries.concat()));
        let triples = ["plain", "guest", "netop"].map(|user| table.triple(ACTION, user));
        assert_eq!(triples, ["yes", "auth_admin", "no"]);
    });
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn staff_is_granted_a_product_and_then_some_of_them_are_excepted() {
    isolated(|| {
        let tree = pkla_host();
        tree.write(
            SITE,
            entry("staff", "unix-group:staff", "org.example.*", "no:no:yes"),
        );
        assert_eq!(agreed(&tree).triple(ACTION, "guest"), "no:no:yes");

        let excepted = "unix-user:guest;unix-user:netop";
        tree.append(
            SITE,
            entry("but", excepted, "org.example.*", "no:no:auth_admin"),
        );
        let table = agreed(&tree);
        assert_eq!(table.triple(ACTION, "plain"), "no:no:yes");
        assert_eq!(table.triple(ACTION, "guest"), "no:no:auth_admin");
        assert_eq!(table.triple(ACTION, "admin"), DEFAULTS);
    });
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn the_default_identity_overrides_the_actions_defaults() {
    isolated(|| {
        let tree = pkla_host();
        tree.write(SITE, entry("closed", "default", "org.example.*", "no"));
        assert_eq!(agreed(&tree).triple(ACTION, "admin"), "no");
    });
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn user_names_take_globs_and_netgroups_do_not() {
    isolated(|| {
        let tree = pkla_host();
        tree.add_netgroup("night", &["guest"])
            .add_netgroup("day", &["plain"]);
        let identities = "unix-user:*admin;unix-netgroup:night;unix-netgroup:d*";
        let table = agreed(tree.write(SITE, entry("only", identities, ACTION, "yes")));
        let triples = ["backup-admin", "guest", "plain"].map(|user| table.triple(ACTION, user));
        assert_eq!(triples, ["yes", "yes", DEFAULTS]);
    });
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn entries_are_consulted_at_one_point_among_the_rules_files() {
    isolated(|| {
        let tree = pkla_host();
        tree.write(SITE, entry("only", "unix-group:staff", ACTION, "yes"));
        tree.rules(
            "48-early.rules",
            rule("if (subject.user === 'guest') return 'no';"),
        );
        tree.rules("50-late.rules", rule("return 'auth_admin';"));
        let table = agreed(&tree);
        let triples = ["guest", "plain", "netop"].map(|user| table.triple(ACTION, user));
        assert_eq!(triples, ["no", "yes", "auth_admin"]);
    });
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn the_last_configuration_file_names_the_administrators() {
    isolated(|| {
        let tree = Tree::new();
        tree.install_pkla()
            .declare(&[Action::new(ACTION, "auth_admin")]);
        let files = [
            ("50-vendor", "unix-user:0", "root"),
            ("60-desktop", "unix-group:staff", "guest,plain"),
            ("99-mine", "unix-user:netop;unix-user:guest", "guest,netop"),
        ];
        for (name, identities, who) in files {
            let text = format!("[Configuration]\nAdminIdentities={identities}\n");
            tree.write(&format!("{ADMINS}/{name}.conf"), text);
            assert_eq!(agreed(&tree).who(ACTION, "admin"), who);
        }
    });
}
