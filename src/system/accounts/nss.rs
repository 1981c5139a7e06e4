//! Look-ups in the C library's name service.
//!
//! nix has those of single accounts too, but gives up at a record of 1 MiB, which a directory's
//! group of 50,000 members exceeds.

use std::ffi::{CStr, CString, c_char, c_int};
use std::mem::MaybeUninit;
use std::ptr::{null, null_mut};
use std::sync::{Mutex, MutexGuard, PoisonError};

use nix::errno::Errno;
use nix::unistd::{Group, User};

use crate::limits;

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

/// These functions keep their place in static storage, so one thread at a time may use them. A fork
/// holds this lock too, so that the child does not inherit it from another thread.
pub fn exclusive() -> MutexGuard<'static, ()> {
    static CURSOR: Mutex<()> = Mutex::new(());
    CURSOR.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn user(name: &str) -> nix::Result<Option<User>> {
    let Ok(name) = CString::new(name) else {
        return Ok(None);
    };
    // SAFETY: the function is getpwnam_r(3), and `name` outlives the call.
    unsafe { look_up(name.as_ptr(), libc::getpwnam_r, |entry| entry.into()) }
}

pub fn user_by_uid(uid: u32) -> nix::Result<Option<User>> {
    // SAFETY: the function is getpwuid_r(3).
    unsafe { look_up(uid, libc::getpwuid_r, |entry| entry.into()) }
}

pub fn group(name: &str) -> nix::Result<Option<Group>> {
    let Ok(name) = CString::new(name) else {
        return Ok(None);
    };
    // SAFETY: the function is getgrnam_r(3), and `name` outlives the call.
    unsafe { look_up(name.as_ptr(), libc::getgrnam_r, |entry| entry.into()) }
}

pub fn group_by_gid(gid: u32) -> nix::Result<Option<Group>> {
    // SAFETY: the function is getgrgid_r(3).
    unsafe { look_up(gid, libc::getgrgid_r, |entry| entry.into()) }
}

/// Calls `function` with a larger buffer until the record fits, and has `copy` read the record.
///
/// # Safety
///
/// `function` must behave as getpwnam_r(3) does, and `key` must be valid for it.
unsafe fn look_up<Key: Copy, Record, T>(
    key: Key,
    function: unsafe extern "C" fn(Key, *mut Record, *mut c_char, usize, *mut *mut Record) -> c_int,
    copy: impl Fn(&Record) -> T,
) -> nix::Result<Option<T>> {
    let mut size = 16 * 1024;
    loop {
        let mut buffer = Vec::<c_char>::with_capacity(size);
        let (mut record, mut found) = (MaybeUninit::uninit(), null_mut());
        // SAFETY: the buffer has room for `size` bytes. On success `found` is null or points to
        // `record`, whose strings are in the buffer; both live until after the copy.
        unsafe {
            match function(
                key,
                record.as_mut_ptr(),
                buffer.as_mut_ptr(),
                size,
                &mut found,
            ) {
                0 => return Ok(found.as_ref().map(copy)),
                libc::EINTR => {}
                libc::ERANGE if size < limits::ACCOUNT_RECORD_SIZE => size *= 4,
                errno => return Err(Errno::from_raw(errno)),
            }
        }
    }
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
