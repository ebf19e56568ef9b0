//! MPEG-2 recoded.

use super::*;
use test_support::exotic::{exotic_stream, shown_order};

#[test]
fn switching_at_random_pictures_shows_what_the_encoder_expected_and_breaks_nothing() {
    for seed in 0..14 {
        let source = if seed < 2 { media::clip(4.0, MPEG2) } else { exotic_stream(seed, 70) };
        let dice = &mut Rng::with_seed(seed);
        let mut channel = Channel::default();
        let mut viewers = <[Viewer; 3]>::default();
        let mut kinds = Vec::new();
        let mut rates = [None; 3];
        let all = units(&source);
        let whole = 8.0 * source.len() as f64 / all.iter().map(|unit| unit.seconds).sum::<f64>();
        let choices = [None, None, Some(0.25 * whole), Some(0.5 * whole), Some(0.9 * whole)];
        let all: Vec<_> = all
            .into_iter()
            .map(|unit| {
                let unit = channel.push(unit);
                kinds.push(unit.description().unwrap().kind);
                for (viewer, rate) in viewers.iter_mut().zip(&mut rates).take(2) {
                    *rate = if dice.u8(..6) == 0 { choices[dice.usize(..5)] } else { *rate };
                    channel.serve(viewer, &unit, *rate, [Effort::Balanced, Effort::Best][usize::from(seed == 5)]);
                }
                unit
            })
            .collect();
        // The third is far behind the decoded window.
        all.iter().for_each(|unit| {
            channel.serve(&mut viewers[2], unit, choices[unit.number as usize / 8 % 5], Effort::Balanced)
        });

        let originals = media::frames(&source);
        for (at, Viewer { received, expected, .. }) in viewers.into_iter().enumerate() {
            assert!(expected.iter().any(Option::is_some));
            let expected = shown_order(kinds.iter().copied().zip(expected)).into_iter().zip(&originals);
            let expected: Vec<_> = expected.map(|(own, original)| own.unwrap_or_else(|| original.clone())).collect();
            assert_same_frames(&expected, &media::frames(&received), &format!("seed {seed}, viewer {at}"));
            media::assert_well_framed(&received);
            assert_eq!(media::times(&received, VIDEO), media::times(&source, VIDEO));
            assert_eq!(media::clock_references(&received), media::clock_references(&source));
            assert!(media::packets(&received, AUDIO).eq(media::packets(&source, AUDIO)));
        }
    }
}

#[test]
fn the_source_costs_no_decoding_and_is_regained_byte_for_byte() {
    for source in [media::clip(4.0, MPEG2), exotic_stream(2, 100)] {
        let mut channel = Channel::default();
        let mut viewer = Viewer::default();
        for unit in units(&source) {
            let unit = channel.push(unit);
            assert!(unit.number > 30 || (channel.decoded == 0 && source.starts_with(&viewer.received)));
            channel.serve(&mut viewer, &unit, Some(6e5).filter(|_| (30..50).contains(&unit.number)), Effort::Balanced);
        }
        assert!(viewer.received.len() < source.len() && viewer.received.ends_with(&source[source.len() * 7 / 10..]));
    }
}

#[test]
fn viewers_at_one_rate_come_to_share_one_encoder_and_all_share_one_decoder() {
    let mut channel = Channel::default();
    let mut viewers = <[Viewer; 12]>::default();
    for unit in units(&media::clip(4.0, MPEG2)) {
        let unit = channel.push(unit);
        let before = channel.recoded;
        for (at, viewer) in (0..).zip(&mut viewers) {
            channel.serve(
                viewer,
                &unit,
                Some([6e5, 9e5][at as usize % 2]).filter(|_| unit.number >= at),
                Effort::Balanced,
            );
        }
        assert!(unit.number < 26 || channel.recoded - before == 2, "unit {}", unit.number);
    }
    assert!(channel.decoded <= 100);
    for (at, viewer) in viewers.iter().enumerate() {
        media::assert_well_framed(&viewer.received);
        assert_eq!(media::frames(&viewer.received).len(), 100);
        let starts: Vec<_> = media::picture_starts(&viewer.received).collect();
        let rate = 8.0 * (starts[94] - starts[34]) as f64 / (60.0 / 25.0);
        assert!((0.95..1.02).contains(&(rate / [6e5, 9e5][at % 2])), "{rate}");
    }
}

#[test]
fn a_skip_leaves_no_damage_and_no_broken_packet() {
    for (source, rate) in
        [(media::clip(4.0, MPEG2), None), (media::clip(4.0, MPEG2), Some(7e5)), (exotic_stream(2, 70), None)]
    {
        let mut channel = Channel::default();
        let mut viewer = Viewer::default();
        let all: Vec<_> = units(&source).into_iter().map(|unit| channel.push(unit)).collect();
        all[..16].iter().for_each(|unit| channel.serve(&mut viewer, unit, rate, Effort::Balanced));
        viewer.received.extend(viewer.rendition.interrupt(all[16..].iter().cloned()));
        all[40..]
            .iter()
            .skip_while(|unit| unit.entry.is_none())
            .for_each(|unit| channel.serve(&mut viewer, unit, rate, Effort::Balanced));
        media::assert_well_framed(&viewer.received);
        let originals = media::frames(&source);
        let shown = media::frames(&viewer.received);
        let is_original = |frame: &Vec<u8>| {
            originals.iter().any(|original| media::psnr(original.iter().zip(frame).step_by(7)) > 30.0)
        };
        assert!(shown.len() > 35 && shown.len() < originals.len() - 24 && shown.iter().all(is_original));
    }
}

#[test]
fn a_viewer_can_join_a_stream_whose_only_sequence_header_has_passed() {
    let mut frames = test_support::exotic::exotic_frames(0, 30);
    frames.iter_mut().skip(1).for_each(|(_, bytes)| drop(bytes.drain(..codecs::mpeg2::sequence_header(bytes).len())));
    let mut channel = Channel::default();
    let mut viewer = Viewer::default();
    let all: Vec<_> = units(&test_support::exotic::multiplex(&frames, false, &mut Rng::with_seed(1)))
        .into_iter()
        .map(|unit| channel.push(unit))
        .collect();
    all[16..].iter().for_each(|unit| channel.serve(&mut viewer, unit, None, Effort::Balanced));
    media::assert_well_framed(&viewer.received);
    assert_eq!(media::frames(&viewer.received).len(), 12);
}

#[test]
fn a_picture_that_is_slow_to_arrive_is_recoded_whole_or_else_passes_whole() {
    let source = media::clip(2.0, MPEG2);
    let starts: Vec<_> = media::picture_starts(&source).map(|at| at / 188).collect();
    let slow = starts[22]..starts[23];
    let originals = media::frames(&source);
    for (seconds, is_recoded) in [(0.9, true), (1.8, false)] {
        let mut ingest = Ingest::new(0);
        let mut units = Vec::new();
        let mut now = Instant::now();
        for (at, packet) in Packet::all(&source).enumerate() {
            now += Duration::from_secs_f64(if slow.contains(&at) { seconds / slow.len() as f64 } else { 5e-4 });
            ingest.push(packet, now, &mut units);
            ingest.tick(now, &mut units);
        }
        ingest.flush(now, &mut units);
        let mut channel = Channel::default();
        let mut viewer = Viewer::default();
        for unit in units {
            let unit = channel.push(unit);
            channel.serve(&mut viewer, &unit, Some(1e6), Effort::Balanced);
        }
        media::assert_well_framed(&viewer.received);
        let [ours, theirs] = [&viewer.received, &source].map(|stream| media::pes(stream, VIDEO).swap_remove(22));
        assert!(if is_recoded { ours.len() < theirs.len() } else { ours == theirs }, "{seconds} s");
        let psnr = media::area_psnr(&originals[24..30], &media::frames(&viewer.received)[24..30], [0, 80, 100, 100]);
        assert!(psnr > 30.0, "{seconds} s: {psnr}");
    }
}

#[test]
fn video_from_before_the_tables_does_not_reach_a_viewer() {
    let source = media::clip(2.0, MPEG2);
    let key = media::picture_starts(&source).nth(22).unwrap();
    let mut channel = Channel::default();
    let mut viewer = Viewer::default();
    for unit in units(&source[key - 12 * 188..]).into_iter().skip_while(|unit| unit.entry.is_none()) {
        let unit = channel.push(unit);
        channel.serve(&mut viewer, &unit, None, Effort::Balanced);
    }
    let first = media::packets(&viewer.received, VIDEO).next().unwrap();
    assert!(first == &source[key..][..188] && media::frames(&viewer.received).len() == 26);
}

#[test]
fn seconds_of_scrambled_video_are_no_debt_against_a_cap() {
    let mut source = media::clip(4.0, MPEG2);
    let clear_from = media::picture_starts(&source).nth(50).unwrap();
    let hidden = source[..clear_from].chunks_mut(188).filter(|packet| media::pid(packet) == VIDEO);
    hidden.for_each(|packet| packet[3] |= 0x80);
    let received = watch(&source, |_| capped(4e5)).received;
    let clear: Vec<u8> = received.chunks(188).filter(|packet| packet[3] & 0xC0 == 0).flatten().copied().collect();
    // From the next I picture, the 59th, less the two B pictures that lead it.
    assert_eq!(media::times(&clear, VIDEO).len(), 40);
}
