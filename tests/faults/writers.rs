//! Every command that writes, each with a host on which it has something to change.

use std::process::Command;

use crate::support::example::{FORMAT, MOUNT};
use crate::support::{GENERATED, LOCAL, Tree};

const PARCEL: &str = "/srv/polkit-privs-parcel";

pub struct Writer {
    program: &'static str,
    arguments: &'static [&'static str],
    pub host: fn() -> Tree,
}

pub const fn privs(arguments: &'static [&'static str], host: fn() -> Tree) -> Writer {
    Writer {
        program: "polkit-privs",
        arguments,
        host,
    }
}

pub const WRITERS: [Writer; 14] = [
    privs(&["apply"], Tree::example),
    privs(&["apply"], edited),
    privs(&["apply"], with_other_administrators),
    privs(&["reset"], current),
    privs(&["reset"], with_other_administrators),
    privs(&["reset", MOUNT], current),
    privs(&["set", MOUNT, "yes"], current),
    privs(&["set", MOUNT, "yes"], Tree::new),
    privs(&["unset", FORMAT], current),
    privs(&["profile", "restrictive"], current),
    privs(&["edit"], current),
    privs(
        &["push", "--profile", "restrictive", "--drop-ins", PARCEL],
        current,
    ),
    privs(&["undo", "2"], twice_changed),
    Writer {
        program: "chkstat-polkit",
        arguments: &["-set", LOCAL],
        host: current,
    },
];

pub fn current() -> Tree {
    let tree = Tree::applied(&format!("{FORMAT} no\n"));
    tree.write(
        &format!("{PARCEL}/site.local"),
        format!("{MOUNT} auth_admin\n"),
    );
    tree
}

/// Both generated files are there, and both are stale.
fn with_other_administrators() -> Tree {
    let tree = Tree::applied("administrators unix-user:admin\n");
    tree.write(
        LOCAL,
        format!("{FORMAT} no\nadministrators unix-user:netop\n"),
    );
    tree
}

/// Without a number, so that a second run could take back a second change.
pub const UNDO_LAST: Writer = privs(&["undo"], twice_changed);

fn twice_changed() -> Tree {
    let tree = current();
    let push = [
        "push",
        "-q",
        "--profile",
        "restrictive",
        "--drop-ins",
        PARCEL,
    ];
    tree.privs(&["set", "-q", FORMAT, "auth_admin"]).succeeds();
    tree.privs(&push).succeeds();
    tree
}

fn edited() -> Tree {
    let tree = current();
    tree.append(GENERATED, "// mine\n");
    tree
}

impl Writer {
    pub fn command(&self, tree: &Tree) -> Command {
        let mut command = tree.command(self.program);
        command.args(self.arguments);
        command.env("EDITOR", "sed -i s/no$/auth_self/");
        command
    }
}
