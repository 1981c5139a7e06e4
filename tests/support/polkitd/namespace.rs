//! Private mount, PID and network namespaces, entered by running the test again.

use std::process::Command;
use std::{env, thread};

use super::super::Run;

const INSIDE: &str = "POLKIT_PRIVS_TEST_ISOLATED";
const FINISHED: &str = "the isolated test ran to its end";

/// Runs `body` as process 1 of new namespaces, so that its mounts and processes end with it.
///
/// The calling test is started again in there, so this call must be all that it does. Called from
/// the main thread, as in a benchmark, it starts the program again with the same arguments.
pub fn isolated(body: impl FnOnce()) {
    let thread = thread::current();
    let test = thread.name().filter(|name| *name != "main");
    if is_inside() {
        body();
        if test.is_some() {
            println!("{FINISHED}");
        }
        return;
    }
    assert!(nix::unistd::geteuid().is_root(), "this needs root");

    let mut command = Command::new("setpriv");
    command
        .args(["--pdeathsig", "KILL", "unshare", "--mount", "--net"])
        .args(["--pid", "--fork", "--kill-child", "--mount-proc"])
        .arg(env::current_exe().unwrap())
        .env(INSIDE, "1")
        .env_remove("DBUS_SYSTEM_BUS_ADDRESS");
    if let Some(test) = test {
        let run = Run::of(command.args([test, "--exact", "--include-ignored", "--nocapture"]));
        print!("{}", run.stdout);
        eprint!("{}", run.stderr);
        assert!(
            run.code == Some(0) && run.stdout.contains(FINISHED),
            "{test} failed in its namespaces, as shown above"
        );
    } else {
        let status = command.args(env::args_os().skip(1)).status().unwrap();
        assert!(status.success(), "the isolated run ended with {status}");
    }
}

pub(super) fn is_inside() -> bool {
    env::var_os(INSIDE).is_some() && std::process::id() == 1
}
