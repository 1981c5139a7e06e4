//! The built-in profiles keep the principles that they state.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::sync::LazyLock;

use crate::support::polkitd::{Daemon, Session, isolated};
use crate::support::{Action, GENERATED, LOCAL, RESULTS, SYSCONFIG, Tree};

/// Strictest first.
const PROFILES: [&str; 3] = ["restrictive", "standard", "easy"];
const SESSIONS: [&str; 4] = ["remote", "inactive", "active", "none"];
const SERVICES: [&str; 2] = ["systemd-network", "geoclue"];
/// One account for each set of groups that the profiles and the packages' rules tell apart.
const PEOPLE: [&str; 5] = ["plain", "admin", "netop", "only-sudo", "only-wheel"];
const ACTIONS_DIR: &str = "/usr/share/polkit-1/actions";
const IMPLY: &str = "org.freedesktop.policykit.imply";

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Question {
    action: String,
    user: String,
    session: String,
}

impl Question {
    fn new(action: &str, user: &str, session: &str) -> Self {
        Self {
            action: action.to_owned(),
            user: user.to_owned(),
            session: session.to_owned(),
        }
    }
}

type Answers = BTreeMap<Question, String>;

fn answers(tree: &Tree) -> Answers {
    let users = PEOPLE.iter().chain(&SERVICES);
    let mut args = vec!["matrix", "--format", "tsv"];
    args.extend(users.flat_map(|user| ["--user", user]));
    args.extend(SESSIONS.iter().flat_map(|session| ["--session", session]));
    let row = |line: &str| match line.split('\t').collect::<Vec<_>>()[..] {
        [action, user, session, result, ..] => {
            (Question::new(action, user, session), result.to_owned())
        }
        _ => panic!("{line:?} is not a row of the matrix"),
    };
    let run = tree.privs(&args).succeeds();
    let answers: Answers = run.stdout.lines().map(row).collect();
    assert!(!answers.is_empty(), "{run}");
    answers
}

fn answers_under(tree: &Tree, profile: &str) -> Answers {
    tree.select_profiles(profile);
    tree.privs(&["apply"]).succeeds().stderr_lacks("<built-in>");
    answers(tree)
}

fn is_looser(result: &str, than: &str) -> bool {
    let rank = |result| RESULTS.iter().position(|known| *known == result).unwrap();
    rank(result) > rank(than)
}

/// Fails, listing them all, if there are questions whose pair of answers is `wrong`.
#[track_caller]
fn assert_none(left: &Answers, right: &Answers, wrong: impl Fn(&Question, &str, &str) -> bool) {
    assert!(left.keys().eq(right.keys()), "the questions differ");
    let faults: Vec<_> = (left.iter().zip(right.values()))
        .filter(|((question, left), right)| wrong(question, left, right))
        .map(|((question, left), right)| format!("{question:?}: {left}, against {right}"))
        .collect();
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

/// Has the analysis prove that no request gets a looser answer under `profile` than it does now.
#[track_caller]
fn assert_loosens_nothing(tree: &Tree, profile: &str) {
    tree.privs(&["diff", "--profile", profile, "--fail-on", "looser"])
        .succeeds();
}

/// Every change that `profile` makes to the packages' own policy, for any request.
fn changes(tree: &Tree, profile: &str) -> Vec<serde_json::Value> {
    let run = tree
        .privs(&["diff", "--profile", profile, "--format=json"])
        .exits(3);
    let report = run.json();
    assert_eq!(report["undetermined"], serde_json::json!([]));
    report["changes"].as_array().unwrap().clone()
}

fn project_file(path: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

/// The lines of a profile's text that apply to everybody.
fn entries(text: &str) -> impl Iterator<Item = &str> {
    text.lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#') && !line.starts_with("unix-"))
}

fn actions_in(text: &str) -> Vec<String> {
    let first_column = |line: &str| line.split(' ').next().unwrap().to_owned();
    entries(text).map(first_column).collect()
}

fn listed_actions(profile: &str) -> Vec<String> {
    actions_in(&project_file(&format!("profiles/{profile}")))
}

fn with_single_group_admins(tree: Tree) -> Tree {
    let groups = (tree.read("/etc/group"))
        .replace("sudo:x:27:", "sudo:x:27:only-sudo,")
        .replace("wheel:x:2100:", "wheel:x:2100:only-wheel,");
    tree.write("/etc/group", groups)
        .add_user("only-sudo", 3001)
        .add_user("only-wheel", 3002);
    tree
}

/// A host with the profiles' actions and no rules. Every default is `yes`, so that each
/// restriction seen on it is a profile's.
fn open_host() -> Tree {
    let tree = with_single_group_admins(Tree::new());
    let open = |id: &String| Action::new(id, "yes");
    let actions: Vec<_> = listed_actions("standard").iter().map(open).collect();
    tree.declare(&actions);
    for (uid, service) in (901..).zip(SERVICES) {
        tree.add_user(service, uid);
    }
    tree
}

#[test]
fn every_profile_lists_the_same_actions_once() {
    let standard = listed_actions("standard");
    let distinct: BTreeSet<_> = standard.iter().collect();
    assert_eq!(distinct.len(), standard.len());
    assert_eq!(listed_actions("easy"), standard);
    assert_eq!(listed_actions("restrictive"), standard);
}

#[test]
fn entries_are_an_exact_id_and_a_triple_as_rpmlint_reads_them() {
    for profile in PROFILES {
        let text = project_file(&format!("profiles/{profile}"));
        assert!(!text.contains('*'), "{profile} has a glob");
        for line in entries(&text) {
            let columns: Vec<_> = line.split_whitespace().collect();
            assert!(line.starts_with(columns[0]), "{profile}: {line}");
            assert_eq!(columns.len(), 2, "{profile}: {line}");
            assert_eq!(columns[1].split(':').count(), 3, "{profile}: {line}");
        }
    }
}

#[test]
fn restrictive_is_never_looser_than_standard_nor_standard_than_easy() {
    let tree = open_host();
    for pair in PROFILES.windows(2) {
        tree.privs(&["profile", pair[1]]).succeeds();
        assert_loosens_nothing(&tree, pair[0]);
    }
}

#[test]
#[ignore = "needs the Debian trees"]
fn the_profiles_differ_as_the_manual_says() {
    for debian in &*DEBIAN {
        assert_differ_as_the_manual_says(debian);
    }
}

fn assert_differ_as_the_manual_says(debian: &Debian) {
    let manual = project_file("docs/reference/profiles.md");
    let section = manual
        .split("\n## ")
        .find(|s| s.starts_with("What differs"));
    let rows = section.unwrap().lines().filter(|l| l.starts_with("| `"));
    let mut seen = BTreeSet::new();
    for row in rows {
        let cells: Vec<_> = row
            .split(['|', '`', ' '])
            .filter(|c| !c.is_empty())
            .collect();
        let question = Question::new(&format!("org.freedesktop.{}", cells[0]), "plain", "active");
        let [e, s, r] = [&debian.easy, &debian.standard, &debian.restrictive]
            .map(|answers| &*answers[&question]);
        assert_eq!([e, s, r], cells[1..], "{row}");
        seen.insert((e != s, s != r));
    }
    assert!(seen.contains(&(true, false)) && seen.contains(&(false, true)));
}

#[test]
fn the_templates_as_shipped_select_standard_and_change_nothing() {
    let tree = open_host();
    let standard = answers_under(&tree, "standard");
    let sysconfig = project_file("sysconfig/sysconfig.security-polkit_default_privs");
    tree.remove(GENERATED)
        .write(SYSCONFIG, sysconfig)
        .write(LOCAL, project_file("profiles/local.template"));
    tree.privs(&["apply"]).succeeds().stderr_is_empty();
    assert_none(&answers(&tree), &standard, |_, now, before| now != before);
}

#[test]
fn the_examples_in_the_local_template_do_what_they_say() {
    let tree = open_host();
    let examples = project_file("profiles/local.template")
        .replace("\n#org.", "\norg.")
        .replace("\n#unix-", "\nunix-");
    let answers = answers_under(tree.write(LOCAL, examples), "restrictive");
    for (action, user, session, result) in [
        ("timedate1.set-timezone", "plain", "active", "yes"),
        ("udisks2.eject-media", "admin", "remote", "no"),
        ("udisks2.filesystem-mount", "plain", "active", "yes"),
        (
            "udisks2.filesystem-mount",
            "netop",
            "active",
            "auth_admin_keep",
        ),
        ("udisks2.loop-setup", "netop", "active", "yes"),
    ] {
        let question = Question::new(&format!("org.freedesktop.{action}"), user, session);
        assert_eq!(answers[&question], result, "{question:?}");
    }
}

/// What Debian's packages decide by themselves, and under each profile.
struct Debian {
    upstream: Answers,
    restrictive: Answers,
    standard: Answers,
    easy: Answers,
}

const RELEASES: [fn() -> Tree; 2] = [Tree::debian, Tree::debian_13];

static DEBIAN: LazyLock<[Debian; 2]> = LazyLock::new(|| {
    RELEASES.map(|release| {
        let tree = with_single_group_admins(release());
        let upstream = answers(&tree);
        let [restrictive, standard, easy] = PROFILES.map(|profile| answers_under(&tree, profile));
        Debian {
            upstream,
            restrictive,
            standard,
            easy,
        }
    })
});

impl Debian {
    /// Whether a package's rule lets this account do freely what others may not.
    fn is_granted_by_rule(&self, question: &Question) -> bool {
        let ordinary = Question::new(&question.action, "plain", &question.session);
        self.upstream[question] == "yes" && self.upstream[&ordinary] != "yes"
    }

    #[track_caller]
    fn assert_grants_kept(&self, profile: &Answers, user: &str) {
        let granted = |q: &Question| q.user == user && self.is_granted_by_rule(q);
        assert!(
            profile.keys().any(granted),
            "no rule grants {user} anything"
        );
        assert_none(profile, &self.upstream, |q, now, _| {
            granted(q) && now != "yes"
        });
    }
}

/// Takes the `imply` annotations out of the tree, and returns them as (implier, implied).
fn remove_implications(tree: &Tree) -> Vec<(String, String)> {
    let mut pairs = Vec::new();
    for file in fs::read_dir(tree.path(ACTIONS_DIR)).unwrap() {
        let path = format!("{ACTIONS_DIR}/{}", file.unwrap().file_name().display());
        let policy = tree.read(&path);
        for action in policy.split("<action id=\"").skip(1) {
            let (id, body) = action.split_once('"').unwrap();
            for annotation in body.split(&format!("{IMPLY}\">")).skip(1) {
                let implied = annotation.split_once('<').unwrap().0.split_whitespace();
                pairs.extend(implied.map(|implied| (id.to_owned(), implied.to_owned())));
            }
        }
        tree.write(&path, policy.replace(IMPLY, "org.example.unused"));
    }
    pairs
}

#[test]
#[ignore = "needs the Debian trees"]
fn the_profiles_cover_every_action_of_the_debian_packages() {
    let listed = listed_actions("standard");
    let unlisted: BTreeSet<_> = DEBIAN
        .iter()
        .flat_map(|debian| debian.upstream.keys())
        .map(|question| &question.action)
        .filter(|action| !listed.contains(action))
        .collect();
    assert!(unlisted.is_empty(), "{unlisted:#?}");
}

#[test]
#[ignore = "needs the Debian trees"]
fn upstream_lies_between_standard_and_easy() {
    for tree in RELEASES.map(|release| release()) {
        // The profile `local` has no lines of its own.
        for pair in ["easy", "local", "standard", "restrictive"].windows(2) {
            tree.privs(&["profile", pair[0]]).succeeds();
            assert_loosens_nothing(&tree, pair[1]);
        }
    }
}

#[test]
#[ignore = "needs the Debian trees"]
fn tightening_never_refuses_so_administrators_are_not_locked_out() {
    for tree in RELEASES.map(|release| release()) {
        for change in ["standard", "restrictive"]
            .iter()
            .flat_map(|it| changes(&tree, it))
        {
            assert!(
                change["after"].as_str().unwrap().starts_with("auth_admin"),
                "{change}"
            );
        }
    }
}

/// A value that repeats a default only keeps later rules, and later defaults, from having a say.
#[test]
#[ignore = "needs the Debian trees"]
fn every_value_changes_an_answer_on_both_releases() {
    for profile in PROFILES {
        let text = project_file(&format!("profiles/{profile}"));
        for tree in RELEASES.map(|release| release()) {
            remove_implications(&tree);
            let changes = changes(&tree, profile);
            let installed = tree.privs(&["actions"]).succeeds().stdout;
            let installed: BTreeSet<_> = installed.split_whitespace().collect();
            for line in entries(&text) {
                let (action, values) = line.split_once(' ').unwrap();
                for (value, session) in values.trim().split(':').zip(SESSIONS) {
                    let is_changed = changes
                        .iter()
                        .any(|it| it["action"] == action && it["session"] == session);
                    let has_value = value != "upstream" && installed.contains(action);
                    assert_eq!(has_value, is_changed, "{profile}, {session}: {line}");
                }
            }
        }
    }
}

#[test]
#[ignore = "needs the Debian trees"]
fn easy_loosens_only_the_console_and_nothing_that_amounts_to_root() {
    let root: BTreeSet<_> = (project_file("profiles/easy").split("\n\n"))
        .filter(|it| it.starts_with("# Amounts to root") || it.starts_with("# Not assessed"))
        .flat_map(actions_in)
        .collect();
    for action in [
        "org.freedesktop.policykit.exec",
        "org.freedesktop.systemd1.manage-units",
        "org.freedesktop.packagekit.package-install",
        "org.freedesktop.accounts.user-administration",
        "org.libvirt.unix.manage",
    ] {
        assert!(root.contains(action), "{action} is not marked");
    }
    for tree in RELEASES.map(|release| release()) {
        for change in changes(&tree, "easy") {
            assert_eq!(change["session"], "active", "{change}");
            assert!(
                !root.contains(change["action"].as_str().unwrap()),
                "{change}"
            );
        }
    }
}

#[test]
#[ignore = "needs the Debian trees"]
fn service_accounts_keep_what_their_packages_grant() {
    for debian in &*DEBIAN {
        for profile in [&debian.restrictive, &debian.standard, &debian.easy] {
            for service in SERVICES {
                debian.assert_grants_kept(profile, service);
            }
        }
    }
}

#[test]
#[ignore = "needs the Debian trees"]
fn groups_keep_what_packages_grant_in_easy_and_standard() {
    for debian in &*DEBIAN {
        for profile in [&debian.standard, &debian.easy] {
            for member in ["only-sudo", "netop"] {
                debian.assert_grants_kept(profile, member);
            }
        }
    }
}

#[test]
fn wheel_is_treated_like_sudo() {
    let tree = open_host();
    for profile in PROFILES {
        let answers = answers_under(&tree, profile);
        assert_none(&answers, &answers, |question, result, _| {
            let in_sudo = Question::new(&question.action, "only-sudo", &question.session);
            question.user == "only-wheel" && result != answers[&in_sudo]
        });
    }
}

#[test]
#[ignore = "needs the Debian trees"]
fn restrictive_spares_no_group_a_password_except_libvirt() {
    for (debian, release) in DEBIAN.iter().zip(RELEASES) {
        let mut text = "version = 2\n".to_owned();
        for session in SESSIONS {
            let asks = |(question, result): &(&Question, &String)| {
                question.user == "plain" && question.session == session && *result != "yes"
            };
            let actions = debian.restrictive.iter().filter(asks);
            let actions = Vec::from_iter(actions.map(|(question, _)| &question.action));
            text += &format!(
                "[[expect]]\naction = {actions:?}\nsession = '{session}'\nexcept_users = {SERVICES:?}\n\
                 except_groups = 'libvirt'\nat_least = 'auth_admin_keep'\n"
            );
        }
        let tree = release();
        tree.write("/a.toml", text);
        tree.privs(&["test", "--profile=restrictive", "/a.toml"])
            .succeeds()
            .stdout_has("4 passed");
    }
}

/// Being no looser than what it implies also keeps an action's remembered password from opening
/// one that refuses, or that asks every time.
#[test]
#[ignore = "needs the Debian trees"]
fn no_entry_is_defeated_by_an_action_that_implies_it() {
    for release in RELEASES {
        assert_no_entry_is_defeated(&with_single_group_admins(release()));
    }
}

fn assert_no_entry_is_defeated(tree: &Tree) {
    let implications = remove_implications(tree);
    assert!(implications.len() > 50, "{implications:?}");
    for profile in PROFILES {
        let direct = answers_under(tree, profile);
        // With this rule behind it, a field that the profile leaves to upstream reads `yes`.
        let catch_all = "/etc/polkit-1/rules.d/91-catch-all.rules";
        let rule = "polkit.addRule(function () { return 'yes'; });";
        let stated = answers(tree.write(catch_all, rule));
        tree.remove(catch_all);

        assert_none(&direct, &stated, |question, result, _| {
            (implications.iter())
                .filter(|(implier, _)| *implier == question.action)
                .map(|(_, implied)| Question::new(implied, &question.user, &question.session))
                .filter_map(|implied| stated.get(&implied))
                .any(|entry| is_looser(result, entry))
        });
    }
}

const MOUNT: &str = "org.freedesktop.udisks2.filesystem-mount";
const UNITS: &str = "org.freedesktop.systemd1.manage-units";

fn site_rule(action: &str, condition: &str, result: &str) -> String {
    format!(
        "polkit.addRule(function (action, subject) {{\n    \
         if (action.id == '{action}' && {condition}) return '{result}';\n}});\n"
    )
}

#[test]
#[ignore = "needs root, polkitd and the Debian trees"]
fn a_sites_later_rules_still_refuse_and_grant() {
    isolated(|| {
        let tree = Tree::debian();
        let usb = "action.lookup('drive.removable.bus') == 'usb'";
        let web = "action.lookup('unit') == 'web.service' && subject.user == 'plain'";
        tree.rules("99-no-usb.rules", site_rule(MOUNT, usb, "no"))
            .rules("99-web.rules", site_rule(UNITS, web, "yes"));
        for profile in ["standard", "easy"] {
            tree.select_profiles(profile)
                .set_default_privs(&[])
                .succeeds();
            let polkitd = Daemon::polkitd(&tree);
            for (action, session, detail, result) in [
                (MOUNT, Session::Active, ("drive.removable.bus", "usb"), "no"),
                (
                    MOUNT,
                    Session::Active,
                    ("drive.removable.bus", "sdio"),
                    "yes",
                ),
                (UNITS, Session::Remote, ("unit", "web.service"), "yes"),
                (UNITS, Session::Active, ("unit", "web.service"), "yes"),
                (
                    UNITS,
                    Session::Remote,
                    ("unit", "ssh.service"),
                    "auth_admin",
                ),
            ] {
                let answer = polkitd.ask_with(action, "plain", session, &[detail]);
                assert_eq!(answer.result, result, "{profile}: {action}, {detail:?}");
            }
        }
    });
}

#[test]
#[ignore = "needs root, polkitd and the Debian trees"]
fn a_package_update_that_changes_a_default_has_its_effect() {
    isolated(|| {
        const INHIBIT: &str = "org.freedesktop.login1.inhibit-block-sleep";
        let tree = Tree::debian_13();
        let path = format!("{ACTIONS_DIR}/org.freedesktop.login1.policy");
        let shipped = tree.read(&path);
        let tightened = shipped.replace("<allow_any>auth_admin_keep<", "<allow_any>no<");
        for profile in PROFILES {
            tree.select_profiles(profile)
                .set_default_privs(&[])
                .succeeds();
            for (policy, result) in [(&shipped, "auth_admin_keep"), (&tightened, "no")] {
                let polkitd = Daemon::polkitd(tree.write(&path, policy));
                let answer = polkitd.ask(INHIBIT, "plain", Session::Remote);
                assert_eq!(answer.result, result, "{profile}");
            }
        }
    });
}
