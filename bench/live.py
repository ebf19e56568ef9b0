#!/usr/bin/env python3
"""What a live viewer under a cap sees of each clip, beside an encoder of their own at the same size.

The peer is ffmpeg as a live transcoder: no look-ahead, a buffer of 0.3 s, and a key picture every 10 s, or every 132
pictures in MPEG-2. Both are judged against the decoded source. Needs Debian's ffmpeg.
"""

from __future__ import annotations

import json
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from common import FFMPEG, IN_STEP, Planes, Words, arguments, channel, daemon, plane_psnr, run, table

SHARES = (0.25, 0.1)
# The viewer watches for so many seconds, and is judged from one time to the other.
WATCHED = 16
JUDGED = (2, 14)


@dataclass
class Video:
    codec: str
    interlaced: bool
    fps: float
    # Of each picture, in bytes.
    sizes: list[int]

    def judged(self) -> slice:
        return slice(round(JUDGED[0] * self.fps), round(JUDGED[1] * self.fps))

    def rate(self) -> float:
        return 8 * sum(self.sizes[self.judged()]) / (JUDGED[1] - JUDGED[0])


def examine(stream: Path) -> Video:
    entries = "-v fatal -select_streams v:0 -show_entries stream=codec_name,field_order:packet=size,pts_time -of json"
    found = json.loads(run(["ffprobe", *entries.split(), stream]))
    times = sorted(float(packet["pts_time"]) for packet in found["packets"])
    return Video(
        codec=found["streams"][0]["codec_name"],
        interlaced=found["streams"][0].get("field_order", "progressive") != "progressive",
        fps=(len(times) - 1) / (times[-1] - times[0]),
        sizes=[int(packet["size"]) for packet in found["packets"]],
    )


def repeat(clip: Path, into: Path) -> None:
    once, playlist = into.with_name("once.ts"), into.with_name("repeats.txt")
    run([*FFMPEG, "-i", clip, "-map", "0:v:0", "-c", "copy", once])
    playlist.write_text("file once.ts\n" * WATCHED)
    run([*FFMPEG, "-f", "concat", "-i", playlist, "-c", "copy", "-t", WATCHED + 3, into])


def watch(binary: Path, source: Path, cap: float, into: Path) -> None:
    with (
        daemon(binary, f"{channel('tv', source)}on_demand = true\n") as node,
        node.watch(f"/stream/tv?max_rate={round(cap)}") as viewer,
        into.open("wb") as received,
    ):
        end = time.monotonic() + WATCHED
        while time.monotonic() < end:
            received.write(viewer.recv(1 << 16))


def encode(source: Path, video: Video, rate: float, into: Path) -> None:
    if video.codec == "h264":
        options = f"-c:v libx264 -preset veryfast -tune psnr,zerolatency -g {round(10 * video.fps)}"
    elif video.codec == "hevc":
        options = f"-c:v libx265 -preset ultrafast -tune zerolatency -g {round(10 * video.fps)}"
        options += " -x265-params log-level=none:aq-mode=0:psy-rd=0"
    else:
        options = "-c:v mpeg2video -g 132 -qmin 1"
    options += " -flags +ildct+ilme" * video.interlaced + f" -threads 1 -t {WATCHED} -fps_mode passthrough"
    # So small a buffer leaves some of the rate unused, so the second pass asks for more.
    asked = rate
    for _ in range(2):
        limits = f"-b:v {round(asked)} -maxrate {round(asked)} -bufsize {round(0.3 * asked)}"
        run([*FFMPEG, "-v", "fatal", "-i", source, *options.split(), *limits.split(), into])
        asked *= rate / examine(into).rate()


def judge(source: Path, result: Path, frames: slice) -> Planes:
    trim = f"trim=start_frame={frames.start}:end_frame={frames.stop}"
    return plane_psnr(["-i", source, "-i", result], IN_STEP.replace("settb", f"{trim},settb"))


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("clips", nargs="+", type=Path, help="HEVC, H.264 or MPEG-2, each starting with a key picture")
    args = parser.parse_args()
    rows: list[Words] = []
    for clip in args.clips:
        with tempfile.TemporaryDirectory() as scratch:
            source, live, peer = (Path(scratch, name) for name in ("source.ts", "live.ts", "peer.ts"))
            repeat(clip, source)
            video = examine(source)
            for share in SHARES:
                cap = share * video.rate()
                watch(args.bin, source, cap, live)
                rate = examine(live).rate()
                encode(source, video, rate, peer)
                ours, theirs = (judge(source, result, video.judged()) for result in (live, peer))
                use = f"{8 * live.stat().st_size / WATCHED / cap:.0%}"
                size = f"{examine(peer).rate() / rate:.0%}"
                rows.append([clip.stem, share, use, ours.all, ours.all - theirs.all, ours.colour - theirs.colour, size])
    table(["clip", "cap", "of it used", "all planes, dB", "over the peer", "in colour", "the peer's size"], rows)


if __name__ == "__main__":
    main()
