//! A Duktape heap under a memory limit. Only for use in a [worker](super::worker), which it ends
//! when the limit is passed or an error is thrown outside [`Context::eval`] and [`Context::pcall`].
//!
//! Duktape checks every stack index itself. Its strings are bytes, and need not be UTF-8.

mod ffi;
mod memory;

use std::ffi::{c_char, c_int, c_void};
use std::ptr::NonNull;
use std::rc::Rc;
use std::sync::atomic::AtomicU32;

use super::worker::exit;

/// The Rust functions that scripts can call.
pub trait Natives: 'static {
    /// The name of each, and its number of arguments.
    fn functions(&self) -> &'static [(&'static str, i32)];

    /// Runs the function `name` on the arguments in `js`.
    ///
    /// Duktape throws with `longjmp`, which must not cross Rust frames. So this uses only the
    /// indexes of its arguments, and the properties only of objects that have no prototype and
    /// that no rules file has seen, where there can be no getter or setter.
    fn call(&self, js: &Context, name: &str) -> Return;
}

/// What a native function returns to the script.
pub enum Return {
    Undefined = 0,
    /// The value on top of the stack.
    Top = 1,
}

/// The type of a value, as far as callers tell types apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Type {
    Undefined,
    Null,
    Number,
    String,
    Other,
}

/// A call threw, and left the error on top of the stack.
pub struct Threw;

/// A value stack of a heap. A negative index counts from its top.
pub struct Context {
    raw: NonNull<ffi::RawContext>,
}

impl Context {
    /// Creates a heap. It is never destroyed, as it lasts until the worker exits.
    pub fn new(natives: Option<Rc<dyn Natives>>) -> Option<Self> {
        let udata = natives.map_or(std::ptr::null_mut(), |it| Box::into_raw(Box::new(it)));
        // SAFETY: the functions keep Duktape's contract, and `udata` is never freed.
        let raw = unsafe {
            ffi::duk_create_heap(
                memory::alloc,
                memory::realloc,
                memory::free,
                udata.cast(),
                fatal,
            )
        };
        NonNull::new(raw).map(|raw| Self { raw })
    }

    fn raw(&self) -> *mut ffi::RawContext {
        self.raw.as_ptr()
    }

    fn natives(&self) -> Option<&dyn Natives> {
        let mut functions = ffi::MemoryFunctions::default();
        // SAFETY: the heap is live, and its `udata` is null or the box that `new` leaked.
        unsafe {
            ffi::duk_get_memory_functions(self.raw(), &raw mut functions);
            functions
                .udata
                .cast::<Rc<dyn Natives>>()
                .as_ref()
                .map(Rc::as_ref)
        }
    }

    /// Runs `source` as eval code with its bytes untouched, as polkitd's
    /// `runaway_killer_thread_execute_js` does. Pushes its value, or fails with the error's text.
    pub fn eval(&self, file_name: &str, source: &[u8]) -> Result<(), Vec<u8>> {
        // The low bits of the flags count the arguments on the stack: here, the file name.
        const FLAGS: u32 =
            1 | ffi::DUK_COMPILE_EVAL | ffi::DUK_COMPILE_SAFE | ffi::DUK_COMPILE_NOSOURCE;
        self.push_string(file_name);
        // SAFETY: the heap is live, and Duktape reads just `source.len()` bytes, during the call.
        if unsafe { ffi::duk_eval_raw(self.raw(), source.as_ptr().cast(), source.len(), FLAGS) }
            == 0
        {
            return Ok(());
        }
        Err(self.pop_bytes())
    }

    /// Pops a value, and returns it as [`Context::to_bytes`] does.
    pub fn pop_bytes(&self) -> Vec<u8> {
        let bytes = self.to_bytes(-1);
        self.pop();
        bytes
    }

    /// Replaces a function and the `arguments` above it with what it returns or throws.
    pub fn pcall(&self, arguments: i32) -> Result<(), Threw> {
        // SAFETY: the heap is live.
        match unsafe { ffi::duk_pcall(self.raw(), arguments) } {
            0 => Ok(()),
            _ => Err(Threw),
        }
    }

    pub fn dup(&self, index: i32) {
        // SAFETY: the heap is live.
        unsafe { ffi::duk_dup(self.raw(), index) }
    }

    pub fn pop(&self) {
        // SAFETY: the heap is live.
        unsafe { ffi::duk_pop(self.raw()) }
    }

    pub fn push_null(&self) {
        // SAFETY: the heap is live.
        unsafe { ffi::duk_push_null(self.raw()) }
    }

    pub fn push_boolean(&self, value: bool) {
        // SAFETY: the heap is live.
        unsafe { ffi::duk_push_boolean(self.raw(), value.into()) }
    }

    pub fn push_number(&self, value: impl Into<f64>) {
        // SAFETY: the heap is live.
        unsafe { ffi::duk_push_number(self.raw(), value.into()) }
    }

    /// Pushes a string with exactly these bytes.
    pub fn push_bytes(&self, bytes: &[u8]) {
        // SAFETY: the heap is live, and Duktape copies just `bytes.len()` bytes.
        unsafe { ffi::duk_push_lstring(self.raw(), bytes.as_ptr().cast(), bytes.len()) };
    }

    pub fn push_string(&self, text: &str) {
        self.push_bytes(text.as_bytes());
    }

    pub fn push_object(&self) {
        // SAFETY: the heap is live.
        unsafe { ffi::duk_push_object(self.raw()) };
    }

    /// Pushes an object that has no prototype.
    pub fn push_bare_object(&self) {
        // SAFETY: the heap is live.
        unsafe { ffi::duk_push_bare_object(self.raw()) };
    }

    pub fn push_global_object(&self) {
        // SAFETY: the heap is live.
        unsafe { ffi::duk_push_global_object(self.raw()) }
    }

    /// Pushes an array of what `push` pushes for each of `items`.
    pub fn push_array<T>(&self, items: impl IntoIterator<Item = T>, push: impl Fn(T)) {
        // SAFETY: the heap is live.
        unsafe { ffi::duk_push_array(self.raw()) };
        for (item, index) in items.into_iter().zip(0..) {
            push(item);
            self.put_prop_index(-2, index);
        }
    }

    /// Pushes a buffer through which scripts write `cell`.
    pub fn push_cell(&self, cell: &'static AtomicU32) {
        const FLAGS: u32 = ffi::DUK_BUF_FLAG_DYNAMIC | ffi::DUK_BUF_FLAG_EXTERNAL;
        // SAFETY: the heap is live. The cell is never freed, and `as_ptr` allows writing to it.
        unsafe {
            ffi::duk_push_buffer_raw(self.raw(), 0, FLAGS);
            ffi::duk_config_buffer(self.raw(), -1, cell.as_ptr().cast(), size_of::<u32>());
        }
    }

    /// Pushes an object that holds the heap's [`Natives`] by name.
    pub fn push_natives(&self) {
        self.push_bare_object();
        let functions = self.natives().map_or(&[][..], Natives::functions);
        for (&(name, arguments), position) in functions.iter().zip(0..) {
            // SAFETY: the heap is live, and `call_native` keeps Duktape's contract.
            unsafe {
                ffi::duk_push_c_function(self.raw(), call_native, arguments);
                ffi::duk_set_magic(self.raw(), -1, position);
            }
            self.put_prop_string(-2, name);
        }
    }

    pub fn get_type(&self, index: i32) -> Type {
        // SAFETY: the heap is live.
        match unsafe { ffi::duk_get_type(self.raw(), index) } {
            ffi::DUK_TYPE_UNDEFINED => Type::Undefined,
            ffi::DUK_TYPE_NULL => Type::Null,
            ffi::DUK_TYPE_NUMBER => Type::Number,
            ffi::DUK_TYPE_STRING => Type::String,
            _ => Type::Other,
        }
    }

    /// NaN if the value is not a number.
    pub fn get_number(&self, index: i32) -> f64 {
        // SAFETY: the heap is live.
        unsafe { ffi::duk_get_number(self.raw(), index) }
    }

    pub fn get_length(&self, index: i32) -> usize {
        // SAFETY: the heap is live.
        unsafe { ffi::duk_get_length(self.raw(), index) }
    }

    /// Converts the value at `index` to a string, in place, and copies its bytes. Never throws.
    pub fn to_bytes(&self, index: i32) -> Vec<u8> {
        let mut length = 0;
        // SAFETY: the heap is live. The result is never null, and points to `length` bytes for as
        // long as the string is on the stack.
        unsafe {
            let start = ffi::duk_safe_to_lstring(self.raw(), index, &raw mut length);
            std::slice::from_raw_parts(start.cast::<u8>(), length).to_vec()
        }
    }

    /// Pushes a property of the object at `object`.
    pub fn get_prop_index(&self, object: i32, key: u32) {
        // SAFETY: the heap is live.
        unsafe { ffi::duk_get_prop_index(self.raw(), object, key) };
    }

    /// Pushes a property of the object at `object`.
    pub fn get_prop_string(&self, object: i32, key: &str) {
        // SAFETY: the heap is live, and Duktape copies just `key.len()` bytes.
        unsafe { ffi::duk_get_prop_lstring(self.raw(), object, key.as_ptr().cast(), key.len()) };
    }

    /// Pops a value into a property of the object at `object`.
    pub fn put_prop_index(&self, object: i32, key: u32) {
        // SAFETY: the heap is live.
        unsafe { ffi::duk_put_prop_index(self.raw(), object, key) };
    }

    /// Pops a value into a property of the object at `object`.
    pub fn put_prop_string(&self, object: i32, key: &str) {
        // SAFETY: the heap is live, and Duktape copies just `key.len()` bytes.
        unsafe { ffi::duk_put_prop_lstring(self.raw(), object, key.as_ptr().cast(), key.len()) };
    }
}

/// Runs the native function whose position is the "magic" number of the function being called.
///
/// # Safety
/// Only Duktape calls this, with the context that is running.
unsafe extern "C" fn call_native(raw: *mut ffi::RawContext) -> c_int {
    // SAFETY: `raw` is live during the call.
    let position = unsafe { ffi::duk_get_current_magic(raw) };
    let outcome = NonNull::new(raw).and_then(|raw| {
        let js = Context { raw };
        let natives = js.natives()?;
        let (name, _) = natives.functions().get(usize::try_from(position).ok()?)?;
        Some(natives.call(&js, name))
    });
    outcome.unwrap_or_else(|| exit(1)) as c_int
}

extern "C" fn fatal(_: *mut c_void, _: *const c_char) {
    exit(1)
}
