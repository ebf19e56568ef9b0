//! Multiplexes: of a file, and of a live source whose programme is renumbered.

use codecs::Effort;
use containers::{Bitrate, PACKET};
use transrate::budget::Weight;
use transrate::mux::{Delay, FileOptions, Listing, Multiplex, remultiplex};

/// The length chooses the options.
pub fn mux(bytes: &[u8]) {
    let rate = Bitrate([300e3, 600e3, 2e6][bytes.len() % 3]);
    let options = FileOptions { rate, effort: Effort::Balanced, threads: 1, is_finite: true };
    _ = remultiplex(bytes, &mut std::io::sink(), options);

    let mut multiplex = Multiplex::new(rate, Delay::LIVE);
    multiplex.set_input(0, Some(Listing { title: "tv".into(), weight: Weight::USUAL }));
    let silence = std::iter::repeat_n(&[][..], 100);
    for (packets, tick) in bytes.chunks(4 * PACKET).chain(bytes.chunks(9 * PACKET)).chain(silence).zip(0..) {
        let now = 0.04 * f64::from(tick);
        multiplex.push(0, packets, now);
        multiplex.advance(now);
        while let Some(job) = multiplex.next_job() {
            multiplex.finish(job.run(Effort::Fast));
        }
        multiplex.send(&mut Vec::new());
    }
    _ = multiplex.status();
}

#[test]
fn no_damage_to_a_multiplex_panics() {
    let small = |options| test_support::media::clip(0.6, &format!("-s 96x64 -g 5 -bf 1 {options}"));
    let seeds = ["-c:v mpeg2video -q:v 2 -map 0 -map 1 -program st=0 -program st=1", "-c:v libx264 -qp 12 -c:a ac3"];
    super::tests::mutate(&seeds.map(small), |_| true, 60, &[mux]);
}
