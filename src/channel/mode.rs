//! Whether a viewer gets the source's bytes, or video shrunk to a target bitrate.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = Mode)]
pub enum ViewerMode {
    /// The source's own bytes.
    #[default]
    Normal,
    /// Held to a rate, by its link or its cap.
    Frugal,
}

impl ViewerMode {
    /// The `mode` label of the `viewers` metric, in the order of the variants.
    pub const NAMES: [&str; 2] = ["normal", "frugal"];
}
