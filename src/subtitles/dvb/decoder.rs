//! Takes a service's segments (7.2), and composes its page.

use super::clut::Clut;
use super::region::{Composition, Region, number};
use crate::subtitles::screen::{Decoder, Effect, Image, Placement, Screen};
use std::collections::BTreeMap;

/// The `data_identifier` and `subtitle_stream_id` that a PES packet's data begins with.
const PREFIX: [u8; 2] = [0x20, 0x00];
const SYNC: u8 = 0x0F;
const PAGE_COMPOSITION: u8 = 0x10;
const REGION_COMPOSITION: u8 = 0x11;
const CLUT_DEFINITION: u8 = 0x12;
const OBJECT_DATA: u8 = 0x13;
const DISPLAY_DEFINITION: u8 = 0x14;
const END_OF_DISPLAY_SET: u8 = 0x80;
/// Of all regions together: a whole HD picture. The standard's decoder has room for under two thirds of that.
const MOST_PIXELS: usize = 1920 * 1088;
/// The pixels that one PES packet may fill, and the bytes of objects that it may have drawn. It could ask for billions.
const MOST_FILLED: usize = 2 * MOST_PIXELS;
const MOST_DRAWN_BYTES: usize = 256 << 10;
/// For a page whose time-out is zero, which encoders use for none.
const LONGEST_TIMEOUT_SECONDS: f64 = 255.0;

/// The pixels that regions are placed among, and the corner that they are placed from.
struct Display {
    width: usize,
    height: usize,
    left: usize,
    top: usize,
}

impl Display {
    const STANDARD: Self = Self { width: 720, height: 576, left: 0, top: 0 };

    fn read(segment: &[u8]) -> Option<Self> {
        let (&[flags, width_high, width_low, height_high, height_low], window) = segment.split_first_chunk()?;
        let mut display = Self {
            width: number(width_high, width_low) + 1,
            height: number(height_high, height_low) + 1,
            ..Self::STANDARD
        };
        if let (true, &[left_high, left_low, _, _, top_high, top_low, ..]) = (flags & 8 != 0, window) {
            display.left = number(left_high, left_low);
            display.top = number(top_high, top_low);
        }
        Some(display)
    }
}

struct RegionPlace {
    left: usize,
    top: usize,
}

pub struct DvbDecoder {
    composition_page: u16,
    ancillary_page: Option<u16>,
    display: Display,
    timeout_seconds: u8,
    /// These three are by their ids.
    shown: BTreeMap<u8, RegionPlace>,
    regions: BTreeMap<u8, Region>,
    cluts: BTreeMap<u8, Clut>,
    /// By the PES packet in hand.
    filled: usize,
    drawn_bytes: usize,
}

impl DvbDecoder {
    pub fn new(composition_page: u16, ancillary_page: Option<u16>) -> Self {
        Self {
            composition_page,
            ancillary_page,
            display: Display::STANDARD,
            timeout_seconds: 0,
            shown: BTreeMap::new(),
            regions: BTreeMap::new(),
            cluts: BTreeMap::new(),
            filled: 0,
            drawn_bytes: 0,
        }
    }

    /// None for one that is damaged, or is of no use here.
    fn take_segment(&mut self, segment_type: u8, segment: &[u8]) -> Option<()> {
        match (segment_type, segment) {
            (PAGE_COMPOSITION, [timeout, flags, places @ ..]) => self.compose_page(*timeout, flags >> 2 & 3, places),
            (REGION_COMPOSITION, _) => self.compose_region(Composition::read(segment)?),
            (CLUT_DEFINITION, [id, _, entries @ ..]) => self.cluts.entry(*id).or_default().define(entries),
            (OBJECT_DATA, _) => self.draw_object(segment)?,
            (DISPLAY_DEFINITION, _) => self.display = Display::read(segment)?,
            _ => return None,
        }
        Some(())
    }

    fn compose_page(&mut self, timeout_seconds: u8, page_state: u8, places: &[u8]) {
        /// An acquisition point, and a mode change: all that the page needs comes anew.
        const FRESH_STATES: [u8; 2] = [1, 2];
        if FRESH_STATES.contains(&page_state) {
            self.regions.clear();
            self.cluts.clear();
        }
        self.timeout_seconds = timeout_seconds;
        let place = |&[id, _, left_high, left_low, top_high, top_low]: &[u8; 6]| {
            (id, RegionPlace { left: number(left_high, left_low), top: number(top_high, top_low) })
        };
        self.shown = places.as_chunks().0.iter().map(place).collect();
    }

    fn compose_region(&mut self, composition: Composition) {
        let before = self.regions.remove(&composition.id);
        let others: usize = self.regions.values().map(|region| region.composition.area()).sum();
        if others + composition.area() <= MOST_PIXELS && self.filled + composition.area() <= MOST_FILLED {
            self.filled += composition.area();
            self.regions.insert(composition.id, Region::new(composition, before));
        }
    }

    fn draw_object(&mut self, segment: &[u8]) -> Option<()> {
        let (&[id_high, id_low, flags, top_high, top_low, bottom_high, bottom_low], fields) =
            segment.split_first_chunk()?;
        let is_of_pixels = flags >> 2 & 3 == 0;
        let (top, rest) = fields.split_at_checked(number(top_high, top_low)).filter(|_| is_of_pixels)?;
        let bottom = rest.get(..number(bottom_high, bottom_low))?;
        let id = u16::from_be_bytes([id_high, id_low]);
        for region in self.regions.values_mut() {
            let places: Vec<_> = region.composition.objects.iter().copied().filter(|place| place.id == id).collect();
            for place in places {
                self.drawn_bytes += segment.len();
                if self.drawn_bytes > MOST_DRAWN_BYTES {
                    return None;
                }
                for (parity, field) in [top, if bottom.is_empty() { top } else { bottom }].into_iter().enumerate() {
                    region.draw(place, field, parity, flags & 2 != 0);
                }
            }
        }
        Some(())
    }

    /// None if the region has not come, or nothing of it would be seen.
    fn image(&self, id: u8, place: &RegionPlace) -> Option<Image> {
        let Region { composition, pixels } = self.regions.get(&id)?;
        let palette = match self.cluts.get(&composition.clut) {
            Some(clut) => clut.palette(composition.depth).to_vec(),
            None => Clut::default().palette(composition.depth).to_vec(),
        };
        let display = &self.display;
        let placement = Placement {
            left: (display.left + place.left) as f32 / display.width as f32,
            top: (display.top + place.top) as f32 / display.height as f32,
            width: composition.width as f32 / display.width as f32,
            height: composition.height as f32 / display.height as f32,
        };
        let is_seen = (0..=u8::MAX).zip(&palette).any(|(entry, &[.., opacity])| opacity > 0 && pixels.contains(&entry));
        is_seen.then(|| Image { placement, width: composition.width, pixels: pixels.clone(), palette })
    }
}

impl Decoder for DvbDecoder {
    fn push(&mut self, payload: &[u8]) -> Effect {
        let mut effect = Effect::None;
        let mut rest = payload.strip_prefix(&PREFIX).unwrap_or_default();
        self.filled = 0;
        self.drawn_bytes = 0;
        while let Some((&[SYNC, segment_type, page_high, page_low, high, low], after)) = rest.split_first_chunk() {
            let Some((segment, next)) = after.split_at_checked(number(high, low)) else { break };
            rest = next;
            let page = u16::from_be_bytes([page_high, page_low]);
            let may_be_shared = matches!(segment_type, CLUT_DEFINITION | OBJECT_DATA | END_OF_DISPLAY_SET);
            if page != self.composition_page && !(may_be_shared && Some(page) == self.ancillary_page) {
                continue;
            }
            if segment_type == END_OF_DISPLAY_SET {
                effect = Effect::Complete;
            } else if self.take_segment(segment_type, segment).is_some() {
                effect = Effect::Partial;
            }
        }
        effect
    }

    fn screen(&self) -> Screen {
        Screen {
            blocks: Vec::new(),
            images: self.shown.iter().filter_map(|(&id, place)| self.image(id, place)).collect(),
            timeout_seconds: if self.timeout_seconds == 0 {
                LONGEST_TIMEOUT_SECONDS
            } else {
                self.timeout_seconds.into()
            },
        }
    }
}
