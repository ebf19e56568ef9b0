//! Fuzzes every parser of ours. An input's first byte chooses which.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Some((&choice, input)) = bytes.split_first() {
        avtd::fuzz::ALL[usize::from(choice) % avtd::fuzz::ALL.len()](input);
    }
});
