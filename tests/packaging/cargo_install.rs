//! `cargo install`, from the packaged crate, from a git URL, and by pre-commit.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::CHECKOUT;
use crate::support::{Action, LOCAL, Run, Tree, built};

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

/// A repository of what is checked out, as cargo cannot fetch from a shallow clone.
fn repository() -> PathBuf {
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
    repository
}

#[test]
#[ignore = "needs git and the crate registry, and builds everything again"]
fn a_git_url_installs_programs_that_work() {
    let _lock = enter_workshop();
    let repository = repository();
    let (prefix, url) = (Tree::empty(), format!("file://{}", repository.display()));
    Run::of(install(&prefix).args(["--git", &url])).succeeds();
    fs::remove_dir_all(repository).unwrap();
    assert_does_the_main_job(&prefix);
}

#[test]
#[ignore = "needs pre-commit and the crates' sources, and builds everything again"]
fn pre_commit_builds_the_hook_and_runs_it_on_polkit_s_files_alone() {
    let _lock = enter_workshop();
    let (repository, project, cache) = (repository(), Tree::empty(), Tree::empty());
    let run = |program: &Path, args: &[&str]| {
        let mut command = Command::new(program);
        command.args(args).current_dir(project.root());
        command
            .env("PRE_COMMIT_HOME", cache.root())
            .env("GIT_CONFIG_GLOBAL", "/dev/null");
        // pre-commit builds for release, which takes minutes longer and shows nothing more.
        command.env("CARGO_TARGET_DIR", workshop());
        for (key, value) in [("OPT_LEVEL", "0"), ("LTO", "off"), ("CODEGEN_UNITS", "16")] {
            command.env(format!("CARGO_PROFILE_RELEASE_{key}"), value);
        }
        Run::of(&mut command)
    };
    let (git, pre_commit) = (Path::new("git"), built("python").join("bin/pre-commit"));
    let url = repository.to_str().unwrap();
    let revision = run(git, &["-C", url, "rev-parse", "HEAD"])
        .succeeds()
        .stdout;
    let page = fs::read_to_string(Path::new(CHECKOUT).join("docs/guide/projects.md")).unwrap();
    let shown = page.split("```").nth(1).unwrap().trim_start_matches("yaml");
    let configuration = shown
        .replace("URL", url)
        .replace("REVISION", revision.trim());
    run(git, &["init", "--quiet"]).succeeds();
    project
        .write("/.pre-commit-config.yaml", configuration)
        .write("/99-usb.rules", "SUBSYSTEM==\"usb\", MODE=\"0660\"\n");
    let check = |rule: &str| {
        project.write("/data/shop.rules.in", format!("polkit.addRule({rule});\n"));
        run(git, &["add", "--all"]).succeeds();
        run(&pre_commit, &["run", "--all-files"])
    };
    let sound = "function (action) { if (action.id == '@ID@.run') return 'yes'; }";
    check(sound).succeeds().stdout_has("Passed");
    (check("action => 'yes'").exits(1))
        .stdout_has("rules-syntax")
        .stdout_has("data/shop.rules.in:1")
        .stdout_lacks("99-usb");
    fs::remove_dir_all(repository).unwrap();
}
