//! Many damaged copies of one rich file, all read by one daemon, to hold our readers to expat and
//! GLib.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::compare::{PLAIN, all_pass};
use crate::local_authority::ETC;
use crate::support::polkitd::{Daemon, isolated, polkit_version};
use crate::support::{Action, Dice, Run, Tree, seeds};

/// `@` stands for what makes the ids of each copy its own.
const POLICY: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE policyconfig PUBLIC "-//a//b" "c.dtd" [<!ENTITY e "yes"><!ATTLIST x y CDATA 'z'>]>
<policyconfig><vendor>V &amp; W</vendor><icon_name>i</icon_name>
<action id="@.a"><description>d</description>
  <description xml:lang="de">é</description><message xml:lang="de">n</message><message>m</message>
  <defaults><allow_any>no</allow_any><allow_active>&e;</allow_active></defaults>
  <annotate key="k">v<!-- c -->w</annotate><?p i?>
</action>
<action id='@.b'><vendor_url><![CDATA[u]]></vendor_url><message>&#233;</message>
  <defaults><allow_inactive>auth_self</allow_inactive></defaults>
</action></policyconfig>
"#;
const XML_STRAYS: &str = "<|>|/|&|;|\"|'|=| |\n|\r|\t|\0|-|--|]|]]>|[|?|!|%|#|:|é|\u{feff}|&lt;|&e;|&u;|&#32;|\
    <x/>|<x>|</x>|<!--|-->|<![CDATA[|<?p?>| a='b'|</action>|<vendor>z</vendor>";

const PKLA: &str = "# note\n[one]\nIdentity=unix-group:staff;default\nAction=@\nResultAny=yes\n\
    ResultActive=auth_self\n\n[two]\nIdentity=unix-user:pl*\nAction=x;@\nResultInactive=no\n\
    ReturnValue=a=b\n";
const KEY_FILE_STRAYS: &str =
    "[|]|=|;|\\|\\s|\\;| |\t|\n|\r|\r\n|\0|#|*|?|é|\u{b}|\u{c}|\u{feff}|[de]|[one]\n|Action=\n";

/// `template` after one or two slips, each of which inserts, deletes or replaces.
fn mangle(dice: &mut Dice, template: &str, strays: &str, id: &str) -> Vec<u8> {
    let strays: Vec<_> = strays.split('|').collect();
    let mut bytes = template.as_bytes().to_vec();
    for _ in 0..dice.roll(1..=2) {
        let at = dice.roll(0..=bytes.len());
        let end = bytes.len().min(at + dice.pick(&[0, 0, 1, 1, 4]));
        let stray = if dice.one_in(4) {
            ""
        } else {
            dice.pick(&strays)
        };
        bytes.splice(at..end, stray.bytes());
    }
    let parts: Vec<_> = bytes.split(|&byte| byte == b'@').collect();
    parts.join(id.as_bytes())
}

/// What `EnumerateActions` gives in German, by id and in the terms of `actions --format json`.
fn descriptions(polkitd: &Daemon) -> BTreeMap<String, Value> {
    type S = String;
    type Description = (S, S, S, S, S, S, u32, u32, u32, BTreeMap<S, S>);
    let words = [
        "no",
        "auth_self",
        "auth_admin",
        "auth_self_keep",
        "auth_admin_keep",
        "yes",
    ];
    let word = |number: u32| words[number as usize];
    let message = polkitd.call("EnumerateActions", &"de_AT").unwrap();
    let actions: Vec<Description> = message.body().deserialize().unwrap();
    let describe = |(
        id,
        description,
        message,
        vendor,
        url,
        icon,
        any,
        inactive,
        active,
        annotations,
    ): Description| {
        let upstream =
            json!({ "any": word(any), "inactive": word(inactive), "active": word(active) });
        (
            id,
            json!([
                description,
                message,
                vendor,
                url,
                icon,
                upstream,
                annotations
            ]),
        )
    };
    actions.into_iter().map(describe).collect()
}

fn our_descriptions(tree: &Tree) -> BTreeMap<String, Value> {
    let mut command = tree.command("polkit-privs");
    command.args([
        "actions",
        "--format=json",
        "--polkit-version",
        polkit_version(),
    ]);
    let report = Run::of(command.env("LANG", "de_AT")).json();
    let keys = [
        "description",
        "message",
        "vendor",
        "vendor_url",
        "icon_name",
        "upstream",
        "annotations",
    ];
    let describe = |action: &Value| {
        let id = action["id"].as_str().unwrap().to_owned();
        (id, json!(keys.map(|key| &action[key])))
    };
    let actions = report["actions"].as_array().unwrap();
    actions.iter().map(describe).collect()
}

#[test]
#[ignore = "needs root and polkitd"]
fn mangled_policy_files_describe_the_same_actions() {
    isolated(|| {
        all_pass(seeds(4).map(|seed| {
            let (mut dice, tree) = (Dice::new(seed), Tree::new());
            for copy in 0..400 {
                let bytes = mangle(&mut dice, POLICY, XML_STRAYS, &format!("c{copy}"));
                // Whether another version is read depends on expat's release, not on polkit's.
                if bytes.starts_with(b"<?xml version=\"") && !bytes[15..].starts_with(b"1.0\"") {
                    continue;
                }
                tree.write(
                    &format!("/usr/share/polkit-1/actions/c{copy}.policy"),
                    bytes,
                );
            }
            let theirs = descriptions(&Daemon::polkitd(&tree));
            let ours = our_descriptions(&tree);
            assert!(theirs.len() > 100, "too few copies survive");
            let mut ids = theirs.keys().chain(ours.keys());
            let Some(id) = ids.find(|id| theirs.get(*id) != ours.get(*id)) else {
                return Ok(());
            };
            let [theirs, ours] = [&theirs, &ours].map(|all| json!(all.get(id)));
            let kept = tree.keep();
            Err(format!(
                "seed {seed}, kept in {}: {id:?}\n  polkitd: {theirs}\n  we:      {ours}",
                kept.display()
            ))
        }));
    });
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn mangled_pkla_files_decide_alike() {
    isolated(|| {
        all_pass(seeds(2).map(|seed| {
            let (mut dice, tree) = (Dice::new(seed), Tree::new());
            tree.install_pkla();
            for copy in 10..40 {
                let id = format!("c{copy}");
                let bytes = mangle(&mut dice, PKLA, KEY_FILE_STRAYS, &id);
                tree.declare(&[Action::new(&id, "auth_self_keep")])
                    .write(&format!("{ETC}/{id}.d/a.pkla"), bytes);
            }
            PLAIN.run(&tree).map_err(|report| {
                format!("seed {seed}, kept in {}: {report}", tree.keep().display())
            })
        }));
    });
}
