//! A stored segment, as ageing reads it.

use crate::timeshift::store::StoredPart;
use transrate::file::{AgeingOptions, Stretch, age};
use transrate::stages::KeyInterval;

/// It is its own neighbour on both sides.
pub fn segment(bytes: &[u8]) {
    let Some(StoredPart { part, .. }) = StoredPart::of(bytes) else { return };
    let parts = std::slice::from_ref(&part);
    let options = AgeingOptions { ratio: 0.25, moving_level: 4, key_interval: KeyInterval::USUAL };
    _ = age(Stretch { before: parts, own: parts, after: Some(&part) }, options, &mut || true);
}

#[cfg(test)]
mod tests {
    use crate::timeshift::playback::pieces;
    use crate::timeshift::store::{Moment, Piece, Store};
    use std::time::Duration;
    use test_support::media;
    use transrate::focus::{Area, SeenArea};

    fn stored(coding: &str) -> Vec<u8> {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        let recording = store.arrange(None, [("tv", Duration::from_hours(1))].into_iter()).remove("tv").unwrap();
        let with_area = |piece: Piece| {
            let area = Area { id: Some(1), follow: true, ..format!("{},5,60,70", piece.number).parse().unwrap() };
            Piece { areas: vec![SeenArea { area, delay: Duration::from_millis(100) }], ..piece }
        };
        let clip = media::clip(0.5, &format!("-s 96x64 -g 5 -bf 1 {coding}"));
        store.record(&recording, pieces(&clip).map(with_area), Moment(1.6e9));
        let segment = recording.index().oldest().unwrap();
        recording.read(&segment).unwrap()
    }

    #[test]
    fn no_damage_to_a_segment_that_ages_panics() {
        let seeds = ["-c:v mpeg2video", "-c:v libx264", "-c:v libx265"].map(stored);
        crate::fuzz::tests::mutate(&seeds, |_| true, 100, &[super::segment]);
    }
}
