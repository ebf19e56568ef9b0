use super::*;
use codecs::Curve;
use containers::Bitrate;

const SOUND: Bitrate = Bitrate(100e3);

/// A stream whose video takes `at_step_one` over the step.
fn stream(source: f64, at_step_one: f32) -> Demand {
    Demand {
        fixed: SOUND,
        floor: Bitrate(SOUND.0 + 0.05 * (source - SOUND.0)),
        video: Curve(std::array::from_fn(|point| at_step_one / Curve::step_of(point as f32))),
        ..Demand::unshrinkable(Bitrate(source))
    }
}

/// In tens of kilobits a second.
fn rates(budget: f64, demands: &[Demand]) -> Vec<f64> {
    allocate(Bitrate(budget), demands).shares.iter().map(|share| (share.rate.0 / 1e4).round()).collect()
}

fn binding(budget: f64, demands: &[Demand]) -> Vec<bool> {
    allocate(Bitrate(budget), demands).shares.iter().map(|share| share.is_binding).collect()
}

#[test]
fn while_all_fit_none_is_held() {
    assert_eq!(binding(8e6, &[stream(4e6, 48e6), stream(4e6, 16e6)]), [false, false]);
}

#[test]
fn a_still_scene_gives_way_to_a_busy_one() {
    let demands = [stream(4e6, 48e6), stream(4e6, 16e6)];
    assert_eq!(rates(4.2e6, &demands), [310.0, 110.0]);
    assert_eq!(allocate(Bitrate(4.2e6), &demands).step.map(f32::round), Some(16.0));
}

#[test]
fn a_weight_of_four_halves_the_step() {
    let heavy = Demand { weight: "4".parse().unwrap(), ..stream(4e6, 16e6) };
    assert_eq!(rates(3.2e6, &[heavy, stream(4e6, 16e6)]), [210.0, 110.0]);
}

#[test]
fn what_a_stream_cannot_use_goes_to_the_others() {
    let narrow = stream(4e6, 16e6).limited(Some(Bitrate(0.5e6)));
    let demands = [narrow, stream(0.4e6, 16e6), stream(4e6, 16e6)];
    assert_eq!(rates(3e6, &demands), [50.0, 40.0, 210.0]);
    assert_eq!(binding(3e6, &demands), [false, false, true]);
}

#[test]
fn what_cannot_shrink_counts_in_full() {
    let demands = [Demand::unshrinkable(Bitrate(2e6)), stream(4e6, 16e6)];
    assert_eq!(rates(3e6, &demands), [200.0, 100.0]);
    assert_eq!(binding(1e6, &demands), [false, true]);
}

#[test]
fn the_simplest_scene_keeps_its_floor() {
    assert_eq!(rates(2e6, &[stream(4.1e6, 1e3), stream(4e6, 99e6)]), [30.0, 170.0]);
}

#[test]
fn under_the_floors_all_video_gives_way_alike_and_no_sound_does() {
    assert_eq!(rates(0.5e6, &[stream(4.1e6, 1e6), stream(8.1e6, 99e6)]), [20.0, 30.0]);
}

#[test]
fn a_stream_that_would_hardly_shrink_passes_unless_it_is_being_shrunk() {
    let demands = |is_shrunk| [Demand { is_shrunk, ..stream(1.2e6, 16e6) }, stream(8e6, 48e6)];
    assert_eq!(rates(4.2e6, &demands(false)), [120.0, 300.0]);
    assert_eq!(rates(4.2e6, &demands(true)), [110.0, 310.0]);
}

#[test]
fn any_budget_between_the_floors_and_the_sources_is_filled_and_not_passed() {
    let mut random = fastrand::Rng::with_seed(28);
    for _ in 0..500 {
        let any_stream = |_| {
            let source = 0.2e6 + 10e6 * random.f64();
            let demand = stream(source, (source * (8.0 * random.f64() - 2.0).exp2()) as f32);
            let weight = (13.0 * random.f32() - 6.5).exp2().to_string().parse().unwrap();
            let limit = random.bool().then(|| Bitrate(2.0 * source * random.f64()));
            Demand { weight, limit, is_shrunk: random.bool(), ..demand }
        };
        let demands: Vec<_> = (0..6).map(any_stream).collect();
        let least: f64 = demands.iter().map(|demand| demand.least().0).sum();
        let most: f64 = demands.iter().map(|demand| demand.most().0).sum();
        let budget = least + random.f64() * (most - least);
        let shares = allocate(Bitrate(budget), &demands).shares;
        let total: f64 = shares.iter().map(|share| share.rate.0).sum();
        assert!((0.999 * budget..=budget).contains(&total), "{total} of {budget}");
        let is_within = |(share, demand): (&Share, &Demand)| (demand.least()..=demand.most()).contains(&share.rate);
        assert!(shares.iter().zip(&demands).all(is_within));
    }
}

#[test]
fn streams_that_follow_other_laws_than_the_meters_still_come_to_one_step() {
    const FRAME_SECONDS: f64 = 0.04;
    const SOURCE: f64 = 8e6;
    struct Scene {
        at_step_one: f64,
        slope: f64,
    }
    let scenes = [Scene { at_step_one: 200e6, slope: 1.4 }, Scene { at_step_one: 3e6, slope: 0.4 }];
    let mut meters = [DemandMeter::default(); 2];
    let mut steps = [0.0; 2];
    for _ in 0..250 {
        let demands = meters.map(|meter| Demand { video: meter.curve(Bitrate(SOURCE)), ..stream(SOURCE, 0.0) });
        for (at, share) in allocate(Bitrate(3e6), &demands).shares.iter().enumerate() {
            let video = share.rate.0 - SOUND.0;
            steps[at] = (scenes[at].at_step_one / video).powf(1.0 / scenes[at].slope);
            let bytes = |rate: f64| (rate * FRAME_SECONDS / 8.0) as usize;
            meters[at].note_recoded(FRAME_SECONDS, bytes(SOURCE), bytes(video), steps[at] as f32);
        }
    }
    assert!((steps[0] / steps[1] - 1.0).abs() < 0.03, "{steps:?}");
}

#[test]
fn a_stream_with_more_error_at_one_step_asks_for_more_but_noise_cannot_take_all() {
    let asked = |error: f32| {
        let mut meter = DemandMeter::default();
        for _ in 0..100 {
            meter.note_recoded(0.04, 20_000, 5_000, 20.0);
            meter.note_error(20.0, error);
        }
        meter.curve(Bitrate(4e6)).bits_at(20.0)
    };
    assert!(asked(3.0) > 1.5 * asked(2.0));
    assert_eq!(asked(8.0), asked(80.0));
}

#[test]
fn a_weight_is_a_number_within_its_range() {
    assert_eq!(" 2.5 ".parse::<Weight>().map(Weight::value), Ok(2.5));
    for text in ["0", "-1", "101", "NaN", "inf", "", "high"] {
        assert_eq!(text.parse::<Weight>(), Err(WeightError), "{text}");
    }
}
