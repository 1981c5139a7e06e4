//! SELinux labels for new files.

use std::ffi::{CStr, CString, c_char, c_int};
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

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
fn policy_label(path: &Path, mode: u32) -> Option<Vec<u8>> {
    type Match = unsafe extern "C" fn(*const c_char, libc::mode_t, *mut *mut c_char) -> c_int;
    type Free = unsafe extern "C" fn(*mut c_char);
    let path = CString::new(path.as_os_str().as_bytes()).ok()?;
    // SAFETY: the two types are those of matchpathcon(3) and freecon(3). On success `context` is a
    // C string that is ours to free. The library stays loaded, as it keeps per-thread destructors.
    unsafe {
        let library =
            std::mem::ManuallyDrop::new(libloading::Library::new("libselinux.so.1").ok()?);
        let (matchpathcon, freecon) = (
            library.get::<Match>(b"matchpathcon\0").ok()?,
            library.get::<Free>(b"freecon\0").ok()?,
        );
        let mut context = std::ptr::null_mut();
        if matchpathcon(path.as_ptr(), mode, &mut context) != 0 || context.is_null() {
            return None;
        }
        let label = CStr::from_ptr(context).to_bytes_with_nul().to_vec();
        freecon(context);
        Some(label)
    }
}
