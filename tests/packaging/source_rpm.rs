//! The source RPM, rebuilt without a network or a registry, and for the glibc of RHEL 8.
//!
//! One build serves both, as it compiles every crate again.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::machine::{Machine, Sbin};
use crate::make::PROGRAMS;
use crate::support::{Run, Tree};
use crate::suse::upgrade;
use crate::{CHECKOUT, make};

/// Returns the packages that `rpmbuild -bs` and `--rebuild` make of what `make dist` gives.
fn rebuilt(top: &Path) -> Vec<Vec<u8>> {
    for stale in ["SOURCES", "SRPMS", "RPMS"] {
        _ = fs::remove_dir_all(top.join(stale));
    }
    let sources = format!("PACKAGES={}", top.join("SOURCES").display());
    Run::of(make(&["dist", &sources]).env("CARGO", env!("CARGO"))).succeeds();
    let rpmbuild = || {
        let mut command = Command::new("unshare");
        command.args(["--net", "rpmbuild", "--nodeps"]);
        for name in ["_topdir", "_dbpath", "_tmppath"] {
            command.arg(format!("--define={name} {}", top.display()));
        }
        command
    };
    let files = |directory: &str| -> Vec<PathBuf> {
        let entries = walkdir::WalkDir::new(top.join(directory)).sort_by_file_name();
        let paths = entries.into_iter().map(|entry| entry.unwrap().into_path());
        paths.filter(|path| path.is_file()).collect()
    };
    Run::of(
        rpmbuild()
            .arg("-bs")
            .arg(top.join("SOURCES/polkit-privs.spec")),
    )
    .succeeds();

    let path = format!(
        "{CHECKOUT}/target/zig/bin:{}",
        std::env::var("PATH").unwrap()
    );
    let mut rebuild = rpmbuild();
    rebuild.arg("--rebuild").args(files("SRPMS")).envs([
        ("PATH", &*path),
        ("GLIBC", "2.28"),
        ("CARGO_PROFILE_RELEASE_LTO", "off"),
        ("CARGO_PROFILE_RELEASE_CODEGEN_UNITS", "16"),
        ("CARGO_PROFILE_RELEASE_OPT_LEVEL", "0"),
    ]);
    // The last two are kept between runs, so that the crates and zig's libraries are built once.
    for (name, directory) in [
        ("CARGO_HOME", "no-registry"),
        ("CARGO_TARGET_DIR", "build-output"),
        ("XDG_CACHE_HOME", "cache"),
    ] {
        rebuild.env(name, top.join(directory));
    }
    Run::of(&mut rebuild).succeeds();
    files("RPMS")
        .iter()
        .map(|it| fs::read(it).unwrap())
        .collect()
}

/// The highest `GLIBC_2.N` among the symbols that `program` needs.
fn newest_glibc_needed(program: &Path) -> u32 {
    let headers = Run::of(Command::new("objdump").arg("-p").arg(program)).succeeds();
    let minor = |word: &str| {
        word.strip_prefix("GLIBC_2.")?
            .split('.')
            .next()?
            .parse()
            .ok()
    };
    let minors = headers.stdout.split_whitespace().filter_map(minor);
    minors.max().expect("a program that is linked with glibc")
}

/// Packs the programs of `installed` as a .deb, and uses that in a throwaway overlay on `system`.
fn assert_work_in(system: &str, installed: &Tree) {
    let scratch = Tree::empty();
    for path in PROGRAMS.map(|path| installed.path(&format!("/usr/{path}"))) {
        scratch.copy_in(
            &path,
            &format!("/built/{}", path.file_name().unwrap().display()),
        );
    }
    let mut deb = make(&["deb"]);
    for (name, directory) in [("BINARIES", "/built"), ("PACKAGES", "/upper/srv")] {
        deb.arg(format!("{name}={}", scratch.path(directory).display()));
    }
    Run::of(deb.env("DPKG_DEB_COMPRESSOR_TYPE", "none")).succeeds();
    scratch.mkdir("/work").mkdir("/root");
    let script = r#"mount -n -t overlay -o "lowerdir=$0,upperdir=upper,workdir=work" overlay root
        exec chroot root sh -ec '
            dpkg --install /srv/*.deb
            dpkg-query --show --showformat="\${Depends}\n" polkit-default-privs
            /usr/lib/polkit-default-privs/polkit-authorityd --version
            chkstat-polkit --version
            echo unix-group:daemon org.freedesktop.policykit.exec no >/etc/polkit-default-privs.local
            set_polkit_default_privs
            polkit-privs check org.freedesktop.policykit.exec --user daemon --session active \
                --polkit-version 122'"#;
    let mut command = Command::new("unshare");
    command.args(["--mount", "--net", "sh", "-ec", script]);
    command.arg(Path::new(CHECKOUT).join(system));
    command.env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin");
    Run::of(command.current_dir(scratch.root()))
        .exits(3)
        .stdout_has("\nlibc6 (>= 2.28)\n")
        .stdout_has("\nno\n");
}

#[test]
#[ignore = "needs root, rpm, the crate registry and `scripts/python-tools zig`; builds everything again"]
fn the_source_rpm_builds_offline_into_programs_for_glibc_2_28() {
    let packages = rebuilt(&Path::new(env!("CARGO_TARGET_TMPDIR")).join("source-rpm"));
    assert_eq!(packages.len(), 2);
    let machine = Machine::new(Sbin::Merged);
    upgrade(
        &machine,
        &Vec::from_iter(&packages),
        &["--noscripts", "--notriggers"],
    );
    for program in PROGRAMS {
        let needed = newest_glibc_needed(&machine.path(&format!("/usr/{program}")));
        assert!(needed <= 28, "{program} needs glibc 2.{needed}");
    }
    // `scripts/test --all-releases` names Debian 11, which has glibc 2.31.
    let system = std::env::var("POLKIT_TEST_SYSTEM");
    assert_work_in(system.as_deref().unwrap_or("target/debian-13"), &machine);
}

#[test]
fn packages_are_built_for_glibc_2_28_unless_told_otherwise() {
    let target = Tree::empty();
    let plan = |args: &[&str]| {
        let mut command = Command::new("make");
        command.arg("--dry-run").args(args).current_dir(CHECKOUT);
        Run::of(
            command
                .env("CARGO_TARGET_DIR", target.root())
                .env_remove("GLIBC"),
        )
        .succeeds()
    };
    for kind in ["deb", "rpm"] {
        plan(&[kind]).stdout_has("build-for-glibc 2.28");
        plan(&[kind, "GLIBC="]).stdout_lacks("build-for-glibc");
    }
}
