//! Reads the tracked objects that Frigate publishes on `frigate/events`.

use crate::bus::Rejection;
use codecs::Size;
use serde::Deserialize;
use serde_json::Value;
use std::time::Duration;
use transrate::focus::{Bounds, Detection, ObjectId, Sighting};

/// Frigate tells of each object at least once a minute, so one that is silent for longer has lost its `end`.
const LIFETIME: Duration = Duration::from_secs(65);
/// From a picture to its event, where the event does not say, or says what can only be another clock's time.
const USUAL_DELAY: Duration = Duration::from_millis(300);
const LONGEST_DELAY_SECONDS: f64 = 2.0;
/// A path gains a point once its object has moved by 5% of the picture's diagonal. This is more than that, on any axis.
const PATH_SPACING: f64 = 0.08;
/// Nearer the picture's left or top than this share, rounding spoils what a point says of the size.
const LEAST_TELLING_SHARE: f64 = 0.1;
/// What that rounding can make of a size.
const SIZE_ERROR: f64 = 0.02;

#[derive(Debug, Deserialize)]
pub struct Event {
    #[serde(rename = "type")]
    kind: String,
    after: Object,
}

/// The fields after `box` differ between Frigate's releases, so no value of theirs is a fault.
#[derive(Debug, Deserialize)]
struct Object {
    id: String,
    camera: String,
    #[serde(default)]
    label: String,
    #[serde(rename = "box")]
    corners: Option<[f64; 4]>,
    #[serde(default)]
    false_positive: Value,
    #[serde(default)]
    stationary: Value,
    #[serde(default)]
    active: Value,
    #[serde(default)]
    frame_time: Value,
    #[serde(default)]
    path_data: Value,
}

/// A point of an object's path: the middle of its box's lower edge, as shares of the picture, and when that was.
#[derive(Deserialize)]
struct PathPoint([f64; 2], f64);

impl Event {
    pub fn read(payload: &[u8]) -> Result<Self, Rejection> {
        let event: Self = serde_json::from_slice(payload).map_err(|_| Rejection::Malformed)?;
        match event.kind.as_str() {
            "end" => Ok(event),
            "new" | "update" if event.after.corners.is_some() => Ok(event),
            _ => Err(Rejection::Malformed),
        }
    }

    pub fn camera(&self) -> &str {
        &self.after.camera
    }

    /// The size that Frigate detects at: `assumed`, unless the event shows another. Its box is in pixels, and the last
    /// point of its path, which releases from 0.16 on have, is the same place as a share of the picture.
    pub fn detect_size(&self, assumed: Size) -> Size {
        let last_point = self.after.path_data.as_array().and_then(|path| PathPoint::deserialize(path.last()?).ok());
        let Some((PathPoint([across, down], time), [x0, _, x1, y1])) = last_point.zip(self.after.corners) else {
            return assumed;
        };
        let is_current = self.after.frame_time.as_f64() == Some(time);
        let side = |assumed: usize, pixels: f64, share: f64| {
            let leeway = if is_current { SIZE_ERROR * share } else { PATH_SPACING };
            let is_refuted = share >= LEAST_TELLING_SHARE && (pixels / assumed as f64 - share).abs() > leeway;
            if is_refuted { ((pixels / share).round() as usize).max(1) } else { assumed }
        };
        Size { width: side(assumed.width, (x0 + x1) / 2.0, across), height: side(assumed.height, y1, down) }
    }

    /// Whether its box cannot be of a picture of that size.
    pub fn overflows(&self, size: Size) -> bool {
        const SLACK: f64 = 1.1;
        let is_past = |[_, _, x1, y1]: [f64; 4]| x1 > SLACK * size.width as f64 || y1 > SLACK * size.height as f64;
        self.after.corners.is_some_and(is_past)
    }

    /// `size` is that of the pictures that Frigate detects on. `now` is in Unix seconds.
    pub fn detection(&self, size: Size, now: f64) -> Detection {
        let after = &self.after;
        let object = ObjectId::of(&after.id);
        let is_parked = after.stationary == true || after.active == false;
        let is_over = self.kind == "end" || after.false_positive == true || is_parked;
        let Some([x0, y0, x1, y1]) = after.corners.filter(|_| !is_over) else { return Detection::Ended(object) };
        let across = |x: f64| 100.0 * x / size.width as f64;
        let down = |y: f64| 100.0 * y / size.height as f64;
        let stated_delay = after.frame_time.as_f64().map(|seen| now - seen);
        let delay = stated_delay.filter(|delay| (0.0..=LONGEST_DELAY_SECONDS).contains(delay));
        Detection::Seen(Sighting {
            object,
            label: after.label.to_lowercase(),
            bounds: Bounds::between([across(x0), down(y0)], [across(x1), down(y1)]),
            delay: delay.map_or(USUAL_DELAY, Duration::from_secs_f64),
            lifetime: LIFETIME,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn detection(kind: &str, more: &str) -> Result<Detection, Rejection> {
        let after = format!(r#"{{"id": "1.5-a", "camera": "door", "label": "Person"{more}}}"#);
        let event = Event::read(format!(r#"{{"type": "{kind}", "before": null, "after": {after}}}"#).as_bytes())?;
        Ok(event.detection(Size { width: 1280, height: 720 }, 1000.0))
    }

    #[test]
    fn a_box_is_in_the_pixels_of_the_detect_size_and_may_be_negative() {
        for (time, delay) in [("999.5", 500), ("5", 300), ("1001", 300), ("null", 300)] {
            let more = format!(r#", "box": [-128, 72, 640, 360.0], "frame_time": {time}, "sub_label": ["x", 1]"#);
            let Ok(Detection::Seen(sighting)) = detection("new", &more) else { panic!("not seen") };
            assert_eq!(sighting.bounds, Bounds::between([-10.0, 10.0], [50.0, 50.0]));
            assert_eq!((sighting.label.as_str(), sighting.delay.as_millis()), ("person", delay));
        }
    }

    #[test]
    fn a_path_shows_the_detect_size_where_that_is_not_the_streams() {
        let stream = Size { width: 2560, height: 1440 };
        let size = |more: &str| {
            let after =
                format!(r#"{{"id": "a", "camera": "door", "box": [300, 90, 340, 270], "frame_time": 9{more}}}"#);
            Event::read(format!(r#"{{"type": "new", "after": {after}}}"#).as_bytes()).unwrap().detect_size(stream)
        };
        assert_eq!(size(r#", "path_data": [[[0.1, 0.1], 1], [[0.5, 0.75], 9]]"#), Size { width: 640, height: 360 });
        // The object has moved on a little since its last point.
        assert_eq!(size(r#", "path_data": [[[0.16, 0.2], 8]]"#), stream);
        assert_eq!(size(r#", "path_data": [[[0.52, 0.75], 8]]"#), Size { width: 615, height: 360 });
        for path in ["", r#", "path_data": []"#, r#", "path_data": [7]"#, r#", "path_data": [[[0, 0], 9]]"#] {
            assert_eq!(size(path), stream, "{path}");
        }
    }

    #[test]
    fn an_end_a_false_positive_and_a_parked_object_have_no_area() {
        let ended = Ok(Detection::Ended(ObjectId::of("1.5-a")));
        assert_eq!(detection("end", ""), ended);
        for field in [r#""false_positive": true"#, r#""stationary": true"#, r#""active": false"#] {
            assert_eq!(detection("update", &format!(r#", "box": [1, 2, 3, 4], {field}"#)), ended);
        }
        for (kind, more) in [("new", ""), ("new", r#", "box": [1, 2]"#), ("other", r#", "box": [1, 2, 3, 4]"#)] {
            assert_eq!(detection(kind, more), Err(Rejection::Malformed));
        }
    }
}
