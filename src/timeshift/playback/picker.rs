//! Gets the pixels of any picture by the fewest decodings: on from the last one, from a key picture, or by the reverse
//! stream. Pictures that it passes on the way are kept if they are wanted soon, which is what makes reverse play cheap.

use super::parsed_segment::is_leading;
use super::rereader::Rereader;
use super::tape::{Address, Missing, Place, Spot, Tape};
use codecs::{Format, Frame, FramePool, Shift};
use std::sync::Arc;
use transrate::convert::DriftMeter;
use transrate::live::Unit;
use transrate::stages::{Decoder, engines};

/// What the pictures that are kept for later may take.
const CACHE_BYTES: usize = 48 << 20;
const MOST_CACHED: usize = 256;
/// Of 8-bit 4:2:0 samples.
const MACROBLOCK_BYTES: usize = 384;
/// Forwards, no picture is decoded more than so many before it is shown.
pub const FORWARD_FORESIGHT: usize = 16;
/// So many of the last pictures are kept as well, since the reverse stream may predict from them again.
const RECENT: usize = 6;
/// No sound reverse stream has a longer chain.
const LONGEST_CHAIN: usize = 8;

#[derive(Clone)]
pub struct PickedPicture {
    /// In 8 bits and the standard range, which is all that is authored, and all that a reverse stream has.
    pub pixels: Arc<Frame>,
    /// How far each macroblock moves from frame to frame. It may be empty.
    pub drift: Arc<[Shift]>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ways {
    /// Only the source's own pixels will do.
    Forward,
    Either,
}

struct CachedPicture {
    address: Address,
    is_of_reverse_stream: bool,
    picked: PickedPicture,
}

/// A decoder that is part of the way through the forward stream.
struct ForwardDecoder {
    reader: Rereader,
    decoder: Decoder,
    meter: DriftMeter,
    first: Address,
    last: Address,
    /// The entries that it has passed.
    entries: usize,
    began_at_key: bool,
}

impl ForwardDecoder {
    /// Whether it has had all that the last unit's picture predicts from.
    fn is_sound(&self, unit: &Unit) -> bool {
        self.entries > 1 || (self.began_at_key && !is_leading(unit))
    }
}

#[derive(Default)]
pub struct Picker {
    cursor: Option<ForwardDecoder>,
    /// Oldest first.
    held: Vec<CachedPicture>,
    pool: FramePool,
    /// Pictures that it has decoded, of either stream.
    pub decoded: u64,
}

/// The most that it keeps for later, of pictures of this size, at this speed.
pub fn cache_bytes(frame_bytes: u64, speed: f64) -> u64 {
    let pictures = match speed {
        ..0.0 => MOST_CACHED,
        0.0 => 0,
        _ => FORWARD_FORESIGHT,
    };
    (pictures as u64 * frame_bytes).min(CACHE_BYTES as u64)
}

/// How many pictures are worth naming as upcoming.
pub fn foresight(format: &Format) -> usize {
    (CACHE_BYTES / (MACROBLOCK_BYTES * format.geometry.macroblocks()).max(1)).min(MOST_CACHED)
}

impl Picker {
    /// Lets go of all pictures.
    pub fn forget(&mut self) {
        *self = Self { decoded: self.decoded, ..Self::default() };
    }

    /// None if it cannot be decoded.
    pub fn fetch(
        &mut self,
        tape: &Tape,
        spot: &Spot,
        upcoming: &[Address],
        ways: Ways,
    ) -> Result<Option<PickedPicture>, Missing> {
        let address = spot.place().address();
        let old = self.held.len().saturating_sub(RECENT);
        self.held.extract_if(..old, |held| held.address != address && !upcoming.contains(&held.address)).for_each(drop);
        if let Some(picked) = self.held(address, false) {
            return Ok(Some(picked));
        }
        let chain = self.chain(spot).filter(|_| ways == Ways::Either);
        let route = self.route(tape, spot)?;
        let decodings =
            route.places.iter().filter(|place| place.unit().is_reference() || place.address() == address).count();
        let gains = 1 + route.places.iter().filter(|place| upcoming.contains(&place.address())).count();
        match chain.filter(|chain| chain.decodings() * gains < decodings) {
            Some(chain) => self.follow_chain(tape, chain),
            None => Ok(self.follow_route(&route, upcoming)),
        }
    }

    fn held(&self, address: Address, is_of_reverse_stream: bool) -> Option<PickedPicture> {
        let is_it =
            |held: &&CachedPicture| held.address == address && held.is_of_reverse_stream == is_of_reverse_stream;
        self.held.iter().find(is_it).map(|held| held.picked.clone())
    }

    fn route(&self, tape: &Tape, spot: &Spot) -> Result<Route, Missing> {
        let mut places = tape.lead_up(spot)?;
        places.retain(|place| place.unit().picture.is_some());
        let began_in_time =
            |cursor: &&ForwardDecoder| places.first().is_some_and(|first| cursor.first <= first.address());
        let cursor = self.cursor.as_ref().filter(began_in_time);
        let reached = cursor.and_then(|cursor| places.iter().position(|place| place.address() == cursor.last));
        let done = reached.map(|reached| reached + 1).filter(|&done| done < places.len());
        places.drain(..done.unwrap_or(0));
        Ok(Route { places, starts_afresh: done.is_none() })
    }

    fn follow_route(&mut self, route: &Route, upcoming: &[Address]) -> Option<PickedPicture> {
        let first = route.places.first()?;
        let wanted = route.places.last()?.address();
        if route.starts_afresh {
            self.cursor = Some(ForwardDecoder {
                reader: Rereader::from(&first.unit().coded()?.0.frame)?,
                decoder: Decoder::default(),
                meter: DriftMeter::default(),
                first: first.address(),
                last: first.address(),
                entries: 0,
                began_at_key: first.unit().coded()?.1.outline().is_key(),
            });
        }
        let cursor = self.cursor.as_mut()?;
        for place in &route.places {
            let address = place.address();
            let frame = &place.unit().picture.as_ref()?.frame;
            cursor.last = address;
            cursor.entries += usize::from(place.unit().entry.is_some());
            let is_wanted = address == wanted || (upcoming.contains(&address) && cursor.is_sound(place.unit()));
            let Some(coded) = cursor.reader.read(frame) else { continue };
            if !is_wanted && !coded.description().is_reference {
                cursor.meter.pass_over();
                continue;
            }
            self.decoded += 1;
            let parsed = coded.parse(&frame.bytes, &cursor.decoder.motion_fields());
            let pixels = cursor.decoder.decode(&*parsed, Some(&self.pool)).pixels;
            cursor.meter.note(&*parsed, is_wanted);
            if let Some(pixels) = pixels.filter(|_| is_wanted) {
                self.held.retain(|held| held.address != address || held.is_of_reverse_stream);
                let pixels = codecs::to_sdr(&pixels, parsed.description().format.colour_space, &self.pool);
                let picked = PickedPicture { pixels, drift: cursor.meter.drift.clone() };
                self.held.push(CachedPicture { address, is_of_reverse_stream: false, picked });
            }
        }
        self.held(wanted, false)
    }

    /// None if the reverse stream does not have the picture.
    fn chain(&self, spot: &Spot) -> Option<Chain> {
        let mut links = Vec::new();
        let mut base = spot.clone();
        let mut start = None;
        while let Some(picture) = spot.parsed.reverse.get(base.rank) {
            start = self.held(base.place().address(), true);
            if start.is_some() {
                break;
            } else if links.len() == LONGEST_CHAIN {
                return None;
            }
            links.push(base.clone());
            base = spot.at(picture.base)?;
        }
        spot.parsed.reverse.get(spot.rank)?;
        links.reverse();
        Some(Chain { start: start.or_else(|| self.held(base.place().address(), false)), base, links })
    }

    fn follow_chain(&mut self, tape: &Tape, chain: Chain) -> Result<Option<PickedPicture>, Missing> {
        let mut picked = match chain.start {
            Some(start) => Some(start),
            None => {
                let route = self.route(tape, &chain.base)?;
                self.follow_route(&route, &[])
            }
        };
        for spot in chain.links {
            let Some((base, picture)) = picked.zip(spot.parsed.reverse.get(spot.rank)) else { return Ok(None) };
            self.decoded += 1;
            let pixels = engines::decode_predicted(&base.pixels, &picture.bytes, &self.pool);
            picked = pixels.map(|pixels| PickedPicture { pixels: Arc::new(pixels), drift: base.drift });
            let address = spot.place().address();
            self.held.extend(picked.clone().map(|picked| CachedPicture {
                address,
                is_of_reverse_stream: true,
                picked,
            }));
        }
        Ok(picked)
    }
}

/// A way by the forward stream: the units that are still to be read.
struct Route {
    places: Vec<Place>,
    /// Or else the cursor has had those before them.
    starts_afresh: bool,
}

/// A way by the reverse stream.
struct Chain {
    /// What the first link predicts from, and its pixels if they are held.
    base: Spot,
    start: Option<PickedPicture>,
    links: Vec<Spot>,
}

impl Chain {
    fn decodings(&self) -> usize {
        self.links.len() + usize::from(self.start.is_none())
    }
}
