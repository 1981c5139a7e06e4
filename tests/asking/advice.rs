//! The lines that `explain` and the help texts offer.

use serde_json::Value;

use crate::rule;
use crate::support::example::{FORMAT, MOUNT};
use crate::support::{Action, LOCAL, Tree};

const UNITS: &str = "org.freedesktop.systemd1.manage-units";
const UNIT_FILES: &str = "org.freedesktop.systemd1.manage-unit-files";
const EXEC: &str = "org.freedesktop.policykit.exec";
const ASKER: [&str; 4] = ["--user", "plain", "--session", "remote"];

fn host(local: &str) -> Tree {
    let tree = Tree::applied(local);
    tree.declare(&[
        Action::new(UNITS, "auth_admin"),
        Action::new(UNIT_FILES, "auth_admin").implies(&[UNITS]),
        Action::new(EXEC, "auth_admin"),
        Action::new("org.example.manage", "auth_admin").implies(&[UNITS]),
    ]);
    tree.write("/usr/lib/systemd/system/web.service", "");
    tree
}

fn request<'a>(command: &'a str, action: &'a str, details: &[&'a str]) -> Vec<&'a str> {
    let details = details.iter().flat_map(|detail| ["--detail", detail]);
    [command, action]
        .into_iter()
        .chain(ASKER)
        .chain(details)
        .collect()
}

fn advice(tree: &Tree, action: &str, details: &[&str]) -> Value {
    let command = [request("explain", action, details), vec!["--format=json"]].concat();
    tree.privs(&command).json()["explanations"][0]["advice"].take()
}

fn lines(advice: &Value) -> Vec<&str> {
    let lines = advice["lines"].as_array().unwrap().iter();
    lines.map(|line| line.as_str().unwrap()).collect()
}

fn follow(tree: &Tree, file: &str, advice: &Value) {
    assert!(advice["text"].as_str().unwrap().contains(file), "{advice}");
    tree.append(file, lines(advice).join("\n") + "\n");
    tree.privs(&["apply"]).succeeds();
}

#[test]
fn a_grant_is_for_the_details_that_identify_the_request() {
    let tree = host("");
    let restart = ["unit=web.service", "verb=restart"];
    let told = advice(
        &tree,
        UNITS,
        &[restart[0], restart[1], "polkit.message=Hello"],
    );
    assert_eq!(
        lines(&told),
        [format!(
            "unix-user:plain {UNITS} unit=web.service verb=restart yes:inherit:inherit"
        )]
    );
    assert!(told["amounts_to_root"].is_null());
    follow(&tree, LOCAL, &told);
    tree.privs(&request("check", UNITS, &restart))
        .prints("yes\n");
    for other in [
        &[][..],
        &["unit=web.service", "verb=stop"],
        &["unit=db.service", "verb=restart"],
    ] {
        tree.privs(&request("check", UNITS, other))
            .prints("auth_admin\n");
    }
}

#[test]
fn stars_commas_and_quotes_in_a_detail_stay_text() {
    let tree = host("");
    let asked = [r#"name=a*,"b" #c"#];
    follow(&tree, LOCAL, &advice(&tree, MOUNT, &asked));
    tree.privs(&request("check", MOUNT, &asked)).prints("yes\n");
    tree.privs(&request("check", MOUNT, &["name=ab"]))
        .prints("no\n");
    assert!(lines(&advice(&tree, MOUNT, &["name=a\nb yes"])).is_empty());
}

#[test]
fn a_grant_of_root_is_marked_and_never_offered_without_conditions() {
    let tree = host("");
    for (action, details, is_offered) in [
        (UNITS, &[][..], false),
        (EXEC, &[], false),
        (UNIT_FILES, &["unit=web.service"], false),
        ("org.example.manage", &[], false),
        (UNITS, &["unit=web.service"], true),
        (UNITS, &["unit=wbe.service", "verb=start"], true),
        (EXEC, &["program=/usr/bin/apt"], true),
    ] {
        let told = advice(&tree, action, details);
        assert!(told["amounts_to_root"].is_string(), "{told}");
        assert!(told["text"].as_str().unwrap().contains("amounts to root"));
        assert_eq!(!lines(&told).is_empty(), is_offered, "{told}");
        assert!(lines(&told).iter().all(|line| line.contains(details[0])));
    }
    let on_0_105 = [
        request("explain", UNITS, &["unit=web.service"]),
        vec!["--polkit-version=105"],
    ];
    tree.privs(&on_0_105.concat())
        .stdout_has("amounts to root")
        .stdout_lacks("ResultAny");
}

#[test]
fn a_refusal_gives_the_implying_action_the_same_conditions() {
    let tree = host(&format!("unix-user:plain {UNIT_FILES} yes\n"));
    let stop = ["unit=web.service", "verb=stop"];
    let told = advice(&tree, UNITS, &stop);
    let line =
        |action| format!("unix-user:plain {action} unit=web.service verb=stop no:inherit:inherit");
    assert_eq!(lines(&told), [line(UNIT_FILES), line(UNITS)]);
    follow(&tree, LOCAL, &told);
    tree.privs(&request("check", UNITS, &stop)).prints("no\n");
}

#[test]
fn the_line_goes_to_a_profile_that_is_read_after_the_local_file() {
    const SITE: &str = "/etc/polkit-default-privs/site";
    let tree = Tree::example();
    tree.mkdir("/usr/etc/polkit-default-privs/profiles")
        .write(SITE, format!("{FORMAT} no\n"))
        .select_profiles("standard local site");
    tree.privs(&["apply"]).succeeds();
    follow(&tree, SITE, &advice(&tree, FORMAT, &[]));
    tree.privs(&request("check", FORMAT, &[])).prints("yes\n");
}

#[test]
fn a_line_that_the_evaluator_does_not_confirm_is_not_offered() {
    let tree = host("");
    tree.rules(
        "10-helper.rules",
        rule("if (polkit.spawn(['/bin/site']) == 'x') return 'no';"),
    );
    let told = advice(&tree, FORMAT, &[]);
    assert!(lines(&told).is_empty(), "{told}");
    assert!(told["text"].as_str().unwrap().contains("/bin/site"));
}

#[test]
fn the_entries_for_polkit_0_105_work() {
    const PKLA: &str = "/etc/polkit-1/localauthority/90-mandatory.d/local.pkla";
    let tree = Tree::example();
    tree.set_polkit("0.105").write(PKLA, "");
    for action in [MOUNT, FORMAT] {
        tree.append(PKLA, lines(&advice(&tree, action, &[])).join("\n") + "\n");
    }
    for action in [MOUNT, FORMAT] {
        tree.privs(&request("check", action, &[])).prints("yes\n");
    }
}

#[test]
fn the_help_for_a_bad_line_offers_no_grant() {
    let tree = host("");
    for line in [
        "tux ALL yes".to_owned(),
        format!("tux {EXEC} yes"),
        format!("{EXEC} yes unix-user:tux"),
        format!("{UNITS} yes yes yes"),
        format!("{UNITS} yes verb=start"),
        format!("unix-user:tux {EXEC}"),
    ] {
        tree.write(LOCAL, format!("{line}\n"));
        let stderr = tree.refuses(&["apply"]).stderr;
        let help = stderr.split_once("help:").unwrap().1;
        let mut offers = help.split('`').skip(1).step_by(2);
        assert!(
            !offers.any(|it| it.contains(' ') && it.contains("yes")),
            "{help}"
        );
    }
}

#[test]
fn a_line_that_would_get_a_warning_is_not_offered() {
    let tree = host("");
    let helper = Action::new("org.example.helper", "auth_admin");
    tree.declare(&[helper.annotate("org.freedesktop.policykit.exec.path", "/opt/helper")]);
    for (action, details, why) in [
        (UNITS, ["unit=web", "verb=restart"], "`web.service`"),
        (
            EXEC,
            ["program=/opt/helper", "command_line=/opt/helper"],
            "org.example.helper",
        ),
        (
            UNITS,
            ["unit=run-p3174-i148451.service", "verb=start"],
            "does not recur",
        ),
    ] {
        let told = advice(&tree, action, &details);
        assert!(lines(&told).is_empty(), "{told}");
        assert!(told["text"].as_str().unwrap().contains(why), "{told}");
    }
    let told = advice(&tree, UNITS, &["unit=run-report1.service", "verb=reload"]);
    assert_eq!(lines(&told).len(), 1, "{told}");
}

#[test]
fn on_polkit_0_105_a_grant_is_not_widened_to_all_details() {
    let tree = Tree::example();
    let told = advice(tree.set_polkit("0.105"), FORMAT, &["name=one"]);
    assert!(lines(&told).is_empty(), "{told}");
    assert!(told["text"].as_str().unwrap().contains("every `name`"));
}

#[test]
fn a_grant_that_is_not_assessed_says_so() {
    let told = advice(&host(""), FORMAT, &[]);
    assert!(told["not_assessed"].is_string() && told["amounts_to_root"].is_null());
    let restart = advice(&host(""), UNITS, &["unit=web.service", "verb=restart"]);
    assert!(restart["not_assessed"].is_null(), "{restart}");
}

#[test]
fn an_unregistered_action_lacks_its_policy_file() {
    let run = host("").privs(&request("explain", "org.other.absent", &[]));
    run.exits(1).stderr_has(".policy file");
}
