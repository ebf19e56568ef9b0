//! Both planners on made-up forecasts, with no codec.

use super::gop_budget::STEP_LIMIT;
use super::steady_step::NEARLY_COARSEST;
use super::*;
use codecs::{Curve, EngineProfile, Role, h264, mpeg2};
use containers::Bitrate;

static GOP_BUDGET: &EngineProfile = &mpeg2::ENGINE_PROFILE;
static STEADY_STEP: &EngineProfile = &h264::ENGINE_PROFILE;

const FRAMES: usize = 600;
const GOP_FRAMES: usize = 12;
const OUTLOOK_FRAMES: usize = 2 * GOP_FRAMES;
const FRAME_SECONDS: f32 = 0.04;
const REPEAT_BITS: f32 = 400.0;
const SOURCE_STEP: f32 = 4.0;

/// GOPs of I B B P B B ..., whose bits fall in inverse proportion to the step. `detail` scales each frame, by its number.
fn stream(engine: &'static EngineProfile, detail: impl Fn(usize) -> f32) -> Vec<Forecast> {
    let frame = |number: usize| {
        let (role, usual_bits) = match number % GOP_FRAMES {
            0 => (Role::Intra, 400e3),
            place if place % 3 == 0 => (Role::Reference, 160e3),
            _ => (Role::NonReference, 80e3),
        };
        let source_bits = usual_bits * detail(number);
        let bits_at = |step: f32| REPEAT_BITS + (source_bits - REPEAT_BITS) * (SOURCE_STEP / step).min(1.0);
        Forecast {
            role: Some(role),
            seconds: FRAME_SECONDS,
            source_bits,
            stuffing_bits: 0.0,
            repeat_bits: REPEAT_BITS,
            curve: Curve(std::array::from_fn(|point| bits_at(Curve::step_of(point as f32)))),
            engine: Some(engine),
            is_last: number == FRAMES - 1,
        }
    };
    (0..FRAMES).map(frame).collect()
}

fn even(_: usize) -> f32 {
    1.0
}

/// A scene with three times the detail begins half way.
fn harder_half_way(number: usize) -> f32 {
    if number < FRAMES / 2 { 1.0 } else { 3.0 }
}

struct Planned {
    role: Option<Role>,
    decision: Decision,
    bits: f32,
}

/// A recoded frame takes `bias` times its forecast. No frame is tried twice.
fn plan(frames: &[Forecast], target: Target, bias: f32) -> Vec<Planned> {
    let freedom = Freedom { can_pass: true, can_repeat: true, is_hasty: false };
    let mut planner = Planner::default();
    let mut planned = Vec::new();
    for (number, frame) in frames.iter().enumerate() {
        let end = (number - number % GOP_FRAMES + OUTLOOK_FRAMES).min(frames.len());
        let decision = planner.decide(&frames[number..end], target, freedom);
        let bits = match decision.treatment {
            Treatment::Untouched | Treatment::Trimmed => frame.source_bits,
            Treatment::Recoded => bias * frame.curve.bits_at(decision.step),
            Treatment::Repeated => frame.repeat_bits,
        };
        planner.learn(frame, target, &decision, bits);
        planned.push(Planned { role: frame.role, decision, bits });
    }
    planned
}

fn total_bits(planned: &[Planned]) -> f32 {
    planned.iter().map(|frame| frame.bits).sum()
}

fn repeats(planned: &[Planned]) -> Vec<&Planned> {
    planned.iter().filter(|frame| frame.decision.treatment == Treatment::Repeated).collect()
}

#[test]
fn a_ratio_is_met_though_the_scene_changes_and_forecasts_are_out() {
    for engine in [GOP_BUDGET, STEADY_STEP] {
        let frames = stream(engine, harder_half_way);
        let source_bits: f32 = frames.iter().map(|frame| frame.source_bits).sum();
        for ratio in [0.5, 0.1] {
            for bias in [0.7, 1.0, 1.4] {
                let reached = total_bits(&plan(&frames, Target::Ratio(ratio), bias)) / source_bits;
                let miss = f64::from(reached) / ratio - 1.0;
                assert!(
                    miss.abs() < 0.01,
                    "{:?} reached {reached} for {ratio} at a bias of {bias}",
                    engine.rate_control
                );
            }
        }
    }
}

#[test]
fn a_stream_that_fits_is_left_untouched() {
    for engine in [GOP_BUDGET, STEADY_STEP] {
        let planned = plan(&stream(engine, even), Target::Ratio(1.0), 1.0);
        assert!(planned.iter().all(|frame| frame.decision.treatment == Treatment::Untouched));
    }
}

#[test]
fn a_rate_is_used_and_never_overflows_the_buffer() {
    const RATE: f32 = 1e6;
    // Less than an I frame would take if only the rate counted.
    const BUFFER_BITS: f32 = 80e3;
    let target = Target::Rate { rate: Bitrate(RATE.into()), buffer_bits: BUFFER_BITS, is_live: false };
    for engine in [GOP_BUDGET, STEADY_STEP] {
        let planned = plan(&stream(engine, harder_half_way), target, 1.0);
        let mut fullness = 0.0;
        for (number, frame) in planned.iter().enumerate() {
            fullness = f32::max(fullness + frame.bits - RATE * FRAME_SECONDS, 0.0);
            assert!(fullness <= BUFFER_BITS, "{:?} holds {fullness} bits at frame {number}", engine.rate_control);
        }
        let used = total_bits(&planned) / (RATE * FRAME_SECONDS * FRAMES as f32);
        assert!(used > 0.8, "{:?} used {used} of the rate", engine.rate_control);
    }
}

#[test]
fn pictures_are_repeated_only_past_the_coarsest_step_and_never_i_pictures() {
    for (engine, coarsest) in [(GOP_BUDGET, STEP_LIMIT), (STEADY_STEP, NEARLY_COARSEST)] {
        let frames = stream(engine, even);
        let ratio_at = |step: f32| {
            let bits: f32 = frames.iter().map(|frame| frame.curve.bits_at(step)).sum();
            let source_bits: f32 = frames.iter().map(|frame| frame.source_bits).sum();
            f64::from(bits / source_bits)
        };
        assert_eq!(repeats(&plan(&frames, Target::Ratio(ratio_at(coarsest / 2.0)), 1.0)).len(), 0);

        let starved = plan(&frames, Target::Ratio(0.6 * ratio_at(coarsest)), 1.0);
        assert!(repeats(&starved).len() > FRAMES / 10, "{:?}", engine.rate_control);
        for repeat in repeats(&starved) {
            assert!(repeat.decision.step >= coarsest, "{:?}: {:?}", engine.rate_control, repeat.decision);
            assert_ne!(repeat.role, Some(Role::Intra));
        }
    }
}

#[test]
fn the_steady_step_follows_a_harder_scene_in_smaller_moves_than_the_gop_budget() {
    let target = Target::Rate { rate: Bitrate(1e6), buffer_bits: 4e6, is_live: false };
    // The end of the stream may hurry the step.
    let steps = |engine| -> Vec<f32> {
        let planned = plan(&stream(engine, harder_half_way), target, 1.0);
        planned[..FRAMES - OUTLOOK_FRAMES].iter().map(|frame| frame.decision.step).collect()
    };
    let largest_move =
        |steps: &[f32]| steps.windows(2).map(|pair| (pair[1] / pair[0]).max(pair[0] / pair[1])).fold(1.0, f32::max);
    let steady = steps(STEADY_STEP);
    assert!(largest_move(&steady) < 1.2, "{}", largest_move(&steady));
    assert!(largest_move(&steps(GOP_BUDGET)) > 1.5, "{}", largest_move(&steps(GOP_BUDGET)));
    let rise = steady[steady.len() - 1] / steady[FRAMES / 4];
    assert!((2.7..3.3).contains(&rise), "{rise}");
}
