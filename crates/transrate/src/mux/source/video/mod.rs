//! A video stream of a codec that has an engine: hands out each picture as a job when its time comes, and queues the result.

mod claim;

use super::look_ahead::{LookAhead, Waiting};
use crate::budget::Weight;
use crate::focus::Layout;
use crate::live::Request;
use crate::mux::job::{Finished, Haste, Job, PictureCoder, Ticket};
use crate::mux::meter::PACKET_BITS;
use crate::mux::schedule::{Carriage, LONGEST_STAY_SECONDS, Queued, Scheduler};
use crate::mux::share::{Claimant, Grant, Load, PICTURE_OVERHEAD_BITS};
use crate::rate::Quota;
use codecs::Role;
use containers::{PACKET, PAYLOAD, Packet, Pid, Stream};

/// A picture is recoded so long before its decoder could first have room for it.
const WORKING_SECONDS: f64 = 0.15;
/// With less than these shares of its usual time in hand, a picture is recoded in haste.
const HURRIED_SHARE: f64 = 0.5;
const THINNED_SHARE: f64 = 0.3;
/// A picture with fewer seconds in hand is dropped, with those that need it.
const LEAST_IN_HAND_SECONDS: f64 = 0.02;
/// Each picture, the step goes this share of the way to the plan's. A step that leaps has whole pictures mended or skipped.
const FALLING_PULL: f32 = 0.15;
const RISING_PULL: f32 = 0.4;

/// Whether a decoder can use the next picture.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    /// A stream that begins amid a GOP keeps those pictures, where there is room.
    Opening,
    Running,
    /// Pictures were lost, so it goes on at the next entry.
    Seeking,
}

/// A picture whose job is out.
struct InWork {
    serial: u64,
    deadline: f64,
    load: Load,
    expected_bits: f64,
    is_showable: bool,
    followers: Vec<Queued>,
}

pub struct VideoTrack {
    pub pid: Pid,
    pub look_ahead: LookAhead,
    pub weight: Weight,
    pub grant: Grant,
    /// More pictures are expected than have come.
    pub is_flowing: bool,
    pub recoded_pictures: u64,
    pub dropped_pictures: u64,
    standing: Standing,
    /// None until a picture has needed one, and while a job has it.
    coder: Option<Box<PictureCoder>>,
    in_work: Option<InWork>,
    /// Of the last picture, if that was to be shrunk.
    step: Option<f32>,
    last_deadline: f64,
}

impl VideoTrack {
    pub fn new(stream: Stream, follows_gap: bool) -> Self {
        Self {
            pid: stream.pid,
            look_ahead: LookAhead::new(stream, follows_gap),
            weight: Weight::USUAL,
            grant: Grant::SOURCE,
            is_flowing: true,
            recoded_pictures: 0,
            dropped_pictures: 0,
            standing: Standing::Opening,
            coder: None,
            in_work: None,
            step: None,
            last_deadline: 0.0,
        }
    }

    pub fn is_drained(&self) -> bool {
        self.in_work.is_none() && self.look_ahead.waiting.is_empty() && self.look_ahead.scrambled.is_empty()
    }

    /// The decoding time of the next picture, if that is to be taken now.
    pub fn due(&self, now: f64) -> Option<f64> {
        let deadline = self.look_ahead.waiting.front().filter(|_| self.in_work.is_none())?.picture.deadline;
        (deadline - now <= self.depth_seconds() + WORKING_SECONDS).then_some(deadline)
    }

    pub fn queue_scrambled(&mut self, scheduler: &mut Scheduler) {
        if self.in_work.is_none() && !self.look_ahead.scrambled.is_empty() {
            scheduler.enqueue(self.pid, Carriage::BULK, self.look_ahead.scrambled.drain(..));
        }
    }

    /// Throws away the pictures that are decoded before that time.
    pub fn discard_before(&mut self, deadline: f64) {
        while self.look_ahead.waiting.pop_front_if(|next| next.picture.deadline < deadline).is_some() {
            self.standing = Standing::Seeking;
        }
    }

    /// The next picture, unless it needs no job.
    pub fn take(&mut self, now: f64, scheduler: &mut Scheduler) -> Option<Waiting> {
        let mut next = self.look_ahead.waiting.pop_front()?;
        let is_late = next.picture.deadline - now < LEAST_IN_HAND_SECONDS;
        let has_no_room = next.is_orphan && self.grant.is_short;
        if next.picture.follows_gap || is_late || has_no_room {
            self.standing = Standing::Seeking;
        }
        let unit = &mut next.picture.unit;
        let may_begin = unit.entry.is_some() && !is_late;
        unit.is_resumption = self.standing != Standing::Running;
        match self.standing {
            Standing::Running => return Some(next),
            _ if may_begin => {
                self.standing = Standing::Running;
                return Some(next);
            }
            Standing::Opening => self.enqueue(&unit.packets, next.picture.deadline, unit.seconds, scheduler),
            Standing::Seeking => self.dropped_pictures += u64::from(!next.is_orphan),
        }
        scheduler.enqueue(self.pid, self.look_ahead.limits.carriage(), next.followers);
        None
    }

    /// For what `take` gave. `room_bits` is what the multiplex has for it.
    pub fn job(&mut self, next: Waiting, ticket: Ticket, room_bits: f64, now: f64, scheduler: &Scheduler) -> Job {
        let Waiting { picture, load, leads_first_entry, focus, followers, .. } = next;
        let limits = &self.look_ahead.limits;
        let in_hand = picture.deadline - now;
        let most_bits = room_bits.min(limits.leak().0 * in_hand - scheduler.queued_bits(self.pid));
        let description = picture.unit.description();
        let step = self.next_step(description.map(|frame| frame.role()));
        let is_short = (self.grant.is_short || load.source_bits > most_bits) && description.is_some();
        let slice_bits = (most_bits - PICTURE_OVERHEAD_BITS) * PAYLOAD as f64 / PACKET as f64;
        let quota = Quota {
            step,
            most_bits: slice_bits.min(self.look_ahead.limits.buffer_bits()).max(0.0) as f32,
            prefers_source: !self.grant.is_shrunk,
        };
        let request = Request {
            rate: is_short.then(|| self.grant.rate.min(picture.unit.rates.bare)),
            quota: Some(quota),
            focus: focus.filter(|map| description.is_some_and(|frame| map.layout == Layout::of(&frame.format))),
            thin: leads_first_entry,
            ..Request::default()
        };
        let is_showable = description.is_some() && !leads_first_entry;
        let shrunk_bits = load.fixed_bits + self.look_ahead.forecaster.bits_at(&load, step);
        let expected_bits = if is_short { shrunk_bits } else { load.source_bits };
        self.in_work = Some(InWork {
            serial: ticket.serial,
            deadline: picture.deadline,
            load,
            expected_bits,
            is_showable,
            followers,
        });
        let haste = match in_hand / self.depth_seconds() {
            ..THINNED_SHARE => Haste::Thinned,
            ..HURRIED_SHARE => Haste::Hurried,
            _ => Haste::None,
        };
        Job { ticket, coder: self.coder.take().unwrap_or_default(), unit: picture.unit, request, haste }
    }

    fn next_step(&mut self, role: Option<Role>) -> f32 {
        let planned = self.grant.step;
        let step = match self.step.filter(|_| role != Some(Role::Intra)) {
            Some(last) => last * (planned / last).powf(if planned < last { FALLING_PULL } else { RISING_PULL }),
            None => planned,
        };
        self.step = self.grant.is_shrunk.then_some(step);
        step
    }

    /// The decoding time of that job's picture, if the job is this stream's.
    pub fn awaits(&self, ticket: Ticket) -> Option<f64> {
        self.in_work.as_ref().filter(|work| work.serial == ticket.serial).map(|work| work.deadline)
    }

    /// For the job that it `awaits`. `room_bits` is all that can still go before the picture's decoding time.
    pub fn finish(&mut self, finished: Finished, room_bits: f64, scheduler: &mut Scheduler) {
        let Some(work) = self.in_work.take() else { return };
        let bits = PACKET_BITS * self.own_packets(&finished.packets).count() as f64;
        // A damaged picture cannot shrink, and others would be late with it.
        let fits = bits <= room_bits.max(0.0);
        if fits {
            self.enqueue(&finished.packets, work.deadline, work.load.seconds, scheduler);
        } else {
            self.standing = Standing::Seeking;
        }
        scheduler.enqueue(self.pid, self.look_ahead.limits.carriage(), work.followers);
        match finished.step {
            Some(step) => self.look_ahead.forecaster.note_recoded(&work.load, step, bits),
            None => self.look_ahead.forecaster.note_passed(&work.load),
        }
        if let Some((step, error)) = finished.step.zip(finished.error) {
            self.look_ahead.forecaster.note_error(step, error);
        }
        self.recoded_pictures += u64::from(finished.was_recoded);
        self.dropped_pictures += u64::from(work.is_showable && !(finished.was_sent && fits));
        self.coder = Some(finished.coder);
    }

    /// For a job that will never finish.
    pub fn abandon(&mut self, ticket: Ticket) {
        if self.in_work.take_if(|work| work.serial == ticket.serial).is_some() {
            self.standing = Standing::Seeking;
            self.dropped_pictures += 1;
        }
    }

    fn own_packets<'a>(&self, packets: &'a [u8]) -> impl Iterator<Item = Packet<'a>> {
        Packet::all(packets).filter(|packet| packet.pid() == self.pid && packet.has_payload())
    }

    fn enqueue(&mut self, packets: &[u8], deadline: f64, seconds: f64, scheduler: &mut Scheduler) {
        // The second field of a pair is decoded half a frame later.
        let removal = deadline + (seconds / 2.0).min(LEAST_IN_HAND_SECONDS);
        let queued = self.own_packets(packets).enumerate().map(|(index, packet)| {
            let may_end_last = index == 0 && !packet.starts() && deadline - self.last_deadline <= 2.0 * seconds;
            Queued::for_decoding(
                *packet.0,
                if may_end_last { self.last_deadline } else { deadline },
                removal,
                LONGEST_STAY_SECONDS,
            )
        });
        scheduler.enqueue(self.pid, self.look_ahead.limits.carriage(), queued);
        self.last_deadline = deadline;
    }
}
