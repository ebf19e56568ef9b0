//! Plans the steps, hands out each picture that is due with its quota, and takes it back.

use super::Multiplex;
use crate::mux::job::{Finished, Job, Ticket};
use crate::mux::share::{Claimant, Room, most_bits, plan};
use crate::mux::source::Input;
use containers::Bitrate;

const PLAN_SECONDS: f64 = 0.04;
/// Packets wait up to so long for their PCR, or for the end of their PES packet, before they are queued.
const UNQUEUED_SECONDS: f64 = 0.3;

impl Multiplex {
    fn room(&self, now: f64) -> Room<'_> {
        let flowing = self.services().filter(|service| service.is_heard(self.now) && !service.is_suspended);
        let fixed = Bitrate(flowing.map(|service| service.fixed_rate().0).sum());
        Room { scheduler: &self.scheduler, now, fixed, known_seconds: self.delay.seconds - UNQUEUED_SECONDS }
    }

    fn plan(&mut self, now: f64) {
        let videos: Vec<_> = self.videos().collect();
        let end = videos.iter().map(|video| video.look_ahead.end).reduce(f64::max).filter(|_| self.has_ended);
        let grants = plan(&videos, &self.room(now), end);
        let videos = self.inputs.values_mut().flat_map(Input::videos_mut);
        videos.zip(grants).for_each(|(video, grant)| video.grant = grant);
        self.planned_at = now;
    }

    /// The most pressing one that is due. A stream has one job out at a time.
    pub fn next_job(&mut self) -> Option<Job> {
        let now = self.time()?;
        loop {
            let all = self.inputs.iter().flat_map(|(&place, input)| input.videos().map(move |video| (place, video)));
            let due =
                all.enumerate().filter_map(|(index, (place, video))| Some((video.due(now)?, index, place, video)));
            let (deadline, index, input, video) = due.min_by(|a, b| a.0.total_cmp(&b.0))?;
            let ticket = Ticket { input, pid: video.pid, serial: self.jobs };
            if now - self.planned_at >= PLAN_SECONDS || (video.grant.is_short && video.forecaster().is_guessing()) {
                self.plan(now);
            }
            let video = self.inputs.values_mut().flat_map(Input::videos_mut).nth(index)?;
            let Some(picture) = video.take(now, &mut self.scheduler) else { continue };
            let room_bits = most_bits(&self.videos().collect::<Vec<_>>(), &self.room(now), deadline);
            self.jobs += 1;
            let video = self.inputs.values_mut().flat_map(Input::videos_mut).nth(index)?;
            return Some(video.job(picture, ticket, room_bits, now, &self.scheduler));
        }
    }

    pub fn finish(&mut self, finished: Finished) {
        let Some(deadline) = self.videos().find_map(|video| video.awaits(finished.ticket)) else { return };
        let room_bits = self.room(self.time().unwrap_or(self.now)).bits(deadline, 0.0);
        let mut videos = self.inputs.values_mut().flat_map(Input::videos_mut);
        if let Some(video) = videos.find(|video| video.awaits(finished.ticket).is_some()) {
            video.finish(finished, room_bits, &mut self.scheduler);
        }
    }

    /// For a job that will never finish. Its stream goes on at the next key picture.
    pub fn abandon(&mut self, ticket: Ticket) {
        self.inputs.values_mut().flat_map(Input::videos_mut).for_each(|video| video.abandon(ticket));
    }
}
