//! A case for each example in polkit(8), and for each thing it says about order.
//! Its example of a helper program is in `spawn`, and its time limit in `rules`.

use crate::compare::{ACTION, DEFAULTS, admin_rule, agreed, agreed_check, host, rule};
use crate::support::polkitd::{Daemon, Session, isolated};
use crate::support::{Action, RESULTS, Tree};

#[test]
#[ignore = "needs root and polkitd"]
fn each_default_serves_its_kind_of_login() {
    isolated(|| {
        let tree = host();
        tree.declare(&RESULTS.map(|word| Action::new(&format!("all.{word}"), word)));
        tree.declare(&[Action::new("only.any", "yes::")]);
        let table = agreed(&tree);
        assert_eq!(table.triple(ACTION, "plain"), DEFAULTS);
        let service = table.answer(ACTION, "plain", Session::None);
        assert_eq!(service.result, "auth_admin_keep");
        for word in RESULTS {
            assert_eq!(table.triple(&format!("all.{word}"), "plain"), word);
        }
        assert_eq!(table.triple("only.any", "plain"), "yes:no:no");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn an_authorized_meta_action_unlocks_those_it_implies() {
    isolated(|| {
        let tree = Tree::new();
        tree.declare(&[
            Action::new("panel", "no:auth_admin:yes").implies(&["clock", "printer"]),
            Action::new("clock", "no").implies(&["timezone"]),
            Action::new("printer", "auth_self"),
            Action::new("timezone", "no"),
        ]);
        let table = agreed(&tree);
        assert_eq!(table.triple("clock", "plain"), "no:no:yes");
        assert_eq!(table.triple("printer", "plain"), "auth_self:auth_self:yes");
        assert_eq!(table.triple("timezone", "plain"), "no");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn files_run_by_name_and_etc_goes_first_on_a_tie() {
    isolated(|| {
        let tree = host();
        let files = [
            ("/etc/polkit-1/rules.d/10-site.rules", "yes"),
            ("/usr/share/polkit-1/rules.d/10-site.rules", "no"),
            ("/etc/polkit-1/rules.d/15-site.rules", "auth_self"),
            ("/usr/share/polkit-1/rules.d/20-site.rules", "auth_admin"),
        ];
        for (path, word) in files {
            tree.write(path, rule(&format!("return '{word}';")));
        }
        for (path, word) in files {
            assert_eq!(agreed(&tree).triple(ACTION, "plain"), word);
            tree.remove(path);
        }
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn rules_are_tried_in_turn_until_one_gives_a_value() {
    isolated(|| {
        let tree = host();
        let bodies = [
            "return polkit.Result.NOT_HANDLED;",
            "return null;",
            "return undefined;",
            "",
            "return polkit.Result.YES;",
            "throw new Error('never called');",
        ];
        tree.rules("50-site.rules", bodies.map(rule).concat());
        assert_eq!(agreed(&tree).triple(ACTION, "plain"), "yes");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn each_result_constant_stands_for_its_word() {
    isolated(|| {
        let tree = Tree::new();
        tree.declare(&RESULTS.map(|word| Action::new(word, DEFAULTS)));
        let body = "return polkit.Result[action.id.toUpperCase()];";
        tree.rules("50-site.rules", rule(body));
        let table = agreed(&tree);
        for word in RESULTS {
            assert_eq!(table.triple(word, "plain"), word);
        }
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn admin_rules_are_tried_in_turn_until_one_gives_a_value() {
    isolated(|| {
        let tree = Tree::new();
        tree.declare(&[Action::new(ACTION, "auth_admin")]);
        tree.add_netgroup("night", &["guest"]);
        let bodies = [
            "return null;",
            "return undefined;",
            "",
            "return ['unix-user:netop', 'unix-netgroup:night'];",
            "return ['unix-group:sudo'];",
        ];
        tree.rules("50-site.rules", bodies.map(admin_rule).concat());
        assert_eq!(agreed(&tree).who(ACTION, "plain"), "guest,netop");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn a_group_gets_one_action_and_others_keep_the_default() {
    isolated(|| {
        let tree = host();
        let body =
            format!("if (subject.isInGroup('netdev') && action.id === '{ACTION}') return 'yes';");
        let table = agreed(tree.rules("50-site.rules", rule(&body)));
        assert_eq!(table.triple(ACTION, "netop"), "yes");
        assert_eq!(table.triple(ACTION, "plain"), DEFAULTS);
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn the_members_of_a_group_are_made_administrators() {
    isolated(|| {
        let tree = Tree::new();
        tree.declare(&[Action::new(ACTION, "auth_admin")]);
        assert_eq!(agreed(&tree).who(ACTION, "plain"), "root");
        tree.rules("50-site.rules", admin_rule("return ['unix-group:wheel'];"));
        assert_eq!(agreed(&tree).who(ACTION, "plain"), "admin,backup-admin");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn a_family_of_actions_is_closed_to_a_group_and_costs_others_their_password() {
    isolated(|| {
        let tree = host();
        tree.declare(&[Action::new("org.example.host.rename", "auth_admin")]);
        let body = "if (action.id.indexOf('org.example.host.') !== 0) return null;
                    return subject.isInGroup('staff') ? 'no' : 'auth_self_keep';";
        let table = agreed(tree.rules("50-site.rules", rule(body)));
        assert_eq!(table.triple("org.example.host.rename", "guest"), "no");
        let others = table.triple("org.example.host.rename", "netop");
        assert_eq!(others, "auth_self_keep");
        assert_eq!(table.triple(ACTION, "guest"), DEFAULTS);
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn a_rule_decides_by_the_program_that_is_to_run() {
    isolated(|| {
        let tree = host();
        let body = "return action.lookup('program') === '/bin/less' ? 'auth_admin' : null;";
        tree.rules("50-site.rules", rule(body));
        let check = |details| agreed_check(&tree, ACTION, "plain", details);
        assert_eq!(check(&[("program", "/bin/less")]), "auth_admin");
        assert_eq!(check(&[("program", "/bin/sh")]), "auth_self");
        assert_eq!(check(&[]), "auth_self");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn a_rule_decides_by_two_details_and_a_group() {
    isolated(|| {
        let tree = host();
        let body = "var drive = action.lookup('drive.vendor') + '/' + action.lookup('drive.model');
                    if (drive === 'Example/X1' && subject.isInGroup('staff')) return 'yes';";
        tree.rules("50-site.rules", rule(body));
        let check = |user, model| {
            let details = [("drive.vendor", "Example"), ("drive.model", model)];
            agreed_check(&tree, ACTION, user, &details)
        };
        assert_eq!(check("plain", "X1"), "yes");
        assert_eq!(check("plain", "X2"), "auth_self");
        assert_eq!(check("netop", "X1"), "auth_self");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn a_logged_action_reads_the_same_in_both() {
    isolated(|| {
        let tree = host();
        tree.rules("50-site.rules", rule("polkit.log('asked: ' + action);"));
        let line = format!("asked: [Action id='{ACTION}' program='/bin/sh']");
        let polkitd = Daemon::polkitd(&tree);
        polkitd.ask_with(ACTION, "plain", Session::Active, &[("program", "/bin/sh")]);
        assert!(polkitd.log().contains(&line));
        tree.privs(&[
            "explain",
            ACTION,
            "--user=plain",
            "--session=active",
            "--detail=program=/bin/sh",
        ])
        .stdout_has(&line)
        .stdout_has("50-site.rules:2");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn a_rule_tells_logins_apart_by_seat_session_local_and_active() {
    isolated(|| {
        let tree = Tree::new();
        let attributes = ["seat", "session", "local", "active", "pid"];
        tree.declare(&attributes.map(|name| Action::new(name, DEFAULTS)));
        let body = "return subject[action.id] ? 'yes' : 'no';";
        let table = agreed(tree.rules("50-site.rules", rule(body)));
        let triples = attributes.map(|name| table.triple(name, "plain"));
        assert_eq!(
            triples,
            ["no:yes:yes", "yes", "no:yes:yes", "yes:no:yes", "yes"]
        );
    });
}
