//! The authpriv log.

use std::ffi::CString;

use nix::unistd::{Uid, User, getuid};

use crate::text::printable;

/// Logs one line under the program's name. A host without a log daemon loses it.
pub fn authpriv(message: &str) {
    let Ok(line) = CString::new(printable(message).as_ref()) else {
        return;
    };
    // SAFETY: the format takes one C string, and `line` is one that outlives the call.
    unsafe {
        libc::syslog(
            libc::LOG_AUTHPRIV | libc::LOG_NOTICE,
            c"%s".as_ptr(),
            line.as_ptr(),
        )
    };
}

/// Who runs this program, and who logged in if that was somebody else, as after sudo or su.
pub fn operator() -> String {
    let name = |uid: Uid| match User::from_uid(uid) {
        Ok(Some(user)) => format!("{} (uid {uid})", user.name),
        _ => format!("uid {uid}"),
    };
    // The kernel's login uid cannot be forged; what sudo says serves where there is none.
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
