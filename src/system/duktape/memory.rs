//! Duktape's allocator, which ends the worker when the heap passes [`limits::RULES_MEMORY`].

use std::ffi::c_void;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::limits;
use crate::system::worker::exit_out_of_memory;

/// Bytes allocated. A worker has one thread, so a load followed by a store is enough.
static IN_USE: AtomicUsize = AtomicUsize::new(0);

pub extern "C" fn alloc(udata: *mut c_void, size: usize) -> *mut c_void {
    // SAFETY: a null block asks for a new one.
    unsafe { realloc(udata, std::ptr::null_mut(), size) }
}

/// # Safety
/// `block` is null, or a live block from this module.
pub unsafe extern "C" fn realloc(_: *mut c_void, block: *mut c_void, size: usize) -> *mut c_void {
    // SAFETY: `block` is null or came from `libc::realloc`.
    unsafe {
        let others = IN_USE.load(Relaxed) - libc::malloc_usable_size(block);
        if others.saturating_add(size) > limits::RULES_MEMORY {
            exit_out_of_memory();
        }
        let block = libc::realloc(block, size.max(1));
        if block.is_null() {
            exit_out_of_memory();
        }
        IN_USE.store(others + libc::malloc_usable_size(block), Relaxed);
        block
    }
}

/// # Safety
/// `block` is null, or a live block from this module.
pub unsafe extern "C" fn free(_: *mut c_void, block: *mut c_void) {
    // SAFETY: `block` is null or came from `libc::realloc`.
    unsafe {
        IN_USE.store(
            IN_USE.load(Relaxed) - libc::malloc_usable_size(block),
            Relaxed,
        );
        libc::free(block);
    }
}
