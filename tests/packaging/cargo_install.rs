//! `cargo install`, from the packaged crate and from a git URL.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::CHECKOUT;
use crate::support::{Action, LOCAL, Run, Tree};

/// Kept between runs, and shared, so that the dependencies are built once.
fn workshop() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("cargo-install")
}

/// Lets one test at a time into the workshop.
fn enter_workshop() -> File {
    fs::create_dir_all(workshop()).unwrap();
    let lock = File::create(workshop().join("lock")).unwrap();
    lock.lock().unwrap();
    lock
}

fn cargo(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO"));
    command.args(args).arg("--locked");
    command.arg("--target-dir").arg(workshop());
    command
}

fn install(prefix: &Tree) -> Command {
    let mut command = cargo(&["install", "--debug"]);
    command.current_dir(prefix.root());
    command.arg("--root").arg(prefix.root());
    command
}

fn assert_does_the_main_job(prefix: &Tree) {
    let host = Tree::new();
    let (reboot, own) = ("org.freedesktop.login1.reboot", "org.example.run");
    host.declare(&[Action::new(reboot, "yes"), Action::new(own, "yes")])
        .select_profiles("restrictive")
        .write(LOCAL, "org.example.run no\n");
    let run = |name: &str, args: &[&str]| {
        let mut command = Command::new(prefix.path(&format!("/bin/{name}")));
        command.env_clear().current_dir("/");
        Run::of(command.arg("--root").arg(host.root()).args(args))
    };
    let check = |action| {
        let args = ["check", action, "--user", "plain", "--session", "active"];
        run("polkit-privs", &args)
    };
    run("set_polkit_default_privs", &[]).succeeds();
    check(reboot).prints("auth_admin_keep\n");
    check(own).prints("no\n");
    run("chkstat-polkit", &["-set", LOCAL]).succeeds();
    check(reboot).prints("yes\n");
}

#[test]
#[ignore = "needs the crate registry, and builds everything again"]
fn the_packaged_crate_installs_programs_that_work() {
    let _lock = enter_workshop();
    Run::of(cargo(&["package", "--no-verify", "--allow-dirty"]).current_dir(CHECKOUT)).succeeds();
    let name = concat!(env!("CARGO_PKG_NAME"), "-", env!("CARGO_PKG_VERSION"));
    let (source, prefix) = (Tree::empty(), Tree::empty());
    let archive = workshop().join(format!("package/{name}.crate"));
    // Without -m the files would look older than an earlier build.
    Run::of(
        Command::new("tar")
            .arg("-xmf")
            .arg(archive)
            .current_dir(source.root()),
    )
    .succeeds();
    Run::of(install(&prefix).arg("--path").arg(source.path(name))).succeeds();

    let staged = Tree::empty();
    Run::of(
        Command::new("make")
            .args(["install", "PREFIX=/usr"])
            .arg(format!("BINARIES={}", prefix.path("bin").display()))
            .arg(format!("DESTDIR={}", staged.root().display()))
            .current_dir(source.path(name)),
    )
    .succeeds();
    drop(source);
    assert!(staged.exists("/usr/share/man/man1/polkit-privs.1"));
    assert_does_the_main_job(&prefix);
}

#[test]
#[ignore = "needs git and the crate registry, and builds everything again"]
fn a_git_url_installs_programs_that_work() {
    let _lock = enter_workshop();
    // A repository of what is checked out, as cargo cannot fetch from a shallow clone.
    let repository = workshop().join("repository");
    let _ = fs::remove_dir_all(&repository);
    Run::of(
        Command::new("git")
            .args(["init", "--quiet"])
            .arg(&repository),
    )
    .succeeds();
    let git = |args: &[&str]| {
        let mut command = Command::new("git");
        command
            .current_dir(CHECKOUT)
            .env("GIT_DIR", repository.join(".git"))
            .env("GIT_WORK_TREE", CHECKOUT)
            .env("GIT_CONFIG_GLOBAL", "/dev/null")
            .env_remove("GIT_INDEX_FILE")
            .args(["-c", "user.name=test", "-c", "user.email=test@example.org"]);
        Run::of(command.args(args)).succeeds()
    };
    git(&["add", "--all"]);
    git(&["commit", "--message", "Everything"]);

    let (prefix, url) = (Tree::empty(), format!("file://{}", repository.display()));
    Run::of(install(&prefix).args(["--git", &url])).succeeds();
    fs::remove_dir_all(repository).unwrap();
    assert_does_the_main_job(&prefix);
}
