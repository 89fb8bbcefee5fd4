//! Fuzzes the parser that the variable `CBLA_PARSER` names. `fuzz/run` starts it.

#![no_main]

use std::sync::LazyLock;

static KIND: LazyLock<String> = LazyLock::new(|| std::env::var("CBLA_PARSER").unwrap_or_default());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    _ = cbla::parse_for_fuzzing(&KIND, bytes);
});
