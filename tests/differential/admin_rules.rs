//! Who may authenticate, when admin rules give odd answers.

use crate::compare::{Comparison, admin_rule, rule};

#[test]
#[ignore = "needs root and polkitd"]
fn odd_lists_of_administrators_expand_alike() {
    let values = [
        "[]",
        "['']",
        "false",
        "true",
        "'unix-user:guest'",
        "missing()",
        "{ join: function () { return 'unix-user:guest'; } }",
        "['unix-user:guest,unix-user:netop']",
        "['unix-user:guest, unix-user:netop']",
        "[['unix-user:guest'], null, 7, {}]",
        "[{ toString: function () { return 'unix-user:guest'; } }]",
        "['unix-user:guest\\0,unix-user:netop']",
        "['guest']",
        "['unix-user:guest ']",
        "['unix-user:nobody-here']",
        "['unix-user:nobody-here', 'unix-user:guest', 'unix-user:guest']",
        "['unix-user:', 'unix-user:guest']",
        "['unix-user:2004', 'unix-group:27']",
        "['unix-user: 2004', 'unix-user:+2003', 'unix-user:02002']",
        "['unix-user:4294969300']",
        "['unix-user:7777']",
        "['unix-user:-1', 'unix-user:4294967295', 'unix-group:-1', 'unix-user:guest']",
        "['unix-user:9223372036854777812', 'unix-user:-4294965293', 'unix-user:-+4294965294']",
        "['unix-user:99999999999999999999', 'unix-user:guest']",
        "['unix-user:' + subject.user]",
        "['unix-user:root', 'unix-user:guest']",
        "['unix-user:*']",
        "['unix-group:']",
        "['unix-group:7777']",
        "['unix-group:nobody-here']",
        "['unix-group:plain']",
        "['unix-group:plain', 'unix-group:netop', 'unix-user:guest']",
        "['unix-group:mixed']",
        "['unix-netgroup:mixed']",
        "['unix-netgroup:nobody-here']",
        "['unix-netgroup:everyone']",
        "['unix-netgroup:']",
        "subject.local ? ['unix-user:guest'] : null",
        "action.id === 'org.example.run' && ['unix-user:guest']",
    ];
    Comparison::of(&["plain", "admin"]).each(&values, |tree, value| {
        let members = ["root", "nobody-here", "netop"];
        tree.add_group("mixed", 3000, &members)
            .add_netgroup("mixed", &members);
        tree.add_netgroup("everyone", &["", "-"]);
        tree.rules("10-case.rules", admin_rule(&format!("return {value};")));
        tree.rules("20-later.rules", admin_rule("return ['unix-user:admin'];"));
        tree.rules(
            "30-ask.rules",
            rule("if (subject.local) return 'auth_admin';"),
        );
    });
}
