//! Pictures that are cut short on their way.

use super::*;
use containers::PACKET;

/// A viewer of the source, whose link falls to a fifth once that share of a unit's packets has gone, and later recovers.
pub fn watch_with_fall(source: &[u8], number: u64, sent_share: f64) -> Viewer {
    let narrow = Request { rate: Some(Bitrate(0.2 * rate_of(source))), always_reconstruct: true, ..Request::default() };
    let wide = Request { rate: None, ..narrow.clone() };
    let mut channel = Channel::default();
    let mut viewer = Viewer::default();
    for unit in units(source) {
        let unit = channel.push(unit);
        let is_narrow = (number + 1..number + 10).contains(&unit.number);
        channel.answer(&mut viewer, &unit, if is_narrow { &narrow } else { &wide });
        if unit.number != number {
            continue;
        }
        let sent_bytes = (sent_share * unit.packets.len() as f64) as usize / PACKET * PACKET;
        let unsent_bytes = unit.packets.len() - sent_bytes;
        let (cut, job) = viewer.rendition.begin_cut(&unit, sent_bytes, &narrow).unwrap();
        let (step, _) = job.run(&channel.timeline, &channel.pool);
        let Held::Own(shown) = &step.coded.shown else { panic!("it was not recoded") };
        *viewer.expected.last_mut().unwrap() = Some(planar(&shown.frame, &unit.description().unwrap().format));
        let rest = viewer.rendition.finish_cut(&unit, &cut, step).expect("it begins with what was sent");
        assert!(rest.len() < unsent_bytes, "{} of {unsent_bytes}", rest.len());
        viewer.received.truncate(viewer.received.len() - unsent_bytes);
        viewer.received.extend(rest);
    }
    viewer
}

pub fn second_key(source: &[u8]) -> u64 {
    units(source).iter().filter(|unit| unit.entry.is_some()).nth(1).unwrap().number
}

#[track_caller]
pub fn assert_whole_and_back_on_the_source(source: &[u8], received: &[u8]) {
    assert!(media::packets(source, AUDIO).eq(media::packets(received, AUDIO)));
    assert!(received.ends_with(&source[source.len() - 20 * PACKET..]));
}

#[test]
fn an_h264_picture_ends_coarsely_and_a_decoder_shows_what_the_encoder_expected() {
    for parameters in ["bframes=0", "cabac=0", "cabac=0:8x8dct=0:slices=3", "interlaced=1", "open-gop=1:slices=4"] {
        let source = x264(3.0, parameters, "");
        for sent_share in [0.1, 0.35, 0.6] {
            let viewer = watch_with_fall(&source, second_key(&source), sent_share);
            assert_as_expected(&source, &viewer, &format!("{parameters} at {sent_share}"));
            assert_whole_and_back_on_the_source(&source, &viewer.received);
        }
    }
}

#[test]
fn so_does_a_large_p_picture() {
    let source = x264(3.0, "bframes=0:ref=2:partitions=all", "-vf noise=alls=30:allf=t");
    let viewer = watch_with_fall(&source, 30, 0.4);
    assert_as_expected(&source, &viewer, "a P picture");
    assert_whole_and_back_on_the_source(&source, &viewer.received);
}

#[test]
fn an_mpeg2_picture_ends_coarsely_too() {
    for options in ["", "-flags +ilme+ildct -top 1 -intra_vlc 1 -dc 10 -b:v 3M -minrate 3M -maxrate 3M -bufsize 1M"] {
        let source = media::clip(3.0, &format!("{MPEG2} {options}"));
        let viewer = watch_with_fall(&source, second_key(&source), 0.3);
        assert_nearly_as_expected(&source, &viewer, options);
        assert_whole_and_back_on_the_source(&source, &viewer.received);
    }
}

#[test]
fn a_picture_whose_packet_has_stated_its_length_goes_whole() {
    let source = x264(1.0, "bframes=0", "-omit_video_pes_length 0");
    let mut channel = Channel::default();
    let mut viewer = Viewer::default();
    let unit = channel.push(units(&source).remove(0));
    channel.answer(&mut viewer, &unit, &Request::default());
    assert!(viewer.rendition.begin_cut(&unit, 10 * PACKET, &capped(1e5)).is_none());
}
