//! `polkit.spawn`, which we run only under `--allow-spawn`.

use crate::compare::{ACTION, Comparison, DEFAULTS, host, rule};
use crate::support::polkitd::isolated;

const SPAWNING: Comparison = Comparison {
    users: &["plain", "guest"],
    flags: &["--allow-spawn"],
};

#[test]
#[ignore = "needs root and polkitd"]
fn a_helper_decides_by_its_exit_status() {
    isolated(|| {
        let tree = host();
        let body = "try { polkit.spawn(['/usr/bin/test', subject.user, '=', 'plain']); }
                    catch (refusal) { return polkit.Result.AUTH_ADMIN; }
                    return polkit.Result.YES;";
        let table = SPAWNING
            .run(tree.rules("50-site.rules", rule(body)))
            .unwrap();
        assert_eq!(table.triple(ACTION, "plain"), "yes");
        assert_eq!(table.triple(ACTION, "guest"), "auth_admin");
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn odd_calls_and_odd_helpers_have_the_same_effect() {
    let arguments = [
        "['/bin/echo', '-n', 'yes']",
        "['/bin/echo', 'yes']",
        "['printf', 'yes']",
        "['/usr/bin/printf', 'yes\\\\0no']",
        "['/usr/bin/printf', 'yes\\0no']",
        "['/usr/bin/printf', { toString: function () { return 'yes'; } }]",
        "['/usr/bin/test', 1, '=', '1']",
        "['/usr/bin/test', null, '=', 'null']",
        "['/bin/true']",
        "['/bin/false']",
        "['/bin/absent']",
        "['/etc/passwd']",
        "['']",
        "'/bin/true'",
        "{ 0: '/bin/true', length: 1 }",
        "",
        "['/bin/sh', '-c', 'printf yes; echo noise >&2']",
        "['/bin/sh', '-c', 'printf yes; exit 3']",
        "['/bin/sh', '-c', 'printf yes; kill $$']",
        "['/bin/sh', '-c', '[ $(id -u) != 0 ] && printf yes']",
    ];
    SPAWNING.each(&arguments, |tree, arguments| {
        let body = format!(
            "try {{ return polkit.spawn({arguments}); }} catch (error) {{ return 'auth_admin'; }}"
        );
        tree.rules("10-case.rules", rule(&body));
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn a_helper_can_run_while_a_file_loads() {
    isolated(|| {
        let tree = host();
        tree.rules(
            "10-load.rules",
            "var trusted = polkit.spawn(['/bin/echo', 'guest']).trim();",
        );
        tree.rules(
            "20-use.rules",
            rule("if (subject.user === trusted) return 'yes';"),
        );
        let table = SPAWNING.run(&tree).unwrap();
        assert_eq!(table.triple(ACTION, "guest"), "yes");
        assert_eq!(table.triple(ACTION, "plain"), DEFAULTS);
    });
}

#[test]
#[ignore = "needs root and polkitd, and takes 20 s"]
fn a_slow_helper_is_given_up_with_an_exception() {
    isolated(|| {
        let tree = host();
        let body = "if (subject.user !== 'plain' || !subject.local || !subject.active) return 'no';
                    try { polkit.spawn(['/bin/sleep', '13']); } catch (error) { return 'yes'; }";
        let table = SPAWNING
            .run(tree.rules("10-case.rules", rule(body)))
            .unwrap();
        assert_eq!(table.triple(ACTION, "plain"), "no:no:yes");
    });
}
