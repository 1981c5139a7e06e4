//! A Duktape heap under a memory limit. Only for use in a [worker](super::worker), which it ends
//! when the limit is passed or Duktape gives up.

use std::rc::Rc;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};

use kg_js::{DukContext, JsEngine, JsError, JsInterop, Return};

use super::worker::{exit, exit_out_of_memory};
use crate::limits;

/// The functions that scripts can call. They never throw, as that would jump over Rust frames.
pub trait Natives: 'static {
    /// Runs the function `name` on the arguments in `js`, and pushes its result if it has one.
    fn call(&self, js: &DukContext, name: &str) -> Return;
}

pub fn heap(natives: Rc<dyn Natives>) -> Option<JsEngine> {
    JsEngine::with_interop(Limited(natives)).ok()
}

/// Runs `source` as polkitd does: as eval code, its bytes untouched. Fails with the error's text.
pub fn eval(js: &DukContext, name: &str, source: &[u8]) -> Result<(), Vec<u8>> {
    js.eval_file(name, as_raw(source))
        .map_err(|error| Into::<String>::into(error).into_bytes())
}

/// Pushes a string with exactly these bytes.
pub fn push_bytes(js: &DukContext, bytes: &[u8]) {
    js.push_string(as_raw(bytes));
}

/// Pushes an array of what `push` pushes for each of `items`.
pub fn push_array<T>(js: &DukContext, items: impl IntoIterator<Item = T>, push: impl Fn(T)) {
    js.push_array();
    for (index, item) in items.into_iter().enumerate() {
        push(item);
        js.put_prop_index(-2, index as u32);
    }
}

/// The bytes of the value at `index` as a string. The value is replaced by that string.
pub fn to_bytes(js: &DukContext, index: i32) -> Vec<u8> {
    js.safe_to_lstring(index).into_bytes()
}

/// Pushes a buffer through which scripts write `cell`.
pub fn push_cell(js: &DukContext, cell: &'static AtomicU32) {
    // SAFETY: the cell is never freed and may be changed through a shared reference. Only the
    // slice's address and length are used.
    js.push_ext_buffer(unsafe {
        std::slice::from_raw_parts(cell.as_ptr().cast(), size_of::<u32>())
    });
}

fn as_raw(bytes: &[u8]) -> &str {
    // SAFETY: kg-js takes `&str` but hands only its address and length to Duktape, which accepts
    // any bytes. Nothing decodes it as UTF-8.
    unsafe { str::from_utf8_unchecked(bytes) }
}

struct Limited(Rc<dyn Natives>);

impl std::fmt::Debug for Limited {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Limited")
    }
}

/// Bytes allocated. A worker has one thread, so it is never contended.
static IN_USE: AtomicUsize = AtomicUsize::new(0);

impl JsInterop for Limited {
    fn call(&mut self, js: &mut DukContext, name: &str) -> Result<Return, JsError> {
        Ok(Rc::clone(&self.0).call(js, name))
    }

    unsafe fn alloc(&mut self, size: usize) -> *mut u8 {
        // SAFETY: a null block asks for a new one.
        unsafe { self.realloc(std::ptr::null_mut(), size) }
    }

    unsafe fn realloc(&mut self, block: *mut u8, size: usize) -> *mut u8 {
        // SAFETY: Duktape passes null or a live block that came from here.
        unsafe {
            let others = IN_USE.load(Relaxed) - libc::malloc_usable_size(block.cast());
            if others.saturating_add(size) > limits::RULES_MEMORY {
                exit_out_of_memory();
            }
            let block = libc::realloc(block.cast(), size.max(1));
            if block.is_null() {
                exit_out_of_memory();
            }
            IN_USE.store(others + libc::malloc_usable_size(block), Relaxed);
            block.cast()
        }
    }

    unsafe fn free(&mut self, block: *mut u8) {
        // SAFETY: Duktape passes null or a live block that came from `realloc`.
        unsafe {
            IN_USE.store(
                IN_USE.load(Relaxed) - libc::malloc_usable_size(block.cast()),
                Relaxed,
            );
            libc::free(block.cast());
        }
    }

    fn fatal(&mut self, _: &str) -> ! {
        exit(1)
    }
}
