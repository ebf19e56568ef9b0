//! A picture's label, which its first piece carries.

use super::{Refusal, require};
use crate::layered::picture::{Content, Derivation, FrameLabel, Gear, Label, MeanError};
use bytes::{Buf, BufMut};
use codecs::Scan;
use containers::{Coding, Pid};

pub const LABEL_BYTES: usize = 16;
/// The unit of a picture's duration.
const TICKS_PER_SECOND: f64 = 9000.0;
/// H.264's.
const HIGHEST_QP: u8 = 51;

/// The kinds of content.
const UNTOUCHED: u8 = 0;
const NO_FRAME: u8 = 1;
const FRAME: u8 = 2;

/// The bits of the flags.
const DAMAGED: u8 = 1 << 0;
const KEY: u8 = 1 << 1;
const LOWER_GEAR: u8 = 1 << 2;
const LOWER_REFERENCE: u8 = 1 << 3;
const HAS_DERIVATION: u8 = 1 << 4;
const LOWER_DERIVATION_REFERENCE: u8 = 1 << 5;
const FRESH: u8 = 1 << 6;
const INTERLACED: u8 = 1 << 7;

impl Label {
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let frame = self.frame();
        let derivation = frame.and_then(|frame| frame.derivation);
        let flags = [
            (DAMAGED, self.is_damaged),
            (KEY, self.is_key()),
            (LOWER_GEAR, frame.is_some_and(|frame| frame.gear == Gear::Lower)),
            (LOWER_REFERENCE, frame.is_some_and(|frame| frame.reference == Gear::Lower)),
            (HAS_DERIVATION, derivation.is_some()),
            (LOWER_DERIVATION_REFERENCE, derivation.is_some_and(|derivation| derivation.reference == Gear::Lower)),
            (FRESH, frame.is_some_and(|frame| frame.is_fresh)),
            (INTERLACED, frame.is_some_and(|frame| frame.is_interlaced)),
        ];
        out.put_u16(self.number);
        out.put_u8(match self.content {
            Content::Untouched => UNTOUCHED,
            Content::NoFrame => NO_FRAME,
            Content::Frame(_) => FRAME,
        });
        out.put_u8(flags.iter().filter(|(_, is_set)| *is_set).fold(0, |all, (bit, _)| all | bit));
        out.put_u8(derivation.map_or(0, |derivation| derivation.qp));
        out.put_u8(frame.map_or(0, |frame| frame.scan as u8));
        out.put_u8(frame.map_or(0, |frame| frame.error.0));
        out.put_u8(self.coding.0);
        out.put_u16(self.pid.0);
        out.put_u16((self.seconds * TICKS_PER_SECOND).round() as u16);
        out.put_u32(self.base_rate as u32);
    }

    pub(super) fn read(bytes: &mut &[u8]) -> Result<Self, Refusal> {
        let number = bytes.try_get_u16()?;
        let content = bytes.try_get_u8()?;
        let flags = bytes.try_get_u8()?;
        let qp = bytes.try_get_u8()?;
        let scan = bytes.try_get_u8()?;
        let error = bytes.try_get_u8()?;
        let coding = bytes.try_get_u8()?;
        let flag = |bit: u8| flags & bit != 0;
        let gear = |bit: u8| if flag(bit) { Gear::Lower } else { Gear::Upper };
        let scans = [Scan::Progressive, Scan::TopFirst, Scan::BottomFirst];
        let frame = FrameLabel {
            is_key: flag(KEY),
            gear: gear(LOWER_GEAR),
            reference: gear(LOWER_REFERENCE),
            derivation: flag(HAS_DERIVATION).then_some(Derivation { qp, reference: gear(LOWER_DERIVATION_REFERENCE) }),
            is_fresh: flag(FRESH),
            is_interlaced: flag(INTERLACED),
            scan: *scans.get(usize::from(scan)).ok_or(Refusal::Malformed)?,
            error: MeanError(error),
        };
        let content = match content {
            UNTOUCHED => Content::Untouched,
            NO_FRAME => Content::NoFrame,
            FRAME => Content::Frame(frame),
            _ => return Err(Refusal::Malformed),
        };
        let pid = Pid(bytes.try_get_u16()?);
        require(qp <= HIGHEST_QP && pid.0 <= Pid::NULL.0)?;
        let seconds = f64::from(bytes.try_get_u16()?) / TICKS_PER_SECOND;
        let base_rate = bytes.try_get_u32()?.into();
        Ok(Self { number, content, is_damaged: flag(DAMAGED), pid, coding: Coding(coding), seconds, base_rate })
    }
}
