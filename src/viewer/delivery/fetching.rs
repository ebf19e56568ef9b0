//! What a viewer without a feed gets. Its bytes come in bursts, so a pause between them is no stall.

use super::gets::{Delivery, Gets};
use crate::viewer::{Status, Transfer};
use containers::Bitrate;

pub fn judge(transfer: Transfer, status: Status, outage: Option<String>, conversion_steps: &[String]) -> Delivery {
    let converted = |variant: &str| [conversion_steps, &[variant.to_owned()]].concat().join("; ");
    let (gets, detail) = match (transfer, outage) {
        (Transfer::Segments, Some(cause)) => (Gets::NoSignal, cause),
        _ if status.bytes == 0 => (Gets::Starting, "it has fetched no video yet".into()),
        _ if status.delivered == Bitrate(0.0) => (Gets::Stalled, "it has stopped fetching video".into()),
        (Transfer::Segments, None) if status.target.is_some() => (Gets::Shrunk, converted("a smaller variant of HLS")),
        (Transfer::Segments, None) if !conversion_steps.is_empty() => {
            (Gets::Converted, converted("the best variant of HLS"))
        }
        (Transfer::Segments, None) => (Gets::Source, "the best variant of HLS".into()),
        _ => (Gets::Recording, "it downloads a stretch of the recording".into()),
    };
    let source_rate = if gets == Gets::NoSignal { Bitrate(0.0) } else { status.source };
    Delivery { gets, detail, rate: status.delivered, source_rate }
}
