//! Local time.

use std::mem::MaybeUninit;
use std::time::SystemTime;

/// `HH:MM:SS` in the local time zone.
pub fn local_time_of_day(time: SystemTime) -> String {
    let since_epoch = time.duration_since(SystemTime::UNIX_EPOCH);
    let seconds = since_epoch.unwrap_or_default().as_secs() as libc::time_t;
    let mut fields = MaybeUninit::uninit();
    // SAFETY: localtime_r(3) fills `fields` and returns its address, or returns null.
    match unsafe { libc::localtime_r(&seconds, fields.as_mut_ptr()).as_ref() } {
        Some(local) => format!(
            "{:02}:{:02}:{:02}",
            local.tm_hour, local.tm_min, local.tm_sec
        ),
        None => "??:??:??".to_owned(),
    }
}
