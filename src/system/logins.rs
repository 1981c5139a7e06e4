//! sd-login(3), from a library that is loaded at run time.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, RawFd};
use std::ptr::null_mut;

use libloading::Library;

const LIBRARIES: [&str; 2] = ["libsystemd.so.0", "libelogind.so.0"];

/// A function that looks up `K` and stores a `V`. It returns a negative errno on failure.
type Getter<K, V> = unsafe extern "C" fn(K, *mut V) -> c_int;
type Text = *mut c_char;
type OnMonitor = unsafe extern "C" fn(*mut c_void) -> c_int;

/// The login manager's records. A look-up that fails is an error, never "no such login".
pub struct Logins {
    pid_get_session: Getter<libc::pid_t, Text>,
    /// elogind may lack it.
    pid_get_unit: Option<Getter<libc::pid_t, Text>>,
    pid_get_owner_uid: Getter<libc::pid_t, libc::uid_t>,
    uid_get_display: Getter<libc::uid_t, Text>,
    uid_get_state: Getter<libc::uid_t, Text>,
    session_get_uid: Getter<*const c_char, libc::uid_t>,
    session_get_seat: Getter<*const c_char, Text>,
    session_is_active: unsafe extern "C" fn(*const c_char) -> c_int,
    monitor_new: Getter<*const c_char, *mut c_void>,
    monitor_get_fd: OnMonitor,
    monitor_flush: OnMonitor,
}

impl Logins {
    /// `None` on a host that has neither systemd's library nor elogind's.
    pub fn load() -> Option<Self> {
        LIBRARIES.into_iter().find_map(|name| {
            // SAFETY: these libraries need no set-up, each field has the type that sd-login(3)
            // gives to its function, and the library is never unloaded.
            unsafe {
                let library = std::mem::ManuallyDrop::new(Library::new(name).ok()?);
                Some(Self {
                    pid_get_session: *library.get("sd_pid_get_session").ok()?,
                    pid_get_unit: library.get("sd_pid_get_unit").ok().map(|found| *found),
                    pid_get_owner_uid: *library.get("sd_pid_get_owner_uid").ok()?,
                    uid_get_display: *library.get("sd_uid_get_display").ok()?,
                    uid_get_state: *library.get("sd_uid_get_state").ok()?,
                    session_get_uid: *library.get("sd_session_get_uid").ok()?,
                    session_get_seat: *library.get("sd_session_get_seat").ok()?,
                    session_is_active: *library.get("sd_session_is_active").ok()?,
                    monitor_new: *library.get("sd_login_monitor_new").ok()?,
                    monitor_get_fd: *library.get("sd_login_monitor_get_fd").ok()?,
                    monitor_flush: *library.get("sd_login_monitor_flush").ok()?,
                })
            }
        })
    }

    /// The session that a process is in.
    pub fn session_of(&self, pid: u32) -> io::Result<Option<String>> {
        // SAFETY: the function takes any number.
        unsafe { text(self.pid_get_session, pid.cast_signed()) }
    }

    /// The display session of the user whose service manager runs a process. polkitd's
    /// `polkit_backend_session_monitor_get_session_for_subject` falls back on it.
    pub fn display_of(&self, pid: u32) -> io::Result<Option<String>> {
        // SAFETY: the functions take any number.
        unsafe {
            let owner = get(self.pid_get_owner_uid, pid.cast_signed(), 0)?;
            owner.map_or(Ok(None), |uid| text(self.uid_get_display, uid))
        }
    }

    /// The system unit that a process is in, going by its control group.
    pub fn unit_of(&self, pid: u32) -> io::Result<Option<String>> {
        let Some(getter) = self.pid_get_unit else {
            return Ok(None);
        };
        // SAFETY: the function takes any number.
        unsafe { text(getter, pid.cast_signed()) }
    }

    pub fn uid_of(&self, session: &str) -> io::Result<Option<u32>> {
        // SAFETY: the C string outlives the call.
        unsafe { get(self.session_get_uid, CString::new(session)?.as_ptr(), 0) }
    }

    pub fn seat_of(&self, session: &str) -> io::Result<Option<String>> {
        // SAFETY: the C string outlives the call.
        unsafe { text(self.session_get_seat, CString::new(session)?.as_ptr()) }
    }

    /// Whether `uid`, the user of `session`, has an active login, this one or another, as in polkitd's
    /// `polkit_backend_session_monitor_is_session_active`.
    pub fn is_active(&self, session: &str, uid: Option<u32>) -> io::Result<bool> {
        if let Some(uid) = uid
            // SAFETY: the function takes any number.
            && let Some(state) = unsafe { text(self.uid_get_state, uid) }?
        {
            return Ok(state == "active");
        }
        // SAFETY: the C string outlives the call.
        let code = unsafe { (self.session_is_active)(CString::new(session)?.as_ptr()) };
        Ok(is_found(code)? && code > 0)
    }

    /// `None` if no login manager runs. The monitor is never freed.
    pub fn monitor(&self) -> io::Result<Option<Monitor>> {
        // SAFETY: the category is a C string, and a monitor that was made is valid.
        unsafe {
            let Some(handle) = get(self.monitor_new, c"session".as_ptr(), null_mut())? else {
                return Ok(None);
            };
            let descriptor = (self.monitor_get_fd)(handle);
            Ok(is_found(descriptor)?.then_some(Monitor {
                handle,
                descriptor,
                flush: self.monitor_flush,
            }))
        }
    }
}

/// Becomes readable when a session has changed.
pub struct Monitor {
    handle: *mut c_void,
    descriptor: RawFd,
    flush: OnMonitor,
}

// SAFETY: a monitor is no more than an inotify descriptor, which any thread may read.
unsafe impl Send for Monitor {}
// SAFETY: as above.
unsafe impl Sync for Monitor {}

impl Monitor {
    /// Clears the pending event, so that the descriptor becomes readable at the next change.
    pub fn flush(&self) {
        // SAFETY: the handle is never freed.
        unsafe { (self.flush)(self.handle) };
    }
}

impl AsFd for Monitor {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the descriptor is never closed.
        unsafe { BorrowedFd::borrow_raw(self.descriptor) }
    }
}

/// sd-login has many codes that mean "not found", so this lists the real failures instead.
fn is_found(code: c_int) -> io::Result<bool> {
    match -code {
        libc::EIO | libc::EMFILE | libc::ENFILE | libc::ENOMEM | libc::ENOBUFS => {
            Err(io::Error::from_raw_os_error(-code))
        }
        _ => Ok(code >= 0),
    }
}

/// # Safety
/// `key` must be valid for `getter`.
unsafe fn get<K, V>(getter: Getter<K, V>, key: K, mut value: V) -> io::Result<Option<V>> {
    // SAFETY: `value` outlives the call, and the caller answers for `key`.
    Ok(is_found(unsafe { getter(key, &mut value) })?.then_some(value))
}

/// # Safety
/// `key` must be valid for `getter`, which must store a C string that is the caller's to free.
unsafe fn text<K>(getter: Getter<K, Text>, key: K) -> io::Result<Option<String>> {
    // SAFETY: the string is copied before it is freed.
    unsafe {
        let found = get(getter, key, null_mut())?.filter(|found| !found.is_null());
        Ok(found.map(|found| {
            let copy = CStr::from_ptr(found).to_string_lossy().into_owned();
            libc::free(found.cast());
            copy
        }))
    }
}
