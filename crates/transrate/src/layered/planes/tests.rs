use super::digits::{Digits, Plane};
use super::modes::Mode;
use super::syntax::{FragmentWriter, MacroblockSymbol, read};
use super::{Basis, Encoder, PlaneBudget, Scheme, enhance};
use codecs::{Chroma, Frame, FramePool, Geometry, MacroblockOrigin, Offset};
use fastrand::Rng;
use transport::layered::Fragment;

const GEOMETRY: Geometry = Geometry { columns: 12, rows: 10, chroma: Chroma::Yuv420, depth: codecs::Depth::Eight };
const STILL: [MacroblockOrigin; 120] =
    [MacroblockOrigin { offset: Some(Offset { x: 0, y: 0 }), has_residual: false }; 120];
const ORDER: PlaneBudget = PlaneBudget { bytes: 9000, reference_bytes: 9000, shortfall: 0.0, focus: None };

fn frame(mut sample: impl FnMut(usize, usize) -> u8) -> Frame {
    let mut frame = FramePool::default().frame(GEOMETRY);
    let stride = frame.stride();
    frame.samples_mut().iter_mut().enumerate().for_each(|(at, own)| *own = sample(at % stride, at / stride));
    frame
}

/// Ripples and noise, which grow stronger to the right.
fn source() -> Frame {
    let mut dice = Rng::with_seed(1);
    frame(|x, y| (128.0 + (3.0 + x as f32 / 8.0) * ((x * y) as f32 / 90.0).sin() + 6.0 * dice.f32()) as u8)
}

fn error_with(fragments: &[Fragment]) -> f64 {
    let basis = Basis { frame: &frame(|_, _| 128), lineages: &STILL, carried: None };
    enhance(basis, fragments, &FramePool::default()).shown.luma_error(&source(), 1)
}

fn fragments(order: &PlaneBudget) -> Vec<Fragment> {
    let basis = Basis { frame: &frame(|_, _| 128), lineages: &STILL, carried: None };
    Encoder::new(Scheme::default()).code(&source(), basis, order).fragments
}

#[test]
fn any_prefix_of_a_fragment_gives_a_prefix_of_its_entries() {
    for seed in 0..20 {
        let mut dice = Rng::with_seed(seed);
        let mut entry = |at: usize| {
            let nonzero =
                [(); 6].map(|()| (dice.u64(..) & dice.u64(..) & dice.u64(..)) >> dice.u32(..64) | (at % 2) as u64);
            let digits = Digits { nonzero, negative: nonzero.map(|bits| bits & dice.u64(..)) };
            let entry = if at % 2 == 1 {
                MacroblockSymbol::Digits(Plane(dice.u8(41..44)), digits)
            } else {
                MacroblockSymbol::Mode(Mode::ALL[at / 2 % 4])
            };
            (dice.usize(..36_864), entry)
        };
        let written: Vec<_> = (0..12).map(&mut entry).collect();
        let mut writer = FragmentWriter::default();
        written.iter().for_each(|(address, entry)| writer.put(*address, entry));
        let bytes = writer.finish();
        for length in 0..=bytes.len() {
            let mut entries = Vec::new();
            read(&bytes[..length], 36_864, &mut 99, |address, entry| entries.push((address, *entry)));
            assert!(written.starts_with(&entries) && (length < bytes.len() || entries == written), "{seed} {length}");
        }
    }
}

#[test]
fn each_fragment_brings_what_it_says_whichever_others_are_lost() {
    let fragments = fragments(&ORDER);
    let whole = error_with(&fragments);
    assert!(fragments.len() >= 7 && whole < error_with(&[]) / 8.0, "{whole}");
    for at in 0..fragments.len() {
        let before = error_with(&fragments[..at]);
        let after = error_with(&fragments[..=at]);
        assert!((after / f64::from(fragments[at].error.value()) - 1.0).abs() < 0.15, "{at}: {after}");
        let half = Fragment { bytes: fragments[at].bytes.slice(..fragments[at].bytes.len() / 2), ..fragments[at] };
        assert!((after..before).contains(&error_with(&[&fragments[..at], &[half]].concat())), "{at}");
        let cost = error_with(&[&fragments[..at], &fragments[at + 1..]].concat()) - whole;
        assert!(cost > 0.0 && cost < 1.25 * (before - after), "{at}: {cost} for {}", before - after);
    }
}

#[test]
fn a_focal_areas_planes_go_first() {
    let left_error = |order: &PlaneBudget| {
        let basis = Basis { frame: &frame(|_, _| 128), lineages: &STILL, carried: None };
        let shown = enhance(basis, &fragments(order)[..2], &FramePool::default()).shown;
        let source = source();
        let pairs = (0..160).flat_map(|y| (0..48).map(move |x| (x, y))).map(|(x, y)| y * shown.stride() + x);
        pairs.map(|at| f64::from(shown.samples()[at].abs_diff(source.samples()[at])).powi(2)).sum::<f64>()
    };
    let factors: Vec<f32> = (0..120).map(|address| if address % 12 < 3 { 0.3 } else { 1.4 }).collect();
    assert!(left_error(&PlaneBudget { focus: Some(&factors), ..ORDER }) < left_error(&ORDER) / 2.0);
}

/// The errors of a still scene's pictures, with each surplus checked against the encoder's.
fn errors_of_a_still_scene(scheme: Scheme) -> Vec<f64> {
    let base = frame(|_, _| 128);
    let source = source();
    let pool = FramePool::default();
    let order = PlaneBudget { bytes: 2500, reference_bytes: 2500, ..ORDER };
    let mut encoder = Encoder::new(scheme);
    let mut surplus: Option<Frame> = None;
    let mut errors = Vec::new();
    for _ in 0..10 {
        let sent = encoder.surplus().map(|own| frame(|x, y| own.samples()[y * own.stride() + x]));
        let fragments =
            encoder.code(&source, Basis { frame: &base, lineages: &STILL, carried: sent.as_ref() }, &order).fragments;
        let enhanced = enhance(Basis { frame: &base, lineages: &STILL, carried: surplus.as_ref() }, &fragments, &pool);
        errors.push(enhanced.shown.luma_error(&source, 1));
        assert!(encoder.surplus().is_none_or(|own| own.samples() == enhanced.surplus.samples()));
        surplus = Some(enhanced.surplus);
    }
    errors
}

#[test]
fn the_high_quality_reference_adds_up_over_pictures() {
    let one_loop = errors_of_a_still_scene(Scheme { has_loops: false, ..Scheme::default() });
    let several = errors_of_a_still_scene(Scheme::default());
    assert!(several[9] < one_loop[9] / 4.0, "{several:?} {one_loop:?}");
}

#[test]
fn a_link_takes_all_that_was_coded_for_it() {
    for bytes in (100..3000).step_by(7) {
        let fragments = fragments(&PlaneBudget { bytes, reference_bytes: bytes, ..ORDER });
        assert_eq!(transport::layered::prefix(&fragments, bytes), fragments, "{bytes}");
    }
}
