//! `make install` and `make uninstall`.

use std::fs;
use std::process::Command;

use walkdir::WalkDir;

use crate::support::{GENERATED, LOCAL, Run, SYSCONFIG, Tree};
use crate::{CHECKOUT, make, make_in};

// What every way of installing puts under its prefix.
pub const PROGRAMS: [&str; 4] = [
    "bin/polkit-privs",
    "sbin/set_polkit_default_privs",
    "sbin/chkstat-polkit",
    "lib/polkit-default-privs/polkit-authorityd",
];
pub const FILLUP: &str = "share/fillup-templates/sysconfig.security-polkit_default_privs";
const SERVICE: &str = "lib/systemd/system/polkit-default-privs.service";
pub const DATA: [&str; 14] = [
    "lib/systemd/system/polkit-default-privs.path",
    "lib/systemd/system/polkit-default-privs@.path",
    SERVICE,
    "share/polkit-default-privs/profiles/easy",
    "share/polkit-default-privs/profiles/standard",
    "share/polkit-default-privs/profiles/restrictive",
    "share/polkit-default-privs/local.template",
    "share/polkit-default-privs/expectations.toml",
    FILLUP,
    "share/bash-completion/completions/polkit-privs",
    "share/bash-completion/completions/set_polkit_default_privs",
    "share/bash-completion/completions/chkstat-polkit",
    "share/fish/vendor_completions.d/polkit-privs.fish",
    "share/doc/polkit-default-privs/docs/guide/installing.md",
];
pub const PAGES: [&str; 4] = [
    "share/man/man1/polkit-privs.1",
    "share/man/man5/polkit-default-privs.5",
    "share/man/man8/chkstat-polkit.8",
    "share/man/man8/set_polkit_default_privs.8",
];

/// Everything but directories.
fn files(tree: &Tree) -> Vec<String> {
    let entries = WalkDir::new(tree.root()).sort_by_file_name().into_iter();
    entries
        .map(Result::unwrap)
        .filter(|entry| !entry.file_type().is_dir())
        .map(|entry| entry.path().strip_prefix(tree.root()).unwrap().to_owned())
        .map(|path| format!("/{}", path.display()))
        .collect()
}

#[test]
fn install_fills_usr_with_the_right_modes_under_any_umask() {
    let tree = Tree::empty();
    let install = make(&["install"]);
    Run::of(
        Command::new("sh")
            .args(["-c", "umask 077 && exec make \"$@\"", "sh"])
            .args(install.get_args())
            .arg(format!("DESTDIR={}", tree.path("a b").display()))
            .env_remove("PREFIX")
            .current_dir(CHECKOUT),
    )
    .succeeds();
    let mode = |path: &str| tree.mode(&format!("/a b/usr/{path}"));
    for path in PROGRAMS.into_iter().chain(["sbin", "share/man/man1"]) {
        assert_eq!(mode(path), 0o755, "{path}");
    }
    let zsh = "share/zsh/site-functions/_polkit-privs";
    for path in DATA.into_iter().chain(PAGES).chain([zsh]) {
        assert_eq!(mode(path), 0o644, "{path}");
        assert!(!tree.read(&format!("/a b/usr/{path}")).is_empty(), "{path}");
    }
    for path in files(&tree) {
        assert!(path.starts_with("/a b/usr/"), "{path}");
    }
}

#[test]
fn the_installed_program_does_the_main_job() {
    let tree = Tree::new();
    make_in(&tree, "install", &[]);
    let mut command = Command::new(tree.path("/usr/sbin/set_polkit_default_privs"));
    Run::of(command.arg("--root").arg(tree.root()))
        .succeeds()
        .stdout_has("profile standard");
    assert!(tree.exists(GENERATED));
}

#[test]
fn another_prefix_holds_everything_and_is_named_in_the_files() {
    let tree = Tree::empty();
    make_in(&tree, "install", &["PREFIX=/opt/pp"]);
    for path in files(&tree) {
        assert!(path.starts_with("/opt/pp/"), "{path}");
    }
    for (path, text) in [
        (SERVICE, "ExecStart=/opt/pp/bin/polkit-privs apply\n"),
        (FILLUP, " /opt/pp/sbin/set_polkit_default_privs\n"),
        (PAGES[1], "/opt/pp/share/polkit\\-default\\-privs/profiles"),
    ] {
        let content = tree.read(&format!("/opt/pp/{path}"));
        assert!(content.contains(text), "no {text:?} in {path}");
    }
}

#[test]
fn install_and_uninstall_leave_the_hosts_own_files_alone() {
    let tree = Tree::empty();
    let own = [
        SYSCONFIG,
        LOCAL,
        GENERATED,
        "/etc/polkit-default-privs/local",
        "/etc/polkit-default-privs.standard",
        "/usr/etc/polkit-default-privs/profiles/standard",
        "/usr/share/polkit-default-privs/notes",
    ];
    for path in own {
        tree.write(path, "mine\n").chmod(path, 0o600);
    }
    tree.mkdir("/usr/sbin").chmod("/usr/sbin", 0o750);
    let before = files(&tree);
    for target in ["install", "install", "uninstall"] {
        make_in(&tree, target, &[]);
        for path in own {
            assert_eq!((tree.read(path), tree.mode(path)), ("mine\n".into(), 0o600));
        }
        assert_eq!(tree.mode("/usr/sbin"), 0o750);
    }
    assert_eq!(files(&tree), before);
}

#[test]
fn a_separate_sbin_gets_links_where_it_has_no_such_program() {
    let tree = Tree::empty();
    tree.write("/sbin/chkstat-polkit", "theirs\n");
    make_in(&tree, "install", &[]);
    let real = |path| fs::canonicalize(tree.path(path)).unwrap();
    assert_eq!(
        real("/sbin/set_polkit_default_privs"),
        real("/usr/sbin/set_polkit_default_privs")
    );
    make_in(&tree, "uninstall", &[]);
    assert_eq!(files(&tree), ["/sbin/chkstat-polkit"]);
    assert_eq!(tree.read("/sbin/chkstat-polkit"), "theirs\n");
}

#[test]
fn cargo_is_run_only_while_the_programs_are_out_of_date() {
    let target = Tree::empty();
    let plan = || {
        let mut command = Command::new("make");
        command.args(["--dry-run", "install"]).current_dir(CHECKOUT);
        Run::of(command.env("CARGO_TARGET_DIR", target.root())).succeeds()
    };
    plan().stdout_has("build --release --locked");
    for path in PROGRAMS {
        let name = path.rsplit('/').next().unwrap();
        target.write(&format!("/release/{name}"), "");
    }
    plan().stdout_lacks("build --release");
}
