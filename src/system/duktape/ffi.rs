//! The part of Duktape 2.7's `duktape.h` that is used.
//!
//! The code behind it is the copy that the kg-js crate compiles, or the system's shared library
//! with the feature `system-duktape`. kg-js's own wrappers are not used: they take `&str` where
//! Duktape takes any bytes.

use std::ffi::{c_char, c_double, c_int, c_uint, c_void};

#[cfg(not(feature = "system-duktape"))]
use kg_js as _;

/// `duk_context`, which is opaque.
#[repr(C)]
pub struct RawContext([u8; 0]);

type Alloc = unsafe extern "C" fn(udata: *mut c_void, size: usize) -> *mut c_void;
type Realloc =
    unsafe extern "C" fn(udata: *mut c_void, ptr: *mut c_void, size: usize) -> *mut c_void;
type Free = unsafe extern "C" fn(udata: *mut c_void, ptr: *mut c_void);
type Fatal = unsafe extern "C" fn(udata: *mut c_void, message: *const c_char);
type NativeFunction = unsafe extern "C" fn(ctx: *mut RawContext) -> c_int;

/// `duk_memory_functions`
#[repr(C)]
#[derive(Default)]
pub struct MemoryFunctions {
    alloc: Option<Alloc>,
    realloc: Option<Realloc>,
    free: Option<Free>,
    pub udata: *mut c_void,
}

pub const DUK_TYPE_UNDEFINED: c_int = 1;
pub const DUK_TYPE_NULL: c_int = 2;
pub const DUK_TYPE_NUMBER: c_int = 4;
pub const DUK_TYPE_STRING: c_int = 5;
pub const DUK_COMPILE_EVAL: c_uint = 1 << 3;
pub const DUK_COMPILE_SAFE: c_uint = 1 << 7;
pub const DUK_COMPILE_NOSOURCE: c_uint = 1 << 9;
pub const DUK_BUF_FLAG_DYNAMIC: c_uint = 1 << 0;
pub const DUK_BUF_FLAG_EXTERNAL: c_uint = 1 << 1;

// The exact file name, because `-lduktape` would find kg-js's static library first.
#[cfg_attr(
    feature = "system-duktape",
    link(name = "libduktape.so", kind = "dylib", modifiers = "+verbatim")
)]
unsafe extern "C" {
    pub fn duk_create_heap(
        alloc: Alloc,
        realloc: Realloc,
        free: Free,
        udata: *mut c_void,
        fatal: Fatal,
    ) -> *mut RawContext;
    pub fn duk_get_memory_functions(ctx: *mut RawContext, out: *mut MemoryFunctions);
    pub fn duk_eval_raw(
        ctx: *mut RawContext,
        source: *const c_char,
        length: usize,
        flags: c_uint,
    ) -> c_int;
    pub fn duk_pcall(ctx: *mut RawContext, arguments: c_int) -> c_int;

    pub fn duk_dup(ctx: *mut RawContext, index: c_int);
    pub fn duk_pop(ctx: *mut RawContext);
    pub fn duk_push_null(ctx: *mut RawContext);
    pub fn duk_push_boolean(ctx: *mut RawContext, value: c_uint);
    pub fn duk_push_number(ctx: *mut RawContext, value: c_double);
    pub fn duk_push_lstring(
        ctx: *mut RawContext,
        bytes: *const c_char,
        length: usize,
    ) -> *const c_char;
    pub fn duk_push_array(ctx: *mut RawContext) -> c_int;
    pub fn duk_push_object(ctx: *mut RawContext) -> c_int;
    pub fn duk_push_bare_object(ctx: *mut RawContext) -> c_int;
    pub fn duk_push_global_object(ctx: *mut RawContext);
    pub fn duk_push_buffer_raw(ctx: *mut RawContext, size: usize, flags: c_uint) -> *mut c_void;
    pub fn duk_config_buffer(ctx: *mut RawContext, index: c_int, ptr: *mut c_void, length: usize);
    pub fn duk_push_c_function(
        ctx: *mut RawContext,
        function: NativeFunction,
        arguments: c_int,
    ) -> c_int;
    pub fn duk_set_magic(ctx: *mut RawContext, index: c_int, magic: c_int);
    pub fn duk_get_current_magic(ctx: *mut RawContext) -> c_int;

    pub fn duk_get_type(ctx: *mut RawContext, index: c_int) -> c_int;
    pub fn duk_get_number(ctx: *mut RawContext, index: c_int) -> c_double;
    pub fn duk_get_length(ctx: *mut RawContext, index: c_int) -> usize;
    pub fn duk_safe_to_lstring(
        ctx: *mut RawContext,
        index: c_int,
        length: *mut usize,
    ) -> *const c_char;
    pub fn duk_get_prop_index(ctx: *mut RawContext, object: c_int, key: u32) -> c_uint;
    pub fn duk_put_prop_index(ctx: *mut RawContext, object: c_int, key: u32) -> c_uint;
    pub fn duk_get_prop_lstring(
        ctx: *mut RawContext,
        object: c_int,
        key: *const c_char,
        length: usize,
    ) -> c_uint;
    pub fn duk_put_prop_lstring(
        ctx: *mut RawContext,
        object: c_int,
        key: *const c_char,
        length: usize,
    ) -> c_uint;
}
