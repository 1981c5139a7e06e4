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
