//! One viewer's version of a channel: what its decoder holds, and what to send it for each unit.

use super::analysed::Analysis;
use super::analysis::Decoding;
use super::cadence::NextKey;
use super::continuity::{Continuity, Repairs};
use super::cut::Cut;
use super::job::{Job, RETURN_RATE};
use super::key::{Key, Wish};
use super::keys::Keys;
use super::packer::{Packer, Rendered, RenderedPicture};
use super::picture::Picture;
use super::request::Request;
use super::shared_mux::SharedMux;
use super::shedder::{Pressure, Shedder, dependency};
use super::step::{Shared, Step};
use super::trace::Trace;
use super::ts_packer::TsPacker;
use super::unit::Unit;
use super::way_back::{Approach, WayBack, Waypoint};
use crate::stages::{Coded, Coder, Held, Passing};
use bytes::Bytes;
use codecs::{CodedFrame, Dependency, Description, Effort, Encoded, Kind, References};
use containers::{Content, Sample};
use std::sync::{Arc, Weak};

pub enum Progress {
    Done(Bytes),
    /// Run the job, unless someone else is doing so, and give its step to `Rendition::finish`.
    Needs(Shared, Box<Job>),
}

/// What became of a unit.
#[derive(Default)]
pub struct Outcome {
    /// The step behind it, if it was recoded.
    pub step: Option<Arc<Step>>,
    /// Whether its picture was sent at all.
    pub was_sent: bool,
}

/// What to do with a unit's picture.
enum Course<'a> {
    Drop,
    /// Send something small that holds the place of a reference.
    StandIn(Encoded),
    /// Send the source's packets of a picture that is not recoded.
    Forward,
    /// Send such a picture without its filler, in packets of our own. Between dropped pictures, it costs less to stay
    /// out of step with the source's continuity counter than to regain it.
    Repack(Encoded),
    /// Send the source's packets to a viewer who holds the source's references.
    Pass(&'a Description),
    /// Give it to a coder.
    Recode(Key),
    /// Send what others were sent.
    Retrace(Arc<Trace>),
}

/// What to send of a unit's picture, before the repairs that this viewer needs.
#[derive(Clone, Copy)]
struct Load<'a> {
    content: Content<'a>,
    shared: Option<&'a SharedMux>,
    is_continuation: bool,
}

impl<'a> Load<'a> {
    fn of(content: Content<'a>) -> Self {
        Self { content, shared: None, is_continuation: false }
    }
}

pub struct Rendition {
    coder: Coder,
    anchor: Option<Arc<Analysis>>,
    /// That of the viewer whose traces this one follows.
    lent_anchor: Weak<Analysis>,
    /// Of the last step.
    trace: Weak<Trace>,
    effort: Effort,
    shedder: Shedder,
    way_back: WayBack,
    keys: Keys,
    continuity: Continuity,
    packer: Box<dyn Packer>,
    /// It has given a unit since it began, or since it broke off.
    is_under_way: bool,
    /// Of the last unit.
    pub last: Outcome,
}

/// As a transport stream.
impl Default for Rendition {
    fn default() -> Self {
        Self::new(Box::new(TsPacker::default()))
    }
}

impl Rendition {
    pub fn new(packer: Box<dyn Packer>) -> Self {
        Self {
            coder: Coder::default(),
            anchor: None,
            lent_anchor: Weak::new(),
            trace: Weak::new(),
            effort: Effort::default(),
            shedder: Shedder::default(),
            way_back: WayBack::default(),
            keys: Keys::default(),
            continuity: Continuity::default(),
            packer,
            is_under_way: false,
            last: Outcome::default(),
        }
    }

    pub fn planned_bits(&self) -> f64 {
        self.coder.planner.debt_bits()
    }

    /// Whether it keeps decoded pictures alive.
    pub fn is_recoding(&self) -> bool {
        self.anchor.is_some() || !self.coder.holds_only_source()
    }

    pub fn is_withholding(&self) -> bool {
        self.shedder.is_withholding()
    }

    /// Breaks off before the first of `skipped`; the next unit must be an entry. Returns the packets that end it cleanly.
    pub fn interrupt(&mut self, skipped: impl Iterator<Item = Arc<Unit>>) -> Bytes {
        if !self.is_under_way {
            return Bytes::new();
        }
        self.lose_track();
        self.way_back = WayBack::default();
        self.continuity.interrupt();
        self.is_under_way = false;
        self.packer.interrupt(&skipped.collect::<Vec<_>>())
    }

    /// What its packer holds back, for a stream that ends with a whole picture.
    pub fn end(&mut self) -> Bytes {
        self.packer.finish()
    }

    /// What is best done before `begin`. Viewers can share more of a frame once it is known which references it uses.
    pub fn preparation(&self, unit: &Arc<Unit>, request: &Request) -> Option<Decoding> {
        let description = unit.description().filter(|_| !request.sheds)?;
        let is_open_loop = description.is_open_loop(request.effort) || description.is_open_loop(self.effort);
        let is_dropped = (self.is_withholding() && unit.entry.is_none()) || (request.thin && !description.is_reference);
        let passes = request.rate.is_none() && self.coder.holds_source(&description.references);
        (!is_open_loop && !is_dropped && !passes).then(|| Decoding { unit: unit.clone(), anchor: self.anchor.clone() })
    }

    pub fn begin(&mut self, unit: &Arc<Unit>, request: &Request) -> Progress {
        self.last = Outcome::default();
        let Some(picture) = &unit.picture else {
            let packets = self.pack(&Rendered { keeps_nulls: request.rate.is_none(), ..Rendered::untouched(unit) });
            self.spend(unit, request, packets.len());
            return Progress::Done(packets);
        };
        let course = self.choose(unit, picture, request);
        self.last.was_sent = !matches!(course, Course::Drop | Course::StandIn(_));
        let content = match &course {
            Course::Drop => Content::Dropped,
            Course::Forward => Content::Source(&picture.frame.bytes),
            Course::StandIn(new) | Course::Repack(new) => Content::New(&new.bytes, &new.replaced),
            Course::Pass(description) => {
                self.note_passed(description);
                Content::Source(&picture.frame.bytes)
            }
            Course::Recode(key) => {
                return Progress::Needs(
                    self.share(unit, key, request),
                    Box::new(self.job(unit, picture, key, request)),
                );
            }
            Course::Retrace(trace) => return Progress::Done(self.retrace(unit, request, trace)),
        };
        Progress::Done(self.send(unit, picture, request, Load::of(content)))
    }

    /// Sends these frames in the place of the unit's picture. The source's pictures are then withheld until an entry.
    pub fn replace(&mut self, unit: &Unit, frames: &[Sample]) -> Bytes {
        self.lose_track();
        self.way_back = WayBack::default();
        self.shedder.spend(unit.seconds, None);
        self.last = Outcome::default();
        self.continuity = Continuity::default();
        let untouched = Rendered::untouched(unit);
        let picture = untouched.picture.map(|picture| RenderedPicture { content: Content::Dropped, ..picture });
        self.pack(&Rendered { unit, picture, authored: frames, keeps_nulls: false })
    }

    /// The packets of further such frames.
    pub fn interject(&mut self, frames: &[Sample]) -> Bytes {
        self.continuity = Continuity::default();
        self.packer.pack_authored(frames)
    }

    fn choose<'a>(&mut self, unit: &Unit, picture: &'a Picture, request: &Request) -> Course<'a> {
        let frame = &picture.frame;
        let coded = frame.coded().filter(|_| !request.sheds);
        if coded.is_none() && frame.outlined.is_some() {
            self.stop_recoding(picture);
        }
        if self.admit(unit, picture, request, coded.is_some()) {
            let course = match (coded, &frame.outlined) {
                (Some(coded), _) => self.choose_for_engine(unit, picture, &**coded, request),
                (None, Some(outlined)) if request.rate.is_some() => {
                    Some(Course::Repack(outlined.without_stuffing(&frame.bytes)))
                }
                (None, _) => Some(Course::Forward),
            };
            match course {
                Some(course) => return course,
                None if unit.is_reference() => self.lose_track(),
                None => {}
            }
        }
        let outlined = frame.outlined.as_ref().filter(|_| self.continuity.is_whole());
        outlined.and_then(|outlined| outlined.stand_in(&frame.bytes)).map_or(Course::Drop, Course::StandIn)
    }

    /// None if the traces that the viewer follows end here, and nobody has its references any more.
    fn choose_for_engine<'a>(
        &mut self,
        unit: &Unit,
        picture: &Picture,
        coded: &'a dyn CodedFrame,
        request: &Request,
    ) -> Option<Course<'a>> {
        let description = coded.description();
        let is_ample =
            request.rate.is_none_or(|rate| rate.0 >= RETURN_RATE * unit.rates.lean.0 && self.shedder.keeps_up());
        if !is_ample || self.coder.holds_only_source() {
            self.way_back = WayBack::default();
        }
        let approach = self.way_back.advance(&Waypoint {
            outline: coded.outline(),
            seconds: unit.seconds,
            held: description.retained.len(),
            has_intra_frames: self.anchor.as_ref().is_none_or(|anchor| anchor.decoded.free_modes),
        });
        if approach == Approach::Arrive {
            self.coder.references = References::default();
        }
        self.settle_effort(description, request.effort);
        if request.rate.is_none() && !picture.is_damaged && self.coder.holds_source(&description.references) {
            return Some(Course::Pass(description));
        }
        let passing = match approach {
            _ if !is_ample => Passing::IfItFits,
            Approach::Follow => Passing::Always,
            Approach::Recode | Approach::Arrive => Passing::IfExact,
        };
        let asked = request.wish(unit);
        let wish = Wish { rate: asked.rate.filter(|_| !is_ample), passing, effort: self.effort, ..asked };
        let analysis = unit.analysis();
        let findings = analysis.as_ref().map(|analysis| analysis.parsed.findings());
        let key = Key { coder: self.coder.identity(description, findings, wish.effort), wish, continues: false };
        let continuation = coded.continuation().filter(|continuation| {
            let is_frozen = self.coder.planner.is_repeating() && description.engine.needs_key_after_repeat;
            !picture.is_damaged
                && !is_frozen
                && self.coder.has_received(&continuation.held)
                && !self.keys.is_needed(picture, wish)
        });
        if let Some(continuation) = continuation {
            let coder = self.coder.widened(key.coder.clone(), continuation.reference);
            if let Some(course) = self.recode_or_retrace(unit, request, Key { coder, wish, continues: true }) {
                return Some(course);
            }
        }
        self.recode_or_retrace(unit, request, key)
    }

    fn recode_or_retrace(&mut self, unit: &Unit, request: &Request, key: Key) -> Option<Course<'static>> {
        let wish = key.wish;
        let can_recode = self.coder.reclaim(&key.coder);
        // A link's rate soon changes, and a viewer on traces cannot go its own way.
        let may_retrace = request.shared && request.is_cap && !unit.is_recent();
        if may_retrace || !can_recode {
            let traces = &unit.steps.lock().traces;
            let fitting = traces
                .iter()
                .filter(|trace| trace.key.continues == key.continues && self.coder.matches(&trace.key.coder));
            let best = fitting.max_by_key(|trace| trace.key.wish == wish);
            if let Some(trace) = best.filter(|trace| trace.key.wish == wish || !can_recode) {
                return Some(Course::Retrace(trace.clone()));
            }
        }
        can_recode.then_some(Course::Recode(key))
    }

    /// The viewer's references are unknown, so pictures are withheld until the next entry.
    fn lose_track(&mut self) {
        self.shedder.interrupt();
        self.coder = Coder::default();
        self.anchor = None;
        self.trace = Weak::new();
    }

    /// The source's pictures do not fit references of ours, so they are withheld until a key picture, if one will come.
    fn stop_recoding(&mut self, picture: &Picture) {
        if !self.coder.holds_only_source() && picture.next_key != NextKey::Never {
            self.shedder.interrupt();
        }
        self.coder = Coder::default();
        self.anchor = None;
    }

    /// Settles whether the picture is sent at all, and tells the shedder.
    fn admit(&mut self, unit: &Unit, picture: &Picture, request: &Request, can_shrink: bool) -> bool {
        if picture.is_opaque {
            // What follows it is of no use before a key picture, so it must not take a viewer's rate.
            if request.rate.is_some() {
                self.shedder.interrupt();
            }
            return true;
        }
        let dependency = picture.frame.outline().map(dependency);
        // Only an engine can conceal damage. Without one, the viewer waits for the next key picture.
        if picture.is_damaged && !can_shrink {
            let is_needed = matches!(dependency, Some(Dependency::Key | Dependency::Reference));
            if is_needed && picture.next_key == NextKey::Never {
                return !self.is_withholding();
            } else if is_needed {
                self.shedder.interrupt();
            }
            return false;
        }
        if request.thin && request.rate.is_some() && dependency == Some(Dependency::Disposable) {
            return false;
        }
        let pressure = match request.rate {
            _ if can_shrink => Pressure::Absorbed,
            Some(rate) if rate < unit.rates.bare => Pressure::Lasting,
            _ => Pressure::Passing,
        };
        self.shedder.admit(picture, unit.entry.is_some(), pressure)
    }

    /// An open loop leaves references that nobody knows, so only an I picture ends it, and it needs a stream with some.
    fn settle_effort(&mut self, description: &Description, wanted: Effort) {
        let is_intra = description.kind == Kind::I;
        if description.is_open_loop(self.effort) && !is_intra {
            return;
        }
        let has_i_pictures = is_intra || self.anchor.as_ref().is_some_and(|anchor| anchor.decoded.free_modes);
        self.effort = if description.is_open_loop(wanted) && !has_i_pictures { Effort::Balanced } else { wanted };
    }

    fn note_passed(&mut self, description: &Description) {
        self.coder.planner.passed(description.role());
        self.coder.references.advance(description, Held::Source);
        if self.coder.holds_only_source() {
            self.anchor = None;
        }
    }

    /// Where the step for this key is, or will be.
    fn share(&mut self, unit: &Arc<Unit>, key: &Key, request: &Request) -> Shared {
        if !request.shared {
            return Shared::default();
        }
        self.keys.note_shared(unit);
        let is_kept = unit.is_recent() || unit.description().is_some_and(|frame| frame.is_open_loop(key.wish.effort));
        unit.steps.lock().share(key.clone(), is_kept)
    }

    fn job(&self, unit: &Arc<Unit>, picture: &Picture, key: &Key, request: &Request) -> Job {
        let wish = key.wish;
        let is_key = picture.dependency() == Some(Dependency::Key) && !key.continues;
        let frames_to_key = self.keys.frames_to_key(unit, picture, is_key, wish.key_interval);
        let request =
            Request { rate: request.rate.filter(|_| wish.rate.is_some()), effort: wish.effort, ..request.clone() };
        let anchor = self.anchor.clone().or_else(|| self.lent_anchor.upgrade());
        Job {
            unit: unit.clone(),
            request,
            wish,
            continues: key.continues,
            frames_to_key,
            sent_bytes: 0,
            coder: self.coder.clone(),
            anchor,
        }
    }

    /// For the last unit, which was given untouched, but of which only so many bytes have gone. Run the job, and give its step
    /// to `finish_cut`. None if the rest must go as it is.
    pub fn begin_cut(&self, unit: &Arc<Unit>, sent_bytes: usize, request: &Request) -> Option<(Cut, Job)> {
        let (picture, coded) = unit.coded().filter(|_| self.coder.holds_only_source() && !request.sheds)?;
        let cut = Cut::at(unit, sent_bytes)?;
        // An open loop would leave a reference that nobody knows.
        let effort = if coded.description().is_open_loop(request.effort) { Effort::Balanced } else { request.effort };
        let wish = Wish { effort, ..request.wish(unit) };
        let key = Key { coder: self.coder.identity(coded.description(), None, effort), wish, continues: false };
        let job = self.job(unit, picture, &key, &Request { shared: false, ..request.clone() });
        let job = Job { sent_bytes: cut.sent_bytes(), ..job };
        Some((cut, job))
    }

    /// The packets to send in place of the rest. With none, the rest must go as it is.
    pub fn finish_cut(&mut self, unit: &Unit, cut: &Cut, step: Arc<Step>) -> Option<Bytes> {
        let packets = self.packer.pack_rest(unit, cut, step.coded.encoded.as_ref()?)?;
        self.adopt(unit, &step);
        self.last = Outcome { step: Some(step), was_sent: true };
        Some(packets)
    }

    fn retrace(&mut self, unit: &Unit, request: &Request, trace: &Arc<Trace>) -> Bytes {
        if unit.is_reference() {
            self.lent_anchor = trace.anchor.clone();
        }
        let step = Step {
            coded: Coded { shown: trace.coded.shown.reclaimed(), ..trace.coded.lent() },
            planner: trace.planner.clone(),
            anchor: trace.anchor.upgrade(),
            packets: SharedMux::default(),
            trace: Some(trace.clone()),
        };
        self.finish(unit, request, Arc::new(step))
    }

    /// Goes on from the encoder's state after this step.
    fn adopt(&mut self, unit: &Unit, step: &Step) {
        let Some(description) = unit.description() else { return };
        if let Some(last) = self.trace.upgrade().filter(|_| step.trace.is_some()) {
            last.release();
        }
        self.trace = step.trace.as_ref().map(Arc::downgrade).unwrap_or_default();
        self.coder.planner = step.planner.clone();
        self.coder.references.advance(description, step.coded.shown.clone());
        if unit.is_reference() {
            self.anchor = step.anchor.clone();
        }
    }

    pub fn finish(&mut self, unit: &Unit, request: &Request, step: Arc<Step>) -> Bytes {
        let Some((picture, _)) = unit.coded() else { return Bytes::new() };
        self.adopt(unit, &step);
        let load = Load {
            is_continuation: step.coded.is_continuation(),
            shared: Some(&step.packets),
            ..Load::of(step.coded.content(&picture.frame))
        };
        let packets = self.send(unit, picture, request, load);
        self.last = Outcome { step: Some(step), was_sent: true };
        packets
    }

    fn send(&mut self, unit: &Unit, picture: &Picture, request: &Request, load: Load) -> Bytes {
        let is_key = picture.dependency() == Some(Dependency::Key) && !load.is_continuation;
        self.keys.advance(unit, is_key && !matches!(load.content, Content::Dropped));
        let repairs = match &picture.frame.outlined {
            Some(frame) => self.continuity.advance(frame, load.content, load.is_continuation),
            None => Repairs::default(),
        };
        let mended = repairs.frame.as_ref().map(|mended| Content::New(&mended.bytes, &mended.replaced));
        let shared = load.shared.filter(|_| mended.is_none() && matches!(load.content, Content::New(..)));
        let picture = RenderedPicture {
            source: picture,
            bridge: repairs.bridge.as_deref(),
            content: mended.unwrap_or(load.content),
            shift: repairs.shift,
            is_continuation: load.is_continuation,
            shared,
        };
        let keeps_nulls = request.rate.is_none() && mended.is_none() && shared.is_none();
        let packets = self.pack(&Rendered { unit, picture: Some(picture), authored: &[], keeps_nulls });
        self.spend(unit, request, packets.len());
        packets
    }

    fn pack(&mut self, rendered: &Rendered) -> Bytes {
        self.is_under_way = true;
        self.packer.pack(rendered)
    }

    /// Tells the shedder what a unit has taken of the viewer's rate.
    fn spend(&mut self, unit: &Unit, request: &Request, bytes: usize) {
        let is_shed = unit.coded().is_none() || request.sheds;
        let is_opaque = unit.picture.as_ref().is_some_and(|picture| picture.is_opaque);
        let rate = request.rate.filter(|_| (request.is_cap || is_shed) && !is_opaque);
        self.shedder.spend(unit.seconds, rate.map(|rate| 8.0 * bytes as f64 / rate.0));
    }
}
