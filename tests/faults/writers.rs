//! Every command that writes, each with a host on which it has something to change.

use std::process::Command;

use crate::support::example::{FORMAT, MOUNT};
use crate::support::{GENERATED, LOCAL, Tree};

pub struct Writer {
    program: &'static str,
    arguments: &'static [&'static str],
    pub host: fn() -> Tree,
}

const fn privs(arguments: &'static [&'static str], host: fn() -> Tree) -> Writer {
    Writer {
        program: "polkit-privs",
        arguments,
        host,
    }
}

pub const WRITERS: [Writer; 10] = [
    privs(&["apply"], Tree::example),
    privs(&["apply"], edited),
    privs(&["reset"], current),
    privs(&["reset", MOUNT], current),
    privs(&["set", MOUNT, "yes"], current),
    privs(&["set", MOUNT, "yes"], Tree::new),
    privs(&["unset", FORMAT], current),
    privs(&["profile", "restrictive"], current),
    privs(&["edit"], current),
    Writer {
        program: "chkstat-polkit",
        arguments: &["-set", LOCAL],
        host: current,
    },
];

fn current() -> Tree {
    Tree::applied(&format!("{FORMAT} no\n"))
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
