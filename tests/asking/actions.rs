//! `actions`

use crate::support::example::{FORMAT, MOUNT, REBOOT, UPSTREAM};
use crate::support::{LOCAL, Run, Tree};

const POLICY: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<policyconfig>
  <vendor>File vendor</vendor>
  <icon_name>printer</icon_name>
  <action id="org.example.print">
    <description>Print</description>
    <description xml:lang="de">Drucken</description>
    <description xml:lang="pt_BR">Imprimir</description>
    <message>Authenticate to print</message>
    <vendor_url>https://example.org</vendor_url>
    <defaults><allow_active>yes</allow_active></defaults>
    <annotate key="org.freedesktop.policykit.exec.path">/usr/bin/lp</annotate>
  </action>
</policyconfig>
"#;

fn host() -> Tree {
    let tree = Tree::applied(&format!(
        "{FORMAT} {UPSTREAM}\nunix-user:guest {REBOOT} no\n"
    ));
    tree.write("/usr/share/polkit-1/actions/print.policy", POLICY);
    tree
}

#[test]
fn verbose_describes_as_pkaction_does() {
    let run = host()
        .privs(&["actions", "*.print", "--verbose"])
        .succeeds();
    insta::assert_snapshot!(run.stdout);
}

#[test]
fn a_word_lists_the_ids_that_hold_it_and_an_unknown_id_is_an_error() {
    let tree = host();
    for word in ["DISK", "disks.", "org.example.disks"] {
        (tree.privs(&["actions", word]).succeeds())
            .stdout_has(MOUNT)
            .stdout_has(FORMAT)
            .stdout_lacks(REBOOT);
    }
    for unknown in ["org.example.disks.moun", "tape"] {
        tree.refuses(&["actions", unknown])
            .stderr_has("not registered");
    }
}

#[test]
fn descriptions_are_in_the_users_language() {
    let tree = host();
    for (variable, locale, word) in [
        ("LANG", "de_AT.UTF-8", "Drucken"),
        ("LC_MESSAGES", "pt_BR.UTF-8", "Imprimir"),
        ("LC_ALL", "fr_FR.UTF-8", "Print"),
    ] {
        let mut command = tree.command("polkit-privs");
        command.args(["actions", "*.print"]).env(variable, locale);
        Run::of(&mut command).stdout_has(word);
    }
}

#[test]
fn show_overrides_lists_only_what_differs_from_upstream_for_somebody() {
    let listed = host().privs(&["actions", "--show-overrides", "--format", "json"]);
    let listed = &listed.json()["actions"];
    assert_eq!(listed.as_array().unwrap().len(), 2);
    assert_eq!([&listed[0]["id"], &listed[1]["id"]], [MOUNT, REBOOT]);
    assert_eq!(listed[0]["effective"]["any"], "no");
    assert_eq!(listed[0]["upstream"]["any"], "auth_admin");
    assert_eq!(listed[1]["exceptions"][0]["source"]["file"], LOCAL);
}

#[test]
fn a_search_finds_an_action_by_its_words_in_the_users_language() {
    let tree = host();
    let search = |language, text| {
        let mut command = tree.command("polkit-privs");
        command.args(["actions", "--search", text]);
        Run::of(command.env("LANG", language))
    };
    for (language, text) in [
        ("C", "PRINT to authenticate"),
        ("de_AT.UTF-8", "„drucken“"),
        ("de_AT.UTF-8", "print"),
    ] {
        (search(language, text).succeeds())
            .stdout_has("org.example.print")
            .stdout_lacks(MOUNT)
            .stderr_is_empty();
    }
    search("C", "Authenticate to print 'a.pdf'")
        .stdout_has("org.example.print")
        .stdout_lacks(MOUNT)
        .stderr_has("come closest");
    for text in ["drucken", "print nothing", "wholly unrelated words here"] {
        search("C", text).exits(1).stderr_has("no action has all");
    }
}

#[test]
fn a_user_who_cannot_read_the_rules_gets_upstreams_values_marked_as_such() {
    let tree = host();
    tree.chmod("/etc/polkit-1/rules.d", 0o000);
    (tree.privs_unprivileged(&["actions", MOUNT]).succeeds())
        .stdout_has(UPSTREAM)
        .stdout_lacks("EFFECTIVE")
        .stderr_has("only upstream's values, as you may not read /etc/polkit-1/rules.d");
    (tree
        .privs_unprivileged(&["actions", MOUNT, "-v"])
        .succeeds())
    .stdout_lacks("effective any");
    let listed = tree.privs_unprivileged(&["actions", MOUNT, "--format", "json"]);
    let listed = &listed.json()["actions"][0];
    assert!(listed["effective"].is_null() && listed["upstream"]["active"] == "yes");
    tree.privs_unprivileged(&["actions", "--show-overrides"])
        .exits(1);
    tree.chmod("/etc/polkit-1/rules.d", 0o755);
}
