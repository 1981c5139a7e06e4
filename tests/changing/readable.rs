//! The text of a diff is short, and leaves out nothing that gets looser.

use serde_json::Value;

use crate::support::example::{FORMAT, MOUNT};
use crate::support::{Action, Dice, LOCAL, Run, Tree, seeds};

/// [`Tree::applied`] with 30 more actions under three prefixes, which differ in their defaults.
fn host() -> Tree {
    let tree = Tree::applied("");
    let defaults = [
        "auth_admin",
        "no:no:yes",
        "no:auth_admin:auth_admin_keep",
        "yes",
    ];
    let action = |n: usize| {
        Action::new(
            &format!("org.example.part{}.act{n}", n % 3),
            defaults[n % 4],
        )
    };
    tree.declare(&Vec::from_iter((0..30).map(action)));
    tree
}

fn lines(run: &Run) -> usize {
    run.stdout.lines().count() + run.stderr.lines().count()
}

fn team_lines(teams: usize) -> String {
    let line =
        |n| format!("unix-group:team{n} {MOUNT} unit=team{n}-*.service verb=restart,reload yes\n");
    (0..teams).map(line).collect()
}

#[test]
fn a_change_of_every_action_is_said_once() {
    let tree = host();
    tree.write(LOCAL, "unix-group:staff * yes\n");
    tree.privs(&["diff"]).exits(3).stdout_has(
        "Looser: 27 actions\n\n  \
         2 of org.example.disks.*              7 of org.example.part0.*\n  \
         8 of org.example.part1.*              8 of org.example.part2.*\n  \
         2 of org.example.power.*\n    \
         no, auth_admin or auth_admin_keep  ->  yes  for members of staff (any login)\n\n",
    );
    let verbose = tree.privs(&["diff", "--verbose"]).exits(3);
    assert_eq!(verbose.stdout.matches("  Do org.example.").count(), 27);
    verbose.stdout_has("auth_admin  ->  yes  for members of staff (remote, inactive)");
}

#[test]
fn a_change_lists_every_action_if_asked_to() {
    let tree = host();
    let listed = |args: &[&str]| {
        tree.privs(args)
            .succeeds()
            .stdout
            .matches("  Do org.example.")
            .count()
    };
    let set = ["set", "-n", "unix-group:staff", "*", "yes", "--verbose"];
    assert_eq!([listed(&set[..5]), listed(&set)], [0, 27]);
    tree.write(LOCAL, "unix-group:staff * yes\n");
    assert_eq!(listed(&["apply", "--verbose"]), 27);
}

#[test]
fn new_administrators_are_named_once_with_those_who_stop() {
    let tree = host();
    tree.write(LOCAL, "administrators unix-group:staff\n");
    let run = tree.privs(&["diff"]).exits(3).stdout_has(
        "Looser: the administrators, who can become root with their own password\n\n  \
         become one:      unix-group:staff (today guest and plain)\n  \
         stop being one:  unix-group:wheel (today admin and backup-admin)\n",
    );
    assert!(run.stdout.lines().count() < 10, "{}", run.stdout);
}

#[test]
fn every_one_of_many_grants_is_named_and_an_odd_one_comes_first() {
    let tree = Tree::applied("");
    let odd = format!("unix-group:team7 {MOUNT} unit=auditd.service verb=stop yes\n");
    tree.write(LOCAL, odd + &team_lines(120));
    let text = tree.privs(&["diff"]).exits(3).stdout;
    let json = tree.privs(&["diff", "--format", "json"]).stdout;
    for shown in [&text, &json] {
        for n in 0..120 {
            assert!(
                shown.contains(&format!("team{n}, when unit matches team{n}-*.service")),
                "{n}"
            );
        }
        assert!(shown.contains("auditd.service and verb is stop") && !shown.contains("further"));
    }
    assert!(text.find("auditd") < text.find("team0"), "{text}");
}

#[test]
fn a_shell_among_many_commands_is_the_first_thing_said() {
    const EXEC: &str = "org.freedesktop.policykit.exec";
    let tree = Tree::applied("");
    tree.declare(&[Action::new(EXEC, "auth_admin")]);
    let line = |n| match n {
        150 => format!("unix-user:u{n} {EXEC} command_line=/bin/bash yes\n"),
        _ => format!("unix-user:u{n} {EXEC} command_line=\"/usr/local/bin/backup job{n}\" yes\n"),
    };
    tree.write(LOCAL, (0..300).map(line).collect::<String>());
    let run = tree.privs(&["diff"]).exits(3).stdout_lacks("Undetermined");
    let start =
        "Gives root\n\n  for user u150, when command_line is /bin/bash (any login)\n    through ";
    assert!(run.stdout.starts_with(start), "{}", run.stdout);
    assert_eq!(run.stdout.matches("job").count(), 299);
}

#[test]
fn a_denial_over_many_grants_takes_a_few_lines() {
    let tree = Tree::applied(&team_lines(60));
    tree.append(LOCAL, format!("unix-user:guest {MOUNT} no\n"));
    let run = tree.privs(&["diff"]).exits(3);
    let run = run.stdout_has("auth_admin or yes  ->  no  for user guest (any login)");
    assert!(run.stdout.len() < 500, "{}", run.stdout);
}

#[test]
fn against_says_which_tree_is_the_old_one() {
    let (old, new) = (Tree::applied(""), Tree::applied(&format!("{FORMAT} no\n")));
    let run = old.privs(&["diff", "--against", new.root().to_str().unwrap()]);
    let [old, new] = [&old, &new].map(|it| it.root().display());
    assert_eq!(
        run.stdout.lines().next().unwrap(),
        format!("From {old} (old) to {new} (new)")
    );
}

#[test]
#[ignore = "needs the Debian tree"]
fn sweeping_changes_of_a_real_host_fit_one_screen() {
    let tree = Tree::debian();
    tree.privs(&["apply"]).succeeds();
    let open = Tree::debian();
    open.privs(&["apply"]).succeeds();
    let rule = "polkit.addRule(function (a, s) { if (s.isInGroup('netdev')) return 'yes'; });";
    let against = open.rules("10-all.rules", rule).root().to_str().unwrap();
    let run = tree.privs(&["diff", "--against", against]).exits(3);
    let start = Vec::from_iter(run.stdout.lines().skip(2).take(3));
    assert_eq!(
        start,
        ["Gives root", "", "  for members of netdev (any login)"]
    );
    assert!(lines(&run) <= 40, "{}{}", run.stdout, run.stderr);
    let run = tree
        .privs(&["set", "-n", "unix-user:guest", "*", "no"])
        .succeeds();
    assert!(lines(&run) <= 40, "{}{}", run.stdout, run.stderr);
    run.stdout_has("for user guest, if not in libvirt")
        .stderr_has("60-libvirt.rules");
}

fn random_line(dice: &mut Dice) -> String {
    let identity = dice.pick(&["", "unix-user:guest", "unix-group:staff", "unix-group:ops"]);
    let one = format!("org.example.part0.act{}", 3 * dice.roll(0..=9));
    let action = dice
        .pick(&["*", "*.part1.*", "*.disks.*", "*1", &one])
        .to_owned();
    let condition = dice.pick(&["", "", "unit=a", "unit=b,c"]);
    let values = [(); 3].map(|()| dice.pick(&["inherit", "no", "auth_admin", "auth_self", "yes"]));
    format!("{identity} {action} {condition} {}\n", values.join(":"))
}

/// One statement of the text: the names of its actions, its results, its logins and whom it is for.
struct Statement<'a> {
    actions: Vec<&'a str>,
    results: &'a str,
    logins: &'a str,
    condition: &'a str,
}

fn looser_statements(text: &str) -> Vec<Statement<'_>> {
    let section = text.split_once("Looser: ").map_or("", |it| it.1);
    let section = section.split("Stricter: ").next().unwrap();
    let mut statements = Vec::new();
    for block in section.split("\n\n") {
        let (mut actions, mut results, mut logins) = (Vec::new(), "", "");
        for line in block.lines() {
            let mut condition = line.trim().strip_prefix("for ");
            if line.contains("  ->  ") {
                (results, logins) = line.rsplit_once(" (").unwrap();
                (results, condition) = results
                    .split_once("  for ")
                    .map_or((results, None), |it| (it.0, Some(it.1)));
            } else if condition.is_none() {
                actions.extend(line.split(' ').filter(|it| it.starts_with("org.")));
            }
            statements.extend(condition.map(|condition| Statement {
                actions: actions.clone(),
                results,
                logins,
                condition,
            }));
        }
    }
    statements
}

impl Statement<'_> {
    fn covers(&self, change: &Value) -> bool {
        let text = |key: &str| change[key].as_str().unwrap();
        let (before, after) = self.results.split_once("->").unwrap();
        let names_action = |name: &&str| match name.strip_suffix('*') {
            Some(prefix) => text("action").starts_with(prefix),
            None => text("action") == *name,
        };
        let has = |list: &str, word| list.split([' ', ',', ')']).any(|it| it == word);
        self.actions.iter().any(names_action)
            && has(before, text("before"))
            && after.trim() == text("after")
            && (self.logins == "any login)" || has(self.logins, text("session")))
            && self.admits(&change["witness"])
    }

    /// Reads the words of the condition, as far as the lines of [`random_line`] need.
    fn admits(&self, witness: &Value) -> bool {
        let (who, when) = self
            .condition
            .split_once(", when ")
            .unwrap_or((self.condition, ""));
        let is = |name: &&str| {
            witness["user"] == *name
                || witness["groups"]
                    .as_array()
                    .unwrap()
                    .contains(&(*name).into())
        };
        let named = |words: &str| {
            Vec::from_iter(
                ["guest", "staff", "ops"]
                    .into_iter()
                    .filter(|it| words.contains(it)),
            )
        };
        let end = [" but ", " not in ", " except "]
            .iter()
            .filter_map(|it| who.find(it))
            .min();
        let (wanted, barred) = who.split_at(end.unwrap_or(who.len()));
        let is_wanted = match wanted.contains(" or ") {
            true => named(wanted).iter().any(is),
            false => named(wanted).iter().all(is),
        };
        let unit = witness["details"]["unit"].as_str().unwrap_or("absent");
        let is_listed = when.split([' ', ',']).any(|it| it == unit);
        is_wanted
            && !named(barred).iter().any(is)
            && (when.is_empty() || is_listed != when.contains("is not"))
    }
}

#[test]
fn the_text_covers_every_looser_change_of_the_json() {
    let mut covered = 0;
    for seed in seeds(20) {
        let (tree, mut dice) = (host(), Dice::new(seed));
        let mut file = dice.several(0..=3, random_line);
        tree.write(LOCAL, file.concat())
            .privs(&["apply"])
            .succeeds();
        file.retain(|_| !dice.one_in(3));
        file.extend(dice.several(1..=3, random_line));
        tree.write(LOCAL, file.concat());
        let text = tree.privs(&["diff"]).stdout;
        let statements = looser_statements(&text);
        let json = tree.privs(&["diff", "--format", "json"]).json();
        let changes = json["changes"].as_array().unwrap().iter();
        for change in changes.filter(|it| it["direction"] == "looser") {
            assert!(
                statements.iter().any(|it| it.covers(change)),
                "seed {seed}: {change}\n{text}"
            );
            covered += 1;
        }
    }
    assert!(covered > 200, "only {covered} changes were looser");
}
