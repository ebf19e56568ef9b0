//! Whether a viewer gets the source or a rendition.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    /// The source's own bytes.
    #[default]
    Normal,
    /// Held to a rate, by its link or its cap.
    Frugal,
}

impl Mode {
    pub const NAMES: [&str; 2] = ["normal", "frugal"];
}
