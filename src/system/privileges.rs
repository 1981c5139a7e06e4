//! Giving up root's rights in a child process.

use nix::sys::prctl;
use nix::unistd::{Gid, Uid, setgroups, setresgid, setresuid};

/// The uid and gid of `nobody`.
pub const NOBODY: u32 = 65534;

const CAP_DAC_OVERRIDE: u32 = 1 << 1;
const CAP_DAC_READ_SEARCH: u32 = 1 << 2;
const CAPABILITY_VERSION_3: u32 = 0x2008_0522;

/// Becomes `nobody` if this is root, and gives up every capability.
pub(super) fn drop_all() -> nix::Result<()> {
    if super::permissions::is_root() {
        switch_to((NOBODY, NOBODY));
    }
    set_capabilities(0)
}

/// Becomes `account`, and keeps of root's rights only that of reading every file.
pub(super) fn keep_only_reading(account: (u32, u32)) -> nix::Result<()> {
    // Containers usually have only the second, which also allows writing.
    let held = permitted_capabilities()?;
    let reading = [CAP_DAC_READ_SEARCH, CAP_DAC_OVERRIDE].map(|it| it & held);
    let Some(kept) = reading.into_iter().find(|&it| it != 0) else {
        // Without either, only uid 0 can read root's own files.
        return set_capabilities(0);
    };
    prctl::set_keepcaps(true)?;
    switch_to(account);
    set_capabilities(kept)
}

/// A container may map no uid but root's. The process then keeps that uid.
fn switch_to((uid, gid): (u32, u32)) {
    let (uid, gid) = (Uid::from_raw(uid), Gid::from_raw(gid));
    let _ = setgroups(&[]);
    let _ = setresgid(gid, gid, gid).and_then(|()| setresuid(uid, uid, uid));
}

/// The first 32 of them.
fn permitted_capabilities() -> nix::Result<u32> {
    let (mut header, mut sets) = ([CAPABILITY_VERSION_3, 0], [0u32; 6]);
    // SAFETY: the two arrays have the layout that capget(2) gives for this version.
    let status = unsafe { libc::syscall(libc::SYS_capget, header.as_mut_ptr(), sets.as_mut_ptr()) };
    let [_effective, permitted, ..] = sets;
    nix::Error::result(status).map(|_| permitted)
}

/// Makes `kept` the effective and the permitted set. A program that is started inherits none.
fn set_capabilities(kept: u32) -> nix::Result<()> {
    let (mut header, sets) = ([CAPABILITY_VERSION_3, 0], [kept, kept, 0, 0, 0, 0]);
    // SAFETY: the two arrays have the layout that capset(2) gives for this version.
    let status = unsafe { libc::syscall(libc::SYS_capset, header.as_mut_ptr(), sets.as_ptr()) };
    nix::Error::result(status).map(drop)
}
