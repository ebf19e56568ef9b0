//! Has ffmpeg make H.264 of video that we cannot decode, such as 4:2:2. The sound and the subtitles pass, on their PIDs.

use super::error::ConversionError;
use super::outlet::Outlet;
use crate::channel::Channel;
use crate::channel::follower::{Follower, Next};
use crate::net::ffmpeg::Ffmpeg;
use crate::subtitles::subtitle_pids;
use containers::PACKET;
use futures_util::future::OptionFuture;
use std::convert::Infallible;
use std::fmt::Write;
use transrate::convert::{KEY_SECONDS, Scale};
use transrate::live::Unit;

/// Only numbers from the stream's tables get into its arguments.
fn start(channel: &Channel, entry: &Unit, scale: Scale) -> Result<Option<Ffmpeg>, ConversionError> {
    let Some(video) = entry.picture.as_ref().map(|picture| picture.pid) else { return Ok(None) };
    let tables = entry.tables();
    let audio = tables.audio_tracks(video).into_iter().filter(|track| track.coding.is_some()).map(|track| track.pid);
    let mut writing = String::new();
    for (index, pid) in [video].into_iter().chain(audio).chain(subtitle_pids(&tables)).enumerate() {
        _ = write!(writing, "-map 0:i:{0}? -streamid {index}:{0} ", pid.0);
    }
    // Larger pictures are brought down to 1080 lines.
    let lines = if scale == Scale::Half { "ih/2" } else { "ih" };
    _ = write!(
        writing,
        "-vf yadif=deint=interlaced,scale=-2:2*trunc(min({lines}\\,1080)/2),format=yuv420p -c:v libx264 \
         -preset veryfast -tune zerolatency -crf 21 -force_key_frames expr:gte(t,n_forced*{KEY_SECONDS}) -c:a copy -c:s copy \
         -max_interleave_delta 500000 -muxdelay 0.3 -mpegts_pmt_start_pid 8176 -f mpegts"
    );
    let program = channel.ffmpeg().ok_or(ConversionError::FfmpegMissing)?;
    let ffmpeg = Ffmpeg::start(&program, "-analyzeduration 1000000 -f mpegts", &writing)?;
    ffmpeg.write(tables.packets().into())?;
    Ok(Some(ffmpeg))
}

pub async fn run(mut follower: Follower, outlet: &mut Outlet<'_>, scale: Scale) -> Result<Infallible, ConversionError> {
    let mut child: Option<Ffmpeg> = None;
    let mut output = Vec::new();
    loop {
        tokio::select! {
            Next { unit, is_start } = follower.next() => {
                if is_start || (child.is_none() && unit.entry.is_some()) {
                    child = start(outlet.channel, &unit, scale)?;
                    output.clear();
                    outlet.break_off();
                }
                child.iter().try_for_each(|child| child.write(unit.packets.clone()))?;
            }
            Some(outcome) = OptionFuture::from(child.as_mut().map(|child| child.read(&mut output))) => {
                outcome?;
                let whole = output.len() / PACKET * PACKET;
                outlet.push(output.drain(..whole).as_slice());
            }
        }
    }
}
