//! Whether a rate holds the programmes at their floors, and which of them gives way if it does not.

use super::source::Service;
use containers::Bitrate;

/// The rate that is named has this much to spare, and is a multiple of the second.
const SPARE: f64 = 1.03;
const ROUNDING: f64 = 10e3;
/// A service that was suspended comes back once this multiple of its need fits.
const RETURNING: f64 = 1.1;
/// Each review pulls a service's usual need this far towards the present one.
const USUAL_PULL: f64 = 0.02;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("{rate} cannot hold the sound, the tables and the least video of these programmes; {enough} would")]
pub struct Shortfall {
    pub rate: Bitrate,
    pub enough: Bitrate,
}

impl Shortfall {
    pub fn of(rate: Bitrate, need: Bitrate) -> Option<Self> {
        (need > rate).then(|| Self { rate, enough: Bitrate((SPARE * need.0 / ROUNDING).ceil() * ROUNDING) })
    }
}

/// Suspends those whose needs have grown most, until the rest fit `capacity`. So the others go on as they were.
pub fn admit(services: &mut [&mut Service], capacity: Bitrate) {
    let growth = |service: &Service| service.need().0 - service.usual_need.0;
    services.sort_by(|a, b| a.is_suspended.cmp(&b.is_suspended).then(growth(a).total_cmp(&growth(b))));
    let mut left = capacity.0;
    for service in services {
        let need = service.need().0;
        service.is_suspended = need * if service.is_suspended { RETURNING } else { 1.0 } > left;
        if !service.is_suspended {
            left -= need;
            let pull = if service.usual_need.0 > 0.0 { USUAL_PULL } else { 1.0 };
            service.usual_need.0 += pull * growth(service);
        }
    }
}
