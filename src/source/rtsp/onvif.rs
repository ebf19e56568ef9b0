//! Reads the objects in an ONVIF metadata track (ONVIF Streaming Specification 5.1.2; Analytics Service 5.2).
//!
//! Cameras cut their XML anywhere, and some send one document that never ends, so each `Frame` is read by itself.

use super::sdp::Media;
use quick_xml::events::{BytesStart, Event};
use rtp_types::RtpPacket;
use std::time::Duration;
use transport::rtp::without_false_padding;
use transrate::focus::{Bounds, Detection, ObjectId, Sighting};

const LARGEST_FRAME: usize = 256 << 10;
const MOST_DETECTIONS: usize = 256;
/// Cameras tell of an object several times a second, and many never of its end.
const LIFETIME: Duration = Duration::from_secs(3);
const FRAME_END: &[u8] = b"Frame>";

#[derive(Default)]
pub struct Metadata {
    /// Since the end of the last frame.
    text: Vec<u8>,
    last_number: Option<u16>,
}

impl Metadata {
    /// Compressed metadata has other names.
    pub fn is_described_by(medium: &Media) -> bool {
        medium.encoding == "VND.ONVIF.METADATA"
    }

    pub fn push(&mut self, packet: &[u8], detections: &mut Vec<Detection>) {
        let packet = without_false_padding(packet);
        let Ok(packet) = RtpPacket::parse(&packet) else { return };
        let last_number = self.last_number.replace(packet.sequence_number());
        let follows_loss = last_number.is_some_and(|last| last.wrapping_add(1) != packet.sequence_number());
        if follows_loss || self.text.len() > LARGEST_FRAME {
            self.text.clear();
        }
        let searched = self.text.len().saturating_sub(FRAME_END.len() - 1);
        self.text.extend(packet.payload());
        let ends = memchr::memmem::rfind_iter(&self.text[searched..], FRAME_END).map(|at| searched + at);
        if let Some(end) = ends.into_iter().find(|&at| is_in_end_tag(&self.text[..at])) {
            let whole: Vec<_> = self.text.drain(..end + FRAME_END.len()).collect();
            read(&String::from_utf8_lossy(&whole), detections);
        }
        detections.truncate(MOST_DETECTIONS);
    }
}

/// Whether the text ends with `</`, or that and a prefix.
fn is_in_end_tag(before: &[u8]) -> bool {
    const LONGEST_PREFIX: usize = 32;
    let tag = before.iter().rev().take(LONGEST_PREFIX).position(|&byte| byte == b'<');
    let tag = tag.map(|length| &before[before.len() - length..]);
    matches!(tag, Some([b'/'] | [b'/', .., b':']))
}

/// In ONVIF's coordinates, where y is up.
#[derive(Clone, Copy)]
struct Vector {
    x: f64,
    y: f64,
}

impl Vector {
    const ZERO: Self = Self { x: 0.0, y: 0.0 };
    const ONE: Self = Self { x: 1.0, y: 1.0 };
}

struct BoundingBox {
    top_left: Vector,
    bottom_right: Vector,
}

/// From an element's coordinates to its parent's: scaled, and then moved.
#[derive(Clone, Copy)]
struct Transformation {
    scale: Vector,
    translate: Vector,
}

impl Default for Transformation {
    fn default() -> Self {
        Self { scale: Vector::ONE, translate: Vector::ZERO }
    }
}

impl Transformation {
    fn apply(&self, point: Vector) -> Vector {
        Vector { x: point.x * self.scale.x + self.translate.x, y: point.y * self.scale.y + self.translate.y }
    }
}

struct Object {
    id: ObjectId,
    transformation: Transformation,
    corners: Option<BoundingBox>,
    classes: Vec<Class>,
    /// Its `Class` has ended. Later types are of its parts, such as a number plate.
    is_classified: bool,
    is_over: bool,
}

/// What an object may be.
struct Class {
    name: String,
    likelihood: f64,
}

#[derive(Default)]
struct Frame {
    transformation: Transformation,
    object: Option<Object>,
}

fn attribute(element: &BytesStart, name: &str) -> Option<String> {
    Some(element.try_get_attribute(name).ok()??.value.trim().into())
}

fn point(element: &BytesStart, x_name: &str, y_name: &str) -> Option<Vector> {
    let number = |name| attribute(element, name)?.parse().ok().filter(|number: &f64| number.is_finite());
    Some(Vector { x: number(x_name)?, y: number(y_name)? })
}

/// Frigate's word for a class, so that one list of labels serves both.
fn label(class: &str) -> String {
    let class = class.to_lowercase();
    match class.as_str() {
        "human" => "person".into(),
        // The standard's first version spells it so.
        "vehicle" | "vehical" => "car".into(),
        _ => class,
    }
}

impl Frame {
    fn begin(&mut self, element: &BytesStart, detections: &mut Vec<Detection>) {
        let id = || attribute(element, "ObjectId").map(|id| ObjectId::of(&id));
        let transformation = self.object.as_mut().map_or(&mut self.transformation, |own| &mut own.transformation);
        match element.local_name().as_ref() {
            "Translate" => transformation.translate = point(element, "x", "y").unwrap_or(Vector::ZERO),
            "Scale" => transformation.scale = point(element, "x", "y").unwrap_or(Vector::ONE),
            "Delete" => detections.extend(id().map(Detection::Ended)),
            "Object" => {
                let transformation = Transformation::default();
                let new = |id| Object {
                    id,
                    transformation,
                    corners: None,
                    classes: Vec::new(),
                    is_classified: false,
                    is_over: false,
                };
                self.object = id().map(new);
            }
            name => {
                let Some(object) = &mut self.object else { return };
                object.is_over |= matches!(name, "Idle" | "Removed");
                if name == "Type" && !object.is_classified {
                    let likelihood = attribute(element, "Likelihood").and_then(|text| text.parse().ok());
                    object.classes.push(Class { name: String::new(), likelihood: likelihood.unwrap_or(0.0) });
                }
                // Later boxes are of its parts, such as a face.
                if name == "BoundingBox" && object.corners.is_none() {
                    let corners = point(element, "left", "top").zip(point(element, "right", "bottom"));
                    object.corners = corners.map(|(top_left, bottom_right)| BoundingBox { top_left, bottom_right });
                }
            }
        }
    }

    /// Takes the text of an element.
    fn read_text(&mut self, element: &str, text: &str) {
        let object = self.object.as_mut().filter(|object| !object.is_classified);
        let Some(class) = object.and_then(|object| object.classes.last_mut()) else { return };
        match element {
            "Type" => class.name = text.into(),
            "Likelihood" => class.likelihood = text.parse().unwrap_or(0.0),
            _ => {}
        }
    }

    fn finish_object(&mut self) -> Option<Detection> {
        let object = self.object.take()?;
        if object.is_over {
            return Some(Detection::Ended(object.id));
        }
        // The picture runs from -1 to 1 both ways, with y up.
        let in_percent = |corner| {
            let Vector { x, y } = self.transformation.apply(object.transformation.apply(corner));
            [50.0 * (1.0 + x), 50.0 * (1.0 - y)]
        };
        let corners = object.corners?;
        let likeliest = object.classes.iter().rev().max_by(|one, other| one.likelihood.total_cmp(&other.likelihood));
        Some(Detection::Seen(Sighting {
            object: object.id,
            label: likeliest.map_or(String::new(), |class| label(&class.name)),
            bounds: Bounds::between(in_percent(corners.top_left), in_percent(corners.bottom_right)),
            delay: Duration::ZERO,
            lifetime: LIFETIME,
        }))
    }
}

/// The text may begin amid a document. A frame whose start is missing is left out, since its transformation is too.
fn read(text: &str, detections: &mut Vec<Detection>) {
    let mut reader = quick_xml::Reader::from_str(text);
    reader.config_mut().check_end_names = false;
    reader.config_mut().allow_unmatched_ends = true;
    reader.config_mut().expand_empty_elements = true;
    let mut frame: Option<Frame> = None;
    let mut open_element = String::new();
    while let Ok(event) = reader.read_event() {
        match (&event, &mut frame) {
            (Event::Eof, _) => return,
            (Event::Start(element), _) if element.local_name().as_ref() == "Frame" => frame = Some(Frame::default()),
            (Event::End(element), _) if element.local_name().as_ref() == "Frame" => frame = None,
            (Event::Start(element), Some(frame)) => frame.begin(element, detections),
            (Event::End(element), Some(frame)) if element.local_name().as_ref() == "Object" => {
                detections.extend(frame.finish_object());
            }
            (Event::End(element), Some(Frame { object: Some(object), .. })) => {
                object.is_classified |= element.local_name().as_ref() == "Class";
            }
            (Event::Text(text), Some(frame)) => frame.read_text(&open_element, text.trim()),
            _ => {}
        }
        open_element.clear();
        if let Event::Start(element) = &event {
            open_element += element.local_name().as_ref();
        }
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    pub const SCENE: &str = r#"<?xml version="1.0"?><tt:MetadataStream xmlns:tt="http://www.onvif.org/ver10/schema">
        <tt:VideoAnalytics><tt:Frame UtcTime="2026-01-01T00:00:00Z">
          <tt:Transformation><tt:Translate x="-1" y="1"/><tt:Scale x="0.015625" y="-0.03125"/></tt:Transformation>
          <tt:Object ObjectId="7"><tt:Appearance>
            <tt:Shape><tt:BoundingBox left="32" top="16" right="64" bottom="48"/></tt:Shape>
            <tt:Class><tt:Type Likelihood="0.3">Animal</tt:Type>
              <tt:ClassCandidate><tt:Type> Human </tt:Type><tt:Likelihood>0.6</tt:Likelihood></tt:ClassCandidate>
            </tt:Class>
            <tt:HumanFace><tt:BoundingBox left="0" top="0" right="1" bottom="1"/></tt:HumanFace>
          </tt:Appearance></tt:Object>
          <tt:Object ObjectId="8"><tt:Appearance>
            <tt:Transformation><tt:Translate x="64" y="0"/><tt:Scale x="64" y="32"/></tt:Transformation>
            <tt:Shape><tt:BoundingBox left="0" top="0" right="1" bottom="1"/></tt:Shape>
          </tt:Appearance></tt:Object>
          <tt:Object ObjectId="9"><tt:Behaviour><tt:Idle/></tt:Behaviour></tt:Object>
        </tt:Frame><tt:Frame UtcTime="2026-01-01T00:00:01Z"/><Frame>
          <Object ObjectId="10"><BoundingBox left="-1" top="1" right="0" bottom="0.5"/><Type>Vehical</Type></Object>
          <Object ObjectId="11"><BoundingBox left="NaN" top="1" right="0" bottom="0.5"/></Object>
          <ObjectTree><Delete ObjectId="7"/></ObjectTree>
        </Frame>"#;

    fn told(size: usize, lost: Option<u16>) -> Vec<String> {
        let mut metadata = Metadata::default();
        let mut detections = Vec::new();
        for (number, part) in (0..).zip(SCENE.as_bytes().chunks(size)).filter(|(number, _)| Some(*number) != lost) {
            metadata.push(&[&[0x80, 107][..], &number.to_be_bytes(), &[0; 8], part].concat(), &mut detections);
        }
        let brief = |detection: &Detection| match detection {
            Detection::Seen(Sighting { object, label, bounds: Bounds { left, top, right, bottom }, .. }) => {
                format!("{} {label} {left},{top},{right},{bottom}", object.0)
            }
            Detection::Ended(object) => format!("{} ended", object.0),
        };
        detections.iter().map(brief).collect()
    }

    #[test]
    fn boxes_have_y_up_after_each_transformation_wherever_the_text_is_cut() {
        for size in [1, 5, 100, 5000] {
            let expected = ["7 person 25,25,50,75", "8  50,0,100,50", "9 ended", "10 car 0,0,50,25", "7 ended"];
            assert_eq!(told(size, None), expected);
        }
    }

    #[test]
    fn a_lost_packet_costs_its_frame_alone() {
        assert_eq!(told(100, Some(2)), ["10 car 0,0,50,25", "7 ended"]);
    }
}
