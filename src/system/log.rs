//! The authpriv log.

use std::ffi::CString;
use std::sync::{Mutex, MutexGuard, PoisonError};

use nix::unistd::{Uid, User, getuid};

use crate::text::{printable, shell_word};

/// Logs one line under the program's name. A host without a log daemon loses it.
pub fn authpriv(message: &str) {
    authpriv_at(libc::LOG_NOTICE, message);
}

/// As [`authpriv`], at one of syslog's eight levels.
pub fn authpriv_at(level: i32, message: &str) {
    let Ok(line) = CString::new(printable(message).as_ref()) else {
        return;
    };
    let _paused = pause();
    // SAFETY: the format takes one C string, and `line` is one that outlives the call.
    unsafe { libc::syslog(libc::LOG_AUTHPRIV | level, c"%s".as_ptr(), line.as_ptr()) };
}

/// Blocks logging on other threads, for the duration of a fork. syslog(3) takes the C library's
/// lock on the time zone, and a child that inherits it locked would deadlock.
pub(super) fn pause() -> MutexGuard<'static, ()> {
    static LOGGING: Mutex<()> = Mutex::new(());
    LOGGING.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Who runs this program, and who logged in if that was somebody else, as after sudo or su.
pub fn operator() -> String {
    let name = |uid: Uid| match User::from_uid(uid) {
        Ok(Some(user)) => format!("{} (uid {uid})", user.name),
        _ => format!("uid {uid}"),
    };
    // The kernel's login uid cannot be forged. sudo's variable is the fallback where it is unset.
    let number = |text: String| text.trim().parse().ok().filter(|&uid| uid != u32::MAX);
    let login = std::fs::read_to_string("/proc/self/loginuid")
        .ok()
        .and_then(number);
    let login = login.or_else(|| std::env::var("SUDO_UID").ok().and_then(number));
    match login.map(Uid::from_raw) {
        Some(login) if login != getuid() => format!("{} as {}", name(login), name(getuid())),
        _ => name(getuid()),
    }
}

/// The command that is running, without the program's directory and without `--root`.
pub fn command_line() -> String {
    let mut words = std::env::args_os().map(|word| word.to_string_lossy().into_owned());
    let program = words.next().unwrap_or_default();
    let mut line = program.rsplit('/').next().unwrap_or_default().to_owned();
    while let Some(word) = words.next() {
        match word.as_str() {
            "--root" => _ = words.next(),
            word if word.starts_with("--root=") => {}
            word => line.extend([" ", &shell_word(word)]),
        }
    }
    line
}
