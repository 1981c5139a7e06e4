//! The size of a terminal.

use std::os::fd::{AsFd, AsRawFd};

/// The columns that the terminal `stream` reports, which is 0 on a serial line. `None` if it is no
/// terminal.
pub fn columns(stream: impl AsFd) -> Option<usize> {
    let mut size = libc::winsize {
        ws_row: 0,
        ws_col: 0,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    // SAFETY: TIOCGWINSZ writes one `winsize`, and `size` is one that outlives the call.
    let status = unsafe { libc::ioctl(stream.as_fd().as_raw_fd(), libc::TIOCGWINSZ, &mut size) };
    (status == 0).then_some(size.ws_col.into())
}
