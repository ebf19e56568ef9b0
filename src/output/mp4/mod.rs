//! Packs a viewer's pictures and sound as one endless fragmented MP4, for browsers.

mod fragmenter;
mod timebase;

pub use fragmenter::Fragmenter;
pub use timebase::{Stamps, Timebase};

use crate::channel::{KeyPictures, Player, Sound};
use transrate::convert::Scale;

/// What a browser takes in it.
pub fn player(language: Option<String>) -> Player {
    Player {
        needs_h264: true,
        scale: Scale::Full,
        key_pictures: KeyPictures::Idr(f64::INFINITY),
        sound: Sound::Aac,
        language,
    }
}
