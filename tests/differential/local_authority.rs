//! Odd and broken `.pkla` and `.conf` files, read through Debian's polkitd-pkla.

use crate::compare::{ACTION, Bytes, DEFAULTS, PLAIN, admin_rule, agreed, host, rule};
use crate::support::Tree;
use crate::support::pkla::entry;
use crate::support::polkitd::isolated;

pub const ETC: &str = "/etc/polkit-1/localauthority";
pub const VAR: &str = "/var/lib/polkit-1/localauthority";
pub const SITE: &str = "/etc/polkit-1/localauthority/30-site.d/site.pkla";
pub const ADMINS: &str = "/etc/polkit-1/localauthority.conf.d";

/// A [`host`] with polkitd-pkla.
pub fn pkla_host() -> Tree {
    let tree = host();
    tree.install_pkla();
    tree
}

#[test]
#[ignore = "needs root and polkitd"]
fn entries_do_nothing_without_the_compatibility_rule() {
    isolated(|| {
        let tree = host();
        tree.write(SITE, entry("only", "unix-user:*", "*", "yes"));
        assert_eq!(agreed(&tree).triple(ACTION, "plain"), DEFAULTS);
    });
}

/// Each case stands between two sound entries, which show how much of the file survives it.
#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn odd_key_file_syntax_is_read_alike() {
    let cases: &[&[u8]] = &[
        b"[x]\r\nIdentity=unix-user:plain\r\nAction=*\r\nResultActive=yes\r\n",
        b"  [x]  \n  Identity = unix-user:plain\n\tAction\t=\t*\n ResultActive = yes\n",
        b"[x]\nIdentity=unix-user:plain \nAction=*\nResultActive=yes\n",
        b"[x]\nIdentity=unix-user:plain\nAction=* \nResultActive=yes\n",
        b"[x]\nIdentity=unix-user:plain\nAction=*\nResultActive=yes \n",
        b"[x]\nIdentity=unix-user:plain\nAction=*\nResultActive=yes # why\n",
        b"[x]\nIdentity=unix-user:plain\nAction=*\nResultActive=YES\nResultAny=yes\n",
        b"[x]\nIdentity=unix-user:plain\nAction=*\nResultActive=\nResultAny=yes\n",
        b"[x]\nIdentity=unix-user:plain\nAction=*\nResultActive=ye\\s\nResultAny=yes\n",
        b"[x]\nIdentity=unix-user:plain\nAction=*\nResultActive=ye\\q\nResultAny=yes\n",
        b"[x]\nIdentity=unix-user:plain\nAction=*\nResultActive=\xff\nResultAny=yes\n",
        b"[x]\nIdentity=unix-user:plain\nAction=*\nResultActive=no\nResultActive=yes\n",
        b"[x]\nIdentity=unix-user:plain\nAction=*\nResultActive[de]=yes\nResultAny=yes\n",
        b"[x]\nIdentity=unix-user:plain\nAction=*\nResultsAny=yes\n",
        b"[x]\nIdentity=unix-user:plain\nAction=*\nResultActive=yes\nReturnValue=a=b;broken\n",
        b"[x]\nidentity=unix-user:plain\nAction=*\nResultActive=yes\n",
        b"[x]\nIdentity=unix-user:plain\nResultActive=yes\n",
        b"[x]\nIdentity=\nAction=*\nResultActive=yes\n",
        b"[x]\nIdentity=;unix-user:plain;;\nAction=;*;\nResultActive=yes\n",
        b"[x]\nIdentity=unix-user:guest; unix-user:plain\nAction=*\nResultActive=yes\n",
        b"[x]\nIdentity=unix-user:guest,unix-user:plain\nAction=*\nResultActive=yes\n",
        b"[x]\nIdentity=unix-user:guest\\;unix-user:plain\nAction=*\nResultActive=yes\n",
        b"[x]\nIdentity=unix-user:plain;a\\q\nAction=*\nResultActive=yes\n",
        b"[x]\nIdentity=unix-user:plain;a\\\nAction=*\nResultActive=yes\n",
        b"[x]\nIdentity=unix-user:plain;\xe9\nAction=*\nResultActive=yes\n",
        b"[x]\nIdentity=\"unix-user:plain\"\nAction=*\nResultActive=yes\n",
        b"[x]\nIdentity=unix-user:plain\nAction=*\nResultActive=yes\0no\n",
        b"[x] trailing\nIdentity=unix-user:plain\nAction=*\nResultActive=yes\n",
        b"[x[y]]\nIdentity=unix-user:plain\nAction=*\nResultActive=yes\n",
        b"[]\nIdentity=unix-user:plain\nAction=*\nResultActive=yes\n",
        b"[caf\xe9]\nIdentity=unix-user:plain\nAction=*\nResultActive=yes\n",
        b"[first]\nResultActive=yes\n",
        b"[last]\nResultActive=yes\n",
        b"# caf\xe9\n",
        b"; not a comment\n",
        b"stray words\n",
        b"=value\n",
        b"Odd Key=value\nEncoding=latin1\n",
        b"Key[=value\n",
        b"\x0c\n\x0b\n",
        b"[empty]\n",
    ];
    let cases: Vec<_> = cases.iter().map(|case| Bytes(case)).collect();
    PLAIN.each(&cases, |tree, case| {
        tree.install_pkla()
            .write(SITE, entry("first", "default", "*", "no"))
            .append(SITE, case.0)
            .append(SITE, entry("last", "unix-group:staff", "*", ":auth_admin:"));
    });
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn odd_starts_and_ends_of_a_file_are_read_alike() {
    let cases = [
        ("\u{feff}", "\n"),
        ("Key=before any group\n", "\n"),
        ("\n\n# comment\n", ""),
        ("", "\r"),
        ("", "\n\u{1a}"),
    ];
    PLAIN.each(&cases, |tree, (start, end)| {
        let entry = entry("only", "unix-user:plain", "*", "yes");
        let text = format!("{start}{}{end}", entry.trim_end());
        tree.install_pkla().write(SITE, text);
    });
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn identities_and_globs_match_alike() {
    let cases = [
        ("*", "*"),
        ("unix-*", "*"),
        ("*plain", "*"),
        ("unix-*:staff", "*"),
        ("unix-user:pl?in", "org.example.r?n"),
        ("unix-user:pl[a]in", "*"),
        ("unix-user:plain", "org.example.[r]un"),
        ("unix-user:plain", "org.example"),
        ("unix-user:plain", "ORG.*"),
        ("unix-user:plain", "**.?*n"),
        ("unix-user:2001", "*"),
        ("unix-group:2103", "*"),
        ("unix-group:plain", "*"),
        ("unix-group:*", "*"),
        ("plain", "*"),
        ("def*", "*"),
        ("Default", "*"),
        ("unix-netgroup:night", "*"),
        ("unix-netgroup:*", "*"),
        ("unix-netgroup:", "*"),
        ("unix-netgroup:everyone", "*"),
    ];
    PLAIN.each(&cases, |tree, (identities, actions)| {
        tree.install_pkla().add_netgroup("night", &["plain"]);
        tree.add_netgroup("everyone", &[""]);
        // The later entry shows in which pass the first one matched.
        tree.write(SITE, entry("case", identities, actions, "yes"));
        let later = entry("later", "unix-group:staff", "*", "no::");
        tree.write(&format!("{ETC}/90-later.d/later.pkla"), later);
    });
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn the_same_files_and_directories_are_taken_up() {
    let paths = [
        "top.pkla",
        "no-suffix/a.pkla",
        ".hidden/a.pkla",
        "50-local.d/.hidden.pkla",
        "50-local.d/.pkla",
        "50-local.d/#a.pkla",
        "50-local.d/a.PKLA",
        "50-local.d/a.pkla~",
        "50-local.d/a.conf",
        "50-local.d/deeper/a.pkla",
        "50-local.d/directory.pkla/a.pkla",
    ];
    PLAIN.each(&paths, |tree, path| {
        let text = entry("only", "unix-user:plain", "*", "yes");
        tree.install_pkla().write(&format!("{ETC}/{path}"), text);
    });
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn links_and_unreadable_files_are_treated_alike() {
    let cases = [
        "file link",
        "directory link",
        "dangling link",
        "private file",
        "private directory",
    ];
    PLAIN.each(&cases, |tree, case| {
        let target = "/etc/polkit-1/kept/a.pkla";
        tree.install_pkla()
            .write(target, entry("only", "unix-user:plain", "*", "yes"));
        tree.write(SITE, entry("only", "unix-user:plain", "*", "no"));
        match *case {
            "file link" => tree.symlink(&format!("{ETC}/50.d/a.pkla"), target),
            "directory link" => tree.symlink(&format!("{ETC}/50.d"), "../kept"),
            "dangling link" => tree.symlink(&format!("{ETC}/30-site.d/a.pkla"), "gone"),
            "private file" => tree.chmod(SITE, 0o600),
            _ => tree.chmod(ETC, 0o700),
        };
    });
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn odd_administrator_settings_are_read_alike() {
    let cases = [
        "[Configuration]\nAdminIdentities=\n",
        "[Configuration]\nAdminIdentities=;\n",
        "[Configuration]\n",
        "[Other]\nAdminIdentities=unix-user:guest\n",
        "AdminIdentities=unix-user:guest\n",
        "[Configuration]\nAdminIdentities=unix-user:guest\nstray\n",
        "[Configuration]\nAdminIdentities=unix-user:nobody-here\n",
        "[Configuration]\nAdminIdentities=unix-user:nobody-here;unix-user:guest;\n",
        "[Configuration]\nAdminIdentities=unix-user:admin; unix-user:guest\n",
        "[Configuration]\nAdminIdentities=unix-user:admin,unix-user:guest\n",
        "[Configuration]\nAdminIdentities=unix-user:guest \n",
        "[Configuration]\nAdminIdentities=unix-user:2004;unix-group:27\n",
        "[Configuration]\nAdminIdentities=unix-user:\n",
        "[Configuration]\nAdminIdentities=unix-user:*\n",
        "[Configuration]\nAdminIdentities=unix-user:guest;a\\q\n",
        "[Configuration]\nAdminIdentities=unix-netgroup:night\n",
        "[Configuration]\nAdminIdentities=unix-netgroup:night,unix-user:admin\n",
        "[Configuration]\r\nAdminIdentities=unix-user:guest\r\n",
        "\u{feff}[Configuration]\nAdminIdentities=unix-user:guest\n",
    ];
    PLAIN.each(&cases, |tree, case| {
        let earlier = "[Configuration]\nAdminIdentities=unix-user:netop\n";
        let later = admin_rule("return ['unix-user:backup-admin'];");
        tree.install_pkla()
            .add_netgroup("night", &["guest"])
            .write(&format!("{ADMINS}/50-earlier.conf"), earlier)
            .write(&format!("{ADMINS}/60-case.conf"), case)
            .rules("60-later.rules", later);
    });
}

#[test]
#[ignore = "needs root, polkitd and the Debian tree"]
fn the_helpers_answer_other_callers_alike() {
    let arguments = [
        "'guest', 'true', 'true', action.id",
        "'guest', 'false', 'true', 'org.example.unregistered'",
        "'nobody-here', 'true', 'true', action.id",
        "'guest', 'maybe', 'true', action.id",
        "'guest', 'true', 'true'",
        "'root', 'true', 'true', action.id",
    ];
    PLAIN.each(&arguments, |tree, arguments| {
        let body = format!(
            "var said = polkit.spawn(['/usr/sbin/pkla-check-authorization', {arguments}]);
             return said === 'yes\\n' ? 'yes' : 'auth_admin';"
        );
        tree.install_pkla().rules("10-caller.rules", rule(&body));
        tree.write(
            SITE,
            entry("only", "unix-user:guest;unix-user:root", "*", "yes"),
        );
    });
}
