//! Set-up for a daemon: its account, signals, memory and readiness notification.

use std::ffi::{CString, c_int};
use std::io;
use std::os::fd::IntoRawFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram, UnixStream};
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};

use nix::errno::Errno;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use nix::unistd::{self, Gid, Uid};

use super::accounts::User;

/// Permanently switches to `user`, unless already running as them. Call it before any thread
/// starts.
pub fn become_user(user: &User) -> io::Result<()> {
    let (uid, gid) = (Uid::from_raw(user.uid), Gid::from_raw(user.gid));
    if (unistd::getuid(), unistd::geteuid()) != (uid, uid) {
        unistd::initgroups(&CString::new(user.name.as_str())?, gid)?;
        unistd::setresgid(gid, gid, gid)?;
        unistd::setresuid(uid, uid, uid)?;
    }
    // The rules' helpers run as the same user, and must not be able to trace this process.
    nix::sys::prctl::set_dumpable(false)?;
    Ok(unistd::chdir("/")?)
}

/// Makes room for the descriptors that pending requests hold.
pub fn allow_many_descriptors() -> io::Result<()> {
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    let wanted = soft.max(hard.min(1 << 16));
    Ok(setrlimit(Resource::RLIMIT_NOFILE, wanted, hard)?)
}

/// Has the calling thread scheduled ahead of ordinary ones, if that is permitted.
pub fn raise_thread_priority() {
    let _ = rustix::process::nice(-10);
}

/// Has all threads share one heap, and large blocks go back to the kernel when they are freed.
pub fn keep_the_heap_small() {
    #[cfg(target_env = "gnu")]
    // SAFETY: mallopt(3) takes any values.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 * 1024);
    }
}

/// Gives the heap's free pages back to the kernel.
pub fn release_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: malloc_trim(3) has no preconditions.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// For each signal, the socket to which its handler writes.
static WRITERS: [AtomicI32; 32] = [const { AtomicI32::new(-1) }; 32];

/// A non-blocking socket that gets a byte for each of `signals` that arrives.
pub fn catch(signals: &[Signal]) -> io::Result<UnixStream> {
    extern "C" fn note(signal: c_int) {
        let errno = Errno::last_raw();
        if let Some(writer) = WRITERS.get(signal as usize) {
            let flags = libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL;
            // SAFETY: the buffer holds the one byte that is sent.
            unsafe { libc::send(writer.load(SeqCst), [0u8].as_ptr().cast(), 1, flags) };
        }
        Errno::set_raw(errno);
    }
    let (reader, writer) = UnixStream::pair()?;
    reader.set_nonblocking(true)?;
    let writer = writer.into_raw_fd();
    let handler = SigHandler::Handler(note);
    let action = SigAction::new(handler, SaFlags::SA_RESTART, SigSet::empty());
    for &signal in signals {
        let slot = WRITERS.get(signal as usize).ok_or(Errno::EINVAL)?;
        slot.store(writer, SeqCst);
        // SAFETY: the handler only calls send(2), which is safe in a signal handler.
        unsafe { sigaction(signal, &action) }?;
    }
    Ok(reader)
}

/// Tells systemd that the service is ready, as sd_notify(3) does, if systemd waits for that.
pub fn notify_ready() -> io::Result<()> {
    let Some(name) = std::env::var_os("NOTIFY_SOCKET") else {
        return Ok(());
    };
    let address = match name.as_bytes() {
        [b'@', rest @ ..] => SocketAddr::from_abstract_name(rest),
        _ => SocketAddr::from_pathname(&name),
    }?;
    let socket = UnixDatagram::unbound()?;
    socket.send_to_addr(b"READY=1", &address).map(drop)
}

/// Random bytes from the kernel, fit for secrets.
pub fn random() -> io::Result<[u8; 32]> {
    let mut bytes = [0; 32];
    // SAFETY: the buffer has the length that is given.
    while unsafe { libc::getrandom(bytes.as_mut_ptr().cast(), bytes.len(), 0) } != 32 {
        if Errno::last() != Errno::EINTR {
            return Err(io::Error::last_os_error());
        }
    }
    Ok(bytes)
}
