#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    fairmac_fuzz::radiotap::check(input);
});
