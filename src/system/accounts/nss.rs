//! The look-ups in the C library's name service that nix does not wrap.

use std::ffi::{CStr, CString, c_char, c_int};
use std::ptr::{null, null_mut};
use std::sync::{Mutex, MutexGuard, PoisonError};

use nix::unistd::{Group, User};

unsafe extern "C" {
    fn innetgr(
        netgroup: *const c_char,
        host: *const c_char,
        user: *const c_char,
        domain: *const c_char,
    ) -> c_int;
    fn setnetgrent(netgroup: *const c_char) -> c_int;
    fn getnetgrent(
        host: *mut *mut c_char,
        user: *mut *mut c_char,
        domain: *mut *mut c_char,
    ) -> c_int;
    fn endnetgrent();
}

/// These functions keep their place in static storage, so one thread at a time may use them.
fn exclusive() -> MutexGuard<'static, ()> {
    static CURSOR: Mutex<()> = Mutex::new(());
    CURSOR.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn users() -> Vec<User> {
    let _cursor = exclusive();
    // SAFETY: each entry is null or valid until the next call, and is copied before that.
    unsafe {
        libc::setpwent();
        let users = std::iter::from_fn(|| libc::getpwent().as_ref().map(User::from)).collect();
        libc::endpwent();
        users
    }
}

pub fn groups() -> Vec<Group> {
    let _cursor = exclusive();
    // SAFETY: each entry is null or valid until the next call, and is copied before that.
    unsafe {
        libc::setgrent();
        let groups = std::iter::from_fn(|| libc::getgrent().as_ref().map(Group::from)).collect();
        libc::endgrent();
        groups
    }
}

pub fn in_netgroup(user: &str, netgroup: &str) -> bool {
    let (Ok(user), Ok(netgroup)) = (CString::new(user), CString::new(netgroup)) else {
        return false;
    };
    let _cursor = exclusive();
    // SAFETY: both strings outlive the call; a null host or domain means any.
    unsafe { innetgr(netgroup.as_ptr(), null(), user.as_ptr(), null()) != 0 }
}

/// The user field of each triple, `None` being the wildcard; `None` if there is no such netgroup.
pub fn netgroup(name: &str) -> Option<Vec<Option<String>>> {
    let name = CString::new(name).ok()?;
    let (mut host, mut user, mut domain) = (null_mut(), null_mut(), null_mut());
    let _cursor = exclusive();
    // SAFETY: getnetgrent sets each pointer to null or to a C string that is valid until the next
    // call, and it is copied before that.
    unsafe {
        let exists = setnetgrent(name.as_ptr()) != 0;
        let mut users = Vec::new();
        while exists && getnetgrent(&mut host, &mut user, &mut domain) != 0 {
            users.push(
                (!user.is_null()).then(|| CStr::from_ptr(user).to_string_lossy().into_owned()),
            );
        }
        endnetgrent();
        exists.then_some(users)
    }
}
