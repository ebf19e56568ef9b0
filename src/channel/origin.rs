//! One of a channel's two sources.

use crate::source::SourceUrl;
use containers::Choice;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Primary,
    Backup,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Origin {
    pub role: Role,
    pub url: SourceUrl,
    pub programme: Option<Choice>,
}
