//! Closed captions, as ATSC A/53 and A/72 carry them in the pictures of MPEG-2, H.264 and HEVC.

mod carriage;
mod cea608;
mod cea608_characters;
mod cea708;
mod cea708_window;

pub use carriage::{CaptionService, services, triplets};
pub use cea608::Cea608;
pub use cea708::Cea708;
