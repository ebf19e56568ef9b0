//! Recodes a frame until it fits.

use super::order::Order;
use crate::rate::{Decision, Search, Treatment, Verdict, worst_error};
use codecs::{Encoded, Job, Kind, Plan};

/// One recoding of a frame.
pub struct Attempt {
    pub decision: Decision,
    pub plan: Plan,
    pub encoded: Encoded,
}

/// Recodes until the size is bearable, or nothing more can be done.
pub fn search(order: &Order, job: &Job, factors: &[f32], usual_error: Option<f32>, mut decision: Decision) -> Attempt {
    let can_repeat = order.parsed.description().kind != Kind::I && order.decoded.can_repeat;
    let mut search = Search::default();
    let mut too_coarse = None;
    loop {
        let steps = factors.iter().map(|factor| decision.step * factor).collect();
        let plan = Plan {
            steps,
            worst_error: usual_error.map(|usual| worst_error(decision.step, usual, order.target)),
            repeat: decision.treatment == Treatment::Repeated,
            sent_bytes: order.sent_bytes,
        };
        let encoded = order.parsed.recode(job, &plan);
        let bits = order.unsent_bits(&encoded.bytes);
        let attempt = Attempt { decision, plan, encoded };
        if decision.treatment == Treatment::Repeated {
            return attempt;
        }
        match search.judge(&decision, &order.outlook[0].curve, bits) {
            Verdict::Fits => return attempt,
            Verdict::TooFine(step) => decision.step = step,
            Verdict::TooCoarse(step) => {
                too_coarse = Some(attempt);
                decision.step = step;
            }
            Verdict::TooLarge if too_coarse.is_none() && bits > decision.most_bits => {
                let attempt = squeezed(order, job, attempt);
                if !can_repeat || order.unsent_bits(&attempt.encoded.bytes) <= decision.most_bits {
                    return attempt;
                }
                decision.treatment = Treatment::Repeated;
            }
            Verdict::TooLarge => return too_coarse.unwrap_or(attempt),
        }
    }
}

/// For a live frame that overflows the buffer even at the coarsest step, since importance makes most of its steps finer. An I
/// frame does so on a very narrow link, and then the P frames that mend it. As repeats, those would leave it as it is.
fn squeezed(order: &Order, job: &Job, mut attempt: Attempt) -> Attempt {
    const RETRIES: usize = 4;
    const MARGIN: f32 = 1.04;
    /// Past this step an I frame hardly shrinks, and its picture is lost. A little more delay is better.
    const COARSEST_INTRA: f32 = 400.0;
    let description = order.parsed.description();
    if !order.target.is_live() || !description.engine.raises_finest_steps_on_overflow {
        return attempt;
    }
    let coarsest = if description.kind == Kind::I { COARSEST_INTRA } else { f32::INFINITY };
    for _ in 0..RETRIES {
        let excess = order.unsent_bits(&attempt.encoded.bytes) / attempt.decision.most_bits;
        let finest = attempt.plan.steps.iter().copied().fold(f32::INFINITY, f32::min);
        if excess <= 1.0 || finest >= coarsest {
            break;
        }
        let floor = (finest * MARGIN * excess.min(2.0)).min(coarsest);
        attempt.plan.steps.iter_mut().for_each(|step| *step = step.max(floor));
        attempt.plan.worst_error = None;
        attempt.encoded = order.parsed.recode(job, &attempt.plan);
    }
    attempt
}
