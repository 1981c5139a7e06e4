//! SELinux labels for new files.

use std::ffi::{CStr, CString, c_char, c_int, c_uint, c_void};
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::ptr::{NonNull, null, null_mut};

use xattr::FileExt;

use super::root::Root;

const ATTRIBUTE: &str = "security.selinux";

/// Gives `file`, which is about to become `path`, the label that the running policy wants there.
/// In an image, or with no policy running, it takes that of the file it replaces; failing both it
/// keeps the one that it got from its directory.
pub fn label(root: &Root, path: &Path, file: &File, previous: Option<&File>) -> io::Result<()> {
    let enforced = root.is_live() && Path::new("/sys/fs/selinux/enforce").exists();
    let by_policy = if enforced {
        policy_label(path, file.metadata()?.mode())
    } else {
        None
    };
    let current = |file: &File| file.get_xattr(ATTRIBUTE).ok().flatten();
    let Some(wanted) = by_policy.or_else(|| current(previous?)) else {
        return Ok(());
    };
    if current(file).as_ref() == Some(&wanted) {
        return Ok(());
    }
    match file.set_xattr(ATTRIBUTE, &wanted) {
        // A file system with one label for all, or an image built without the right to label.
        Err(error) if !enforced || error.raw_os_error() == Some(libc::EOPNOTSUPP) => Ok(()),
        outcome => outcome,
    }
}

/// Asks libselinux, which is loaded only here so that other hosts need not have it.
///
/// The kernel takes only the raw form of a label. matchpathcon(3) and selabel_lookup(3) give the
/// form that mcstransd shows to people, with `SystemLow` in place of `s0`.
fn policy_label(path: &Path, mode: u32) -> Option<Vec<u8>> {
    const SELABEL_CTX_FILE: c_uint = 0;
    type Open = unsafe extern "C" fn(c_uint, *const c_void, c_uint) -> *mut c_void;
    type LookUp =
        unsafe extern "C" fn(*mut c_void, *mut *mut c_char, *const c_char, c_int) -> c_int;
    type Close = unsafe extern "C" fn(*mut c_void);
    type Free = unsafe extern "C" fn(*mut c_char);
    let path = CString::new(path.as_os_str().as_bytes()).ok()?;
    // SAFETY: the types are those of selabel_open(3), selabel_lookup_raw(3), selabel_close(3) and
    // freecon(3). On success `context` is a C string that is ours to free. The library stays
    // loaded, as it keeps per-thread destructors.
    unsafe {
        let library =
            std::mem::ManuallyDrop::new(libloading::Library::new("libselinux.so.1").ok()?);
        let open = library.get::<Open>(b"selabel_open\0").ok()?;
        let look_up = library.get::<LookUp>(b"selabel_lookup_raw\0").ok()?;
        let close = library.get::<Close>(b"selabel_close\0").ok()?;
        let freecon = library.get::<Free>(b"freecon\0").ok()?;
        let handle = NonNull::new(open(SELABEL_CTX_FILE, null(), 0))?.as_ptr();
        let mut context = null_mut();
        let status = look_up(handle, &mut context, path.as_ptr(), mode.cast_signed());
        close(handle);
        if status != 0 || context.is_null() {
            return None;
        }
        let label = CStr::from_ptr(context).to_bytes_with_nul().to_vec();
        freecon(context);
        Some(label)
    }
}
