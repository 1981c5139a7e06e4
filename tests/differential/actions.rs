//! Odd and broken `.policy` files.

use crate::compare::{Bytes, PLAIN};
use crate::support::{Action, Tree, policy};

const FILE: &str = "/usr/share/polkit-1/actions/case.policy";

/// Puts `xml` between two sound actions, which show how much of the file survives it.
fn among_sound_actions(tree: &Tree, xml: &[u8]) {
    let [first, last] = ["first", "last"].map(|id| Action::new(id, "no:no:auth_self").xml());
    tree.write(FILE, format!("<policyconfig>{first}"))
        .append(FILE, xml)
        .append(FILE, format!("{last}</policyconfig>"));
}

fn in_an_action(tree: &Tree, xml: &str) {
    let xml =
        format!("<action id='case'><description>d</description><message>m</message>{xml}</action>");
    among_sound_actions(tree, xml.as_bytes());
}

#[test]
#[ignore = "needs root and polkitd"]
fn odd_default_values_are_read_alike() {
    let values = [
        "",
        " ",
        " yes",
        "yes\n",
        "\n  yes\n",
        "YES",
        "maybe",
        "auth_admin_keep_always",
        "auth_self_one_shot",
        "y&#101;s",
        "&#121;es",
        "<![CDATA[yes]]>",
        "no<!-- c -->yes",
        "ye<!-- c -->s",
        "<!-- c -->yes",
        "no<![CDATA[yes]]>",
        "yes<b/>",
        "<b>yes</b>",
        "no<?pi?>yes",
        "&undefined;",
    ];
    PLAIN.each(&values, |tree, value| {
        in_an_action(tree, &format!("<defaults><allow_any>yes</allow_any><allow_active>{value}</allow_active></defaults>"));
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn odd_elements_within_an_action_are_read_alike() {
    let cases = [
        "",
        "<defaults/>",
        "<allow_any>yes</allow_any>",
        "<defaults><allow_any>yes</allow_any><allow_any>auth_self</allow_any></defaults>",
        "<defaults><allow_any>yes</allow_any></defaults><defaults><allow_active>yes</allow_active></defaults>",
        "<defaults extra='1'><allow_any extra='1'>yes</allow_any></defaults>",
        "<defaults><Allow_Any>yes</Allow_Any><allow_all>yes</allow_all></defaults>",
        "<unknown><defaults><allow_any>yes</allow_any></defaults></unknown>",
        "<defaults xmlns='urn:x'><x:allow_any>yes</x:allow_any><allow_active>yes</allow_active></defaults>",
        "<action id='inner'/>",
        "<icon_name>a.png</icon_name>",
        "<icon_name>a/b</icon_name>",
        "<icon_name extra='1'>a/b</icon_name>",
        "<annotate>x</annotate>",
        "<annotate/>",
        "<annotate key='k' value='v'/>",
        "<annotate key='k' value='v'></annotate>",
        "<annotate key='k'/>",
        "<vendor>a & b</vendor>",
        "<vendor>a ]]> b</vendor>",
        "<vendor>&#0;</vendor>",
        "<vendor>&nbsp;</vendor>",
        "<vendor>\u{1}</vendor>",
        "<vendor>\u{ffff}</vendor>",
        "<vendor>a</Vendor>",
        "<!-- a -- b -->",
    ];
    PLAIN.each(&cases, |tree, xml| in_an_action(tree, xml));
}

#[test]
#[ignore = "needs root and polkitd"]
fn odd_imply_annotations_unlock_the_same_actions() {
    let values = [
        "first last",
        "first  last",
        " first ",
        "first\tlast",
        "first\nlast",
        "\nfirst\nlast\n",
        "first\r\nlast",
        "first&#32;last",
        "first<!-- c --> last",
        "first,last",
        "fir*",
        "case",
        "unregistered first",
        "<![CDATA[first\nlast]]>",
        "",
        "first</annotate><annotate key='org.freedesktop.policykit.imply'>last",
    ];
    PLAIN.each(&values, |tree, value| {
        let xml = format!(
            "<defaults><allow_any>yes</allow_any><allow_active>yes</allow_active></defaults>\
             <annotate key='org.freedesktop.policykit.imply'>{value}</annotate>"
        );
        in_an_action(tree, &xml);
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn odd_action_elements_are_read_alike() {
    let cases: &[&[u8]] = &[
        b"<action/>",
        b"<action></action>",
        b"<action id='bare'/>",
        b"<action id='case' extra='1'/>",
        b"<action name='case'/>",
        b"<action id='case' id='again'/>",
        b"<action id=case/>",
        b"<action id='a<b'/>",
        b"<action id = 'Odd_id with spaces' />",
        b"<action id='a&amp;b\nc'/>",
        b"<action id='caf\xc3\xa9'/>",
        b"<action id='__proto__'/>",
        b"<action id='first'/>",
        b"<action id='last'/>",
        b"<group><action id='case'/></group>",
        b"<icon_name>a.jpg</icon_name>",
        b"stray text",
        b"<!-- caf\xe9 -->",
        b"\0",
        b"<?xml version='1.0'?>",
        b"<!DOCTYPE policyconfig>",
        b"<1digit/>",
        b"</policyconfig><policyconfig>",
        b"<action id='open'>",
    ];
    let cases: Vec<_> = cases.iter().map(|case| Bytes(case)).collect();
    PLAIN.each(&cases, |tree, case| among_sound_actions(tree, case.0));
}

#[test]
#[ignore = "needs root and polkitd"]
fn prologues_and_encodings_are_read_alike() {
    let cases: &[(&[u8], &[u8])] = &[
        (b"\xef\xbb\xbf<?xml version='1.0'?>", b""),
        (b"\n<?xml version='1.0'?>", b""),
        (b"<!-- c --><?xml version='1.0'?>", b""),
        (b"<?xml version='1.1'?>", b""),
        (b"<?xml encoding='UTF-8'?>", b""),
        (
            b"<?xml version='1.0' encoding='ISO-8859-1'?>",
            b"<!-- caf\xe9 -->",
        ),
        (
            b"<?xml version='1.0' encoding='US-ASCII'?>",
            b"<!-- caf\xc3\xa9 -->",
        ),
        (b"<?xml version='1.0' encoding='utf8'?>", b""),
        (b"<?xml version='1.0' encoding='UTF-16'?>", b""),
        (b"<?xml version='1.0' encoding='windows-1252'?>", b""),
        (b"stray text", b""),
        (b"<!DOCTYPE other>", b""),
        (
            b"<!DOCTYPE policyconfig SYSTEM 'absent.dtd'>",
            b"&undefined;",
        ),
        (
            b"<!DOCTYPE policyconfig [<!ENTITY e SYSTEM 'absent.xml'>]>",
            b"&e;",
        ),
        (
            b"<!DOCTYPE policyconfig [<!ENTITY e 'named'>]>",
            b"<action id='&e;'/>",
        ),
        (
            b"<!DOCTYPE policyconfig [<!ENTITY e \"<action id='inner'/>\">]>",
            b"&e;",
        ),
        (b"<!DOCTYPE policyconfig [<!ENTITY e '&e;'>]>", b"&e;"),
        (
            b"<!DOCTYPE policyconfig [<!ENTITY e 'yes'>]>",
            b"<action id='case'><defaults><allow_any>&e;</allow_any></defaults></action>",
        ),
        (
            b"<!DOCTYPE policyconfig [<!ATTLIST action extra CDATA 'x'>]>",
            b"",
        ),
    ];
    let cases: Vec<_> = cases.iter().map(|(a, b)| (Bytes(a), Bytes(b))).collect();
    PLAIN.each(&cases, |tree, (prologue, xml)| {
        among_sound_actions(tree, xml.0);
        tree.write(FILE, [prologue.0, &tree.read_bytes(FILE)].concat());
    });
}

#[test]
#[ignore = "needs root and polkitd"]
fn the_same_files_are_taken_up() {
    let cases = [
        ".hidden.policy",
        ".policy",
        "a.policy.in",
        "a.POLICY",
        "deeper/a.policy",
        "directory.policy/a.policy",
        "/etc/polkit-1/actions/a.policy",
        "/usr/local/share/polkit-1/actions/a.policy",
        "empty",
        "UTF-16",
        "other root",
        "link",
        "dangling link",
        "private",
    ];
    PLAIN.each(&cases, |tree, case| {
        let text = policy(&[Action::new("case", "yes")]);
        let utf16 = format!("\u{feff}{}", text.replace("UTF-8", "UTF-16"));
        let utf16: Vec<_> = utf16.encode_utf16().flat_map(u16::to_le_bytes).collect();
        match *case {
            "empty" => tree.write(FILE, ""),
            "UTF-16" => tree.write(FILE, utf16),
            "other root" => tree.write(FILE, text.replace("policyconfig", "policy")),
            "link" => tree
                .write("/etc/polkit-1/a", text)
                .symlink(FILE, "/etc/polkit-1/a"),
            "dangling link" => tree.symlink(FILE, "gone"),
            "private" => tree.write(FILE, text).chmod(FILE, 0o600),
            path if path.starts_with('/') => tree.write(path, text),
            name => tree.write(&format!("/usr/share/polkit-1/actions/{name}"), text),
        };
    });
}
