//! The user's say in which kernels the engines use.

/// Whether `AVTD_SIMD` forbids vector kernels. Each engine asks once, when it fills its table of kernels.
pub fn wants_plain() -> bool {
    let asked = std::env::var("AVTD_SIMD").unwrap_or_default().trim().to_ascii_lowercase();
    matches!(&*asked, "plain" | "off" | "none" | "0" | "false")
}
