#!/usr/bin/env python3
"""Compares `avtd transrate` with re-encoding and with M2VRequantiser, on any MPEG-2 clips.

Each shrinks each clip on one thread, one straight after the other. ffmpeg measures the results.
Needs Debian's ffmpeg, m2vrequantiser and mpeg2dec.
"""

from __future__ import annotations

import array
import json
import math
import os
import statistics
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from common import FFMPEG, Points, Words, arguments, decibels, frame_errors, plot, run, table

RIVALS = {"balanced": "ffmpeg", "best": "ffmpeg-best", "fast": "m2vrequantiser"}
RATIOS = (0.75, 0.5, 0.25)


@dataclass
class Cost:
    cpu: float
    wall: float
    megabytes: float


@dataclass
class Result:
    size: float
    psnr: float
    cpu: float
    # The standard deviation of the frames' PSNR about their neighbours' mean.
    pulse: float
    # The variance of the macroblocks' MSE within a frame, averaged over the frames.
    unevenness: float


def cost(words: Words, source: Path | None = None, sink: Path | None = None) -> Cost:
    with open(source or os.devnull, "rb") as stdin, open(sink or os.devnull, "wb") as stdout:
        began = time.monotonic()
        child = subprocess.Popen(list(map(str, words)), stdin=stdin, stdout=stdout, stderr=subprocess.DEVNULL)
        _, child.returncode, usage = os.wait4(child.pid, 0)
    if child.returncode:
        raise SystemExit(f"{words} failed")
    return Cost(usage.ru_utime + usage.ru_stime, time.monotonic() - began, usage.ru_maxrss / 1000)


def video_of(stream: Path, into: Path) -> int:
    run([*FFMPEG, "-v", "fatal", "-i", stream, "-map", "0:v:0", "-c", "copy", "-f", "mpeg2video", into])
    return into.stat().st_size


def unevenness(clip: Path, result: Path) -> float:
    """Of every seventh frame. ffmpeg makes a picture whose samples are 16 times a macroblock's MSE."""
    planes = "select='not(mod(n,7))',settb=1,setpts=N,extractplanes=y"
    squares = "blend=all_mode=difference,format=gray16le,lut=c0='min(65535,16*pow(val/257,2))'"
    means = "crop=16*trunc(iw/16):16*trunc(ih/16):0:0,scale=iw/16:ih/16:flags=area"
    graph = f"[0:v]{planes}[a];[1:v]{planes}[b];[a][b]{squares},{means}"
    output = "-an -fps_mode passthrough -strict -1 -f yuv4mpegpipe -"
    pages = run([*FFMPEG, "-v", "fatal", "-i", clip, "-i", result, "-lavfi", graph, *output.split()])
    return statistics.mean(
        statistics.pvariance([value / 16 for value in array.array("H", page)]) for page in pages.split(b"FRAME\n")[1:]
    )


def shrink(binary: Path, who: str, clip: Path, ratio: float, scratch: Path) -> Result:
    video, out = scratch / "in.m2v", scratch / ("out.m2v" if who == "m2vrequantiser" else "out.ts")
    size = video.stat().st_size
    if who in RIVALS:
        spent = cost([binary, "transrate", clip, "-o", out, "--ratio", ratio, "--effort", who, "--threads", 1])
    elif who == "m2vrequantiser":
        spent = cost(["M2VRequantiser", 1 / ratio, size], video, out)
    else:
        found = json.loads(run([binary, "probe", "--json", video]))["videos"][0]
        rate = round(found["rate"] * ratio)
        options = (
            f"-g 15 -bf 2 -qmin 1 -lmin 100 -b:v {rate} -maxrate {rate * 3 // 2} -bufsize {rate} -fps_mode passthrough"
        )
        options += " -flags +ildct+ilme -alternate_scan 1 -top 1" * found["interlaced"]
        options += " -mbd rd -trellis 2 -cmp 2 -subcmp 2 -intra_vlc 1" * (who == "ffmpeg-best")
        options += " -c:a copy -c:v mpeg2video -threads 1"
        spent = cost([*FFMPEG, "-threads", 1, "-i", clip, *options.split(), out])
    errors = frame_errors(["-i", clip, "-i", out], "[0:v]settb=1,setpts=N[a];[1:v]settb=1,setpts=N[b];[a][b]")
    # No eye tells 50 dB from a perfect copy.
    levels = [min(decibels([error]), 50) for error in errors]
    pulse = statistics.pstdev(levels[at] - statistics.mean(levels[at - 7 : at + 8]) for at in range(7, len(levels) - 7))
    spread = unevenness(clip, out) if who in ("balanced", "ffmpeg") else math.nan
    return Result(video_of(out, scratch / "size.m2v") / size, decibels(errors), spent.cpu, pulse, spread)


def lead(ours: Result, theirs: list[Result]) -> float:
    """Over the line through the rival's two nearest points, in dB against the logarithm of size."""
    near = sorted(theirs, key=lambda other: abs(math.log(other.size / ours.size)))[:2]
    slope, intercept = statistics.linear_regression(
        [math.log(other.size) for other in near], [other.psnr for other in near]
    )
    return ours.psnr - intercept - slope * math.log(ours.size)


def resources(binary: Path, clip: Path, scratch: Path) -> Words:
    out, long = scratch / "out.ts", scratch / "long.ts"
    run([*FFMPEG, "-v", "fatal", "-stream_loop", 9, "-i", clip, "-c", "copy", long])

    def spent(source: Path, threads: int) -> Cost:
        return cost([binary, "transrate", source, "-o", out, "--ratio", 0.5, "--threads", threads])

    def least(source: Path, threads: int) -> Cost:
        return min((spent(source, threads) for _ in range(3)), key=lambda each: each.wall)

    decoder = min(cost(["mpeg2dec", "-o", "null", scratch / "in.m2v"]).cpu for _ in range(3))
    one, two, long_one, long_two = (least(source, threads) for source in (clip, long) for threads in (1, 2))
    gains = f"{one.wall / two.wall:.2f}, {long_one.wall / long_two.wall:.2f}"
    return [clip.stem, one.cpu / decoder, gains, f"{two.megabytes:.0f}, {long_two.megabytes:.0f}"]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("clips", nargs="+", type=Path)
    parser.add_argument("--efforts", default="balanced,best,fast")
    parser.add_argument("--plot", type=Path, help="an SVG file for the rate-distortion curves")
    args = parser.parse_args()
    pairs = [(effort, RIVALS[effort]) for effort in args.efforts.split(",")]
    results: dict[tuple[Path, str], list[Result]] = {}
    used = []
    with tempfile.TemporaryDirectory() as scratch:
        for clip in args.clips:
            video_of(clip, Path(scratch, "in.m2v"))
            for ratio in RATIOS:
                for who in (who for pair in pairs for who in pair):
                    results.setdefault((clip, who), []).append(shrink(args.bin, who, clip, ratio, Path(scratch)))
            used.append(resources(args.bin, clip, Path(scratch)))

    # M2VRequantiser copies HD video as it is.
    results = {key: points for key, points in results.items() if points[-1].size < 0.9}
    rows: list[Words] = []
    for effort, rival in pairs:
        both = [(results[clip, effort], results[clip, rival]) for clip in args.clips if (clip, rival) in results]
        if leads := [lead(point, theirs) for ours, theirs in both for point in ours]:
            speed = statistics.geometric_mean(b.cpu / a.cpu for ours, theirs in both for a, b in zip(ours, theirs))
            off = max(
                abs(point.size / ratio - 1)
                for clip in args.clips
                for point, ratio in zip(results[clip, effort], RATIOS)
            )
            rows.append([effort, rival, statistics.mean(leads), min(leads), speed, f"{off:.1%}"])
    table(["effort", "against", "mean lead, dB", "least lead, dB", "times the speed", "worst size error"], rows)
    if "balanced" in args.efforts:
        rows = []
        for clip in args.clips:
            ours, theirs = results[clip, "balanced"][1], results[clip, "ffmpeg"][1]
            rows.append([clip.stem, ours.unevenness, theirs.unevenness, ours.pulse, theirs.pulse])
        table(["at ratio 0.5", "variance of macroblock MSE", "ffmpeg's", "pulse, dB", "ffmpeg's"], rows)
    table(["at ratio 0.5", "CPU over mpeg2dec's", "gain of two threads: the clip, ten times it", "MB: likewise"], used)
    if args.plot:

        def curves(clip: Path) -> dict[str, Points]:
            return {
                who: [(each.size, each.psnr) for each in points]
                for (own, who), points in results.items()
                if own == clip
            }

        plot(
            args.plot,
            [(f"{clip.stem}: luma PSNR, dB", curves(clip)) for clip in args.clips],
            2,
            "video bytes out over video bytes in",
        )


if __name__ == "__main__":
    main()
