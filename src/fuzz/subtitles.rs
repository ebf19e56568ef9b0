//! Each subtitle track of a stream, as the player gets it.

use crate::subtitles::{SubtitleReader, Wishes, png};
use containers::{PACKET, Packet, Times};

/// A map can list hundreds, which all go through the same code.
const MOST_TRACKS: usize = 4;

pub fn subtitles(bytes: &[u8]) {
    _ = String::from_utf8_lossy(&bytes[..bytes.len().min(32)]).parse::<Wishes>();
    let mut lister = SubtitleReader::default();
    lister.push(bytes);
    for track in lister.tracks().subtitles.iter().take(MOST_TRACKS) {
        let mut reader = SubtitleReader::new(track.id.to_string().parse().unwrap_or_default());
        reader.push(&bytes[..bytes.len() / 4 / PACKET * PACKET]);
        reader.end_lead_up();
        for packet in Packet::all(bytes) {
            reader.push(packet.0);
            while let Some(cue) = Times::of(packet).and_then(|times| reader.next_cue(times.dts)) {
                cue.screen.images.iter().take(1).for_each(|image| _ = png(image));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_damage_to_subtitles_panics() {
        crate::fuzz::tests::mutate(&crate::subtitles::tests::seeds(), |_| true, 400, &[super::subtitles]);
    }
}
