#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| polkit_default_privs::fuzzing::expectations(data));
