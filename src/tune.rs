#[macro_export]
macro_rules! tune {
    ($name:literal, $default:expr) => {{
        static VALUE: std::sync::LazyLock<f32> = std::sync::LazyLock::new(|| {
            std::env::var(concat!("T_", $name)).ok().and_then(|v| v.parse().ok()).unwrap_or($default)
        });
        *VALUE
    }};
}
