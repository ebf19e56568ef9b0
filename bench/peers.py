#!/usr/bin/env python3
"""Compares `avtd transrate` with re-encoding and with M2VRequantiser, on any MPEG-2, H.264 or HEVC clips.

Each shrinks each clip on one thread, one straight after the other. ffmpeg measures the results.

The source is made afresh from the clip's pictures, which are then the original that no contender sees. So keeping the
source's coding noise gains nothing. The lead against the decoded source, where it does, is given too.
Needs Debian's ffmpeg, and for MPEG-2 m2vrequantiser and mpeg2dec. For the others, decoding alone is timed with the
program that `cargo build --release --example decode` makes.
"""

from __future__ import annotations

import array
import json
import math
import os
import re
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from operator import attrgetter
from pathlib import Path

from common import (
    FFMPEG,
    IN_STEP,
    ROOT,
    Planes,
    Points,
    Words,
    arguments,
    decibels,
    frame_errors,
    plane_psnr,
    plot,
    run,
    table,
)

EFFORTS = ("balanced", "best", "fast")
RIVALS = {
    "mpeg2video": {"balanced": "ffmpeg", "best": "ffmpeg-best", "fast": "m2vrequantiser"},
    "h264": {"balanced": "x264-veryfast", "best": "x264-medium", "fast": "x264-veryfast"},
    "hevc": {"balanced": "x265-ultrafast", "best": "x265-veryfast", "fast": "x265-ultrafast"},
}
RATIOS = {"mpeg2video": (0.75, 0.5, 0.25), "h264": (0.5, 0.25, 0.1), "hevc": (0.5, 0.25)}
# The seconds of a clip that are used, and the share of the clip's rate that the new source gets.
ORIGINAL_SECONDS = 6
SOURCE_SHARE = 0.7


@dataclass(frozen=True)
class Clip:
    name: str
    path: Path
    # What the results are measured against.
    reference: Path
    # In ffmpeg's words.
    codec: str
    width: int
    height: int
    interlaced: bool
    bottom_field_first: bool
    video_bytes: int
    rate: int
    key_seconds: float


@dataclass
class Cost:
    cpu: float
    wall: float
    megabytes: float


@dataclass
class Result:
    size: float
    # In dB, against the reference; and PSNR against the decoded source.
    psnr: Planes
    ssim: float
    source_psnr: float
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


def video_of(stream: Path, codec: str, into: Path) -> int:
    run([*FFMPEG, "-v", "fatal", "-i", stream, "-map", "0:v:0", "-c", "copy", "-f", codec, into])
    return into.stat().st_size


def examine(binary: Path, path: Path, scratch: Path) -> Clip:
    entries = "-v fatal -select_streams v:0 -show_entries stream=codec_name,field_order:packet=flags -of json"
    found = json.loads(run(["ffprobe", *entries.split(), path]))
    stream = found["streams"][0]
    codec = "mpeg2video" if stream["codec_name"] == "mpeg1video" else stream["codec_name"]
    if codec not in RIVALS:
        raise SystemExit(f"{path} is {codec}, not MPEG-2, H.264 or HEVC")
    bare = scratch / "in.video"
    size = video_of(path, codec, bare)
    # Only its timestamps give a true rate for H.264 and HEVC.
    video = json.loads(run([binary, "probe", "--json", bare if codec == "mpeg2video" else path]))["videos"][0]
    keys = sum(packet["flags"].startswith("K") for packet in found["packets"])
    return Clip(
        name=path.stem,
        path=path,
        reference=path,
        codec=codec,
        width=video["width"],
        height=video["height"],
        interlaced=video["interlaced"],
        bottom_field_first=stream.get("field_order", "").startswith("b"),
        video_bytes=size,
        rate=video["rate"],
        key_seconds=8 * size / video["rate"] / max(keys, 1),
    )


def encoder_options(who: str, clip: Clip, share: float, tune: str = "psnr") -> list[str]:
    """For ffmpeg, to code the clip's pictures at a share of its rate."""
    rate = round(clip.rate * share)
    options = f"-b:v {rate} -maxrate {rate * 3 // 2} -bufsize {rate} -fps_mode passthrough -threads 1"
    if clip.codec == "h264":
        options += f" -c:v libx264 -preset {who.removeprefix('x264-')} -tune {tune}"
        options += f" -g 1000 -force_key_frames expr:gte(t,n_forced*{clip.key_seconds})"
        options += f" -flags +ildct+ilme -top {int(not clip.bottom_field_first)}" * clip.interlaced
    elif clip.codec == "hevc":
        options += f" -c:v libx265 -preset {who.removeprefix('x265-')}" + " -tune psnr" * (tune == "psnr")
        options += " -x265-params log-level=none:pools=none:frame-threads=1"
        options += f" -g 1000 -force_key_frames expr:gte(t,n_forced*{clip.key_seconds})"
    else:
        options += " -c:v mpeg2video -g 15 -bf 2 -qmin 1 -lmin 100"
        options += " -flags +ildct+ilme -alternate_scan 1 -top 1" * clip.interlaced
        options += " -mbd rd -trellis 2 -cmp 2 -subcmp 2 -intra_vlc 1" * (who == "ffmpeg-best")
    return options.split()


def with_original(binary: Path, clip: Clip, scratch: Path) -> Clip:
    """Makes a source whose original is known. Scaling the clip by 8/9 leaves no trace of its own blocks."""
    original, source = scratch / "original.nut", scratch / "source.ts"
    scale = f"scale={clip.width // 18 * 16}:{clip.height // 36 * 32}:interl={int(clip.interlaced)}"
    raw = f"-map 0:v:0 -t {ORIGINAL_SECONDS} -vf {scale} -c:v rawvideo"
    run([*FFMPEG, "-v", "fatal", "-i", clip.path, *raw.split(), original])
    run([*FFMPEG, "-i", original, *encoder_options(RIVALS[clip.codec]["best"], clip, SOURCE_SHARE, "film"), source])
    return replace(examine(binary, source, scratch), name=clip.name, reference=original)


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


def ssim(reference: Path, result: Path) -> float:
    """Of luma, in dB."""
    graph = f"{IN_STEP}ssim=stats_file=-"
    lines = run([*FFMPEG, "-v", "fatal", "-i", reference, "-i", result, "-lavfi", graph, "-an", "-f", "null", "-"])
    return -10 * math.log10(1 - statistics.mean(map(float, re.findall(rb"Y:(\S+)", lines))))


def shrink(binary: Path, who: str, clip: Clip, ratio: float, scratch: Path) -> Result:
    out = scratch / ("out.m2v" if who == "m2vrequantiser" else "out.ts")
    if who in EFFORTS:
        spent = cost([binary, "transrate", clip.path, "-o", out, "--ratio", ratio, "--effort", who, "--threads", 1])
    elif who == "m2vrequantiser":
        spent = cost(["M2VRequantiser", 1 / ratio, clip.video_bytes], scratch / "in.video", out)
    else:
        spent = cost([*FFMPEG, "-threads", 1, "-i", clip.path, *encoder_options(who, clip, ratio), "-c:a", "copy", out])

    errors = frame_errors(["-i", clip.reference, "-i", out], IN_STEP)
    source_errors = frame_errors(["-i", clip.path, "-i", out], IN_STEP)
    # No eye tells 50 dB from a perfect copy.
    levels = [min(decibels([error]), 50) for error in errors]
    pulse = statistics.pstdev(levels[at] - statistics.mean(levels[at - 7 : at + 8]) for at in range(7, len(levels) - 7))
    spread = unevenness(clip.reference, out) if who in ("balanced", RIVALS[clip.codec]["balanced"]) else math.nan
    size = video_of(out, clip.codec, scratch / "size.video") / clip.video_bytes
    planes = plane_psnr(["-i", clip.reference, "-i", out], IN_STEP)
    return Result(size, planes, ssim(clip.reference, out), decibels(source_errors), spent.cpu, pulse, spread)


def lead(ours: Result, theirs: list[Result], measure: Callable[[Result], float]) -> float:
    """Over the line through the rival's two nearest points, in dB against the logarithm of size."""
    near = sorted(theirs, key=lambda other: abs(math.log(other.size / ours.size)))[:2]
    slope, intercept = statistics.linear_regression(
        [math.log(other.size) for other in near], [measure(other) for other in near]
    )
    return measure(ours) - intercept - slope * math.log(ours.size)


def least_cpu(words: Words) -> float:
    return min(cost(words).cpu for _ in range(3))


def resources(binary: Path, decoder: Path, clip: Clip, scratch: Path) -> Words:
    out, long, bare = scratch / "out.ts", scratch / "long.ts", scratch / "in.video"
    run([*FFMPEG, "-v", "fatal", "-stream_loop", 9, "-i", clip.path, "-c", "copy", long])

    def spent(source: Path, threads: int, into: Path = out) -> Cost:
        return cost([binary, "transrate", source, "-o", into, "--ratio", 0.5, "--threads", threads])

    def side_by_side() -> float:
        """Two cores seldom do twice the work of one. Two runs that share nothing show how much they do."""
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(lambda name: spent(clip.path, 1, scratch / name).wall, ("one.ts", "other.ts")))

    def least(source: Path, threads: int) -> Cost:
        return min((spent(source, threads) for _ in range(3)), key=lambda each: each.wall)

    one, two, long_one, long_two = (least(source, threads) for source in (clip.path, long) for threads in (1, 2))
    if clip.codec != "mpeg2video":
        ffmpeg = least_cpu([*FFMPEG, "-threads", 1, "-f", clip.codec, "-i", bare, "-f", "null", "-"])
        times = [least_cpu([decoder, bare]) / ffmpeg, one.cpu / ffmpeg]
    else:
        times = [one.cpu / least_cpu(["mpeg2dec", "-o", "null", bare])]
    gains = f"{one.wall / two.wall:.2f}, {long_one.wall / long_two.wall:.2f}"
    ceiling = 2 * one.wall / min(side_by_side() for _ in range(3))
    return [clip.name, *times, gains, ceiling, f"{two.megabytes:.0f}, {long_two.megabytes:.0f}"]


@dataclass
class Trial:
    clip: Clip
    # By contender, one for each ratio.
    results: dict[str, list[Result]]
    resources: Words


def report(codec: str, efforts: list[str], trials: list[Trial]) -> None:
    rows: list[Words] = []
    for effort in efforts:
        rival = RIVALS[codec][effort]
        both = [(trial.results[effort], trial.results[rival]) for trial in trials if rival in trial.results]
        if both:
            leads, luma_leads, colour_leads, ssim_leads, source_leads = (
                [lead(point, theirs, attrgetter(measure)) for ours, theirs in both for point in ours]
                for measure in ("psnr.all", "psnr.luma", "psnr.colour", "ssim", "source_psnr")
            )
            speed = statistics.geometric_mean(b.cpu / a.cpu for ours, theirs in both for a, b in zip(ours, theirs))
            off = max(
                abs(point.size / ratio - 1)
                for trial in trials
                for point, ratio in zip(trial.results[effort], RATIOS[codec])
            )
            others = [statistics.mean(each) for each in (luma_leads, colour_leads, ssim_leads, source_leads)]
            rows.append([effort, rival, statistics.mean(leads), min(leads), *others, speed, f"{off:.1%}"])
    in_decibels = ["mean lead in all planes, dB", "least lead", "in luma", "in colour", "in SSIM", "against the source"]
    table(["effort", "against", *in_decibels, "times the speed", "worst size error"], rows)
    if "balanced" in efforts:
        rival = RIVALS[codec]["balanced"]
        rows = []
        for trial in trials:
            half = RATIOS[codec].index(0.5)
            ours, theirs = trial.results["balanced"][half], trial.results[rival][half]
            rows.append([trial.clip.name, ours.unevenness, theirs.unevenness, ours.pulse, theirs.pulse])
        table(["at ratio 0.5", "variance of macroblock MSE", f"{rival}'s", "pulse, dB", f"{rival}'s"], rows)
    if rows := [trial.resources for trial in trials if trial.resources]:
        times = (
            ["decoding's CPU over ffmpeg's", "a whole run's CPU over that"]
            if codec != "mpeg2video"
            else ["CPU over mpeg2dec's"]
        )
        gains = ["gain of two threads: the clip, ten times it", "of two runs at once"]
        table(["at ratio 0.5", *times, *gains, "MB: the clip, ten times it"], rows)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("clips", nargs="+", type=Path)
    parser.add_argument("--efforts", default=",".join(EFFORTS))
    parser.add_argument("--decoder", type=Path, default=ROOT / "target/release/examples/decode")
    parser.add_argument("--as-it-is", action="store_true", help="take each clip itself for the source and the original")
    parser.add_argument("--resources", action="store_true", help="also measure each clip's CPU, threads and memory")
    parser.add_argument("--plot", type=Path, help="an SVG file for the rate-distortion curves")
    args = parser.parse_args()
    efforts = args.efforts.split(",")
    if not set(efforts) <= set(EFFORTS):
        parser.error(f"the efforts are {', '.join(EFFORTS)}")
    trials = []
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for path in args.clips:
            clip = examine(args.bin, path, scratch)
            if args.resources and clip.codec != "mpeg2video" and not args.decoder.exists():
                parser.error(f"there is no {args.decoder}; --help says how to build it")
            used = resources(args.bin, args.decoder, clip, scratch) if args.resources else []
            if not args.as_it_is:
                clip = with_original(args.bin, clip, scratch)
            results: dict[str, list[Result]] = {
                who: [] for effort in efforts for who in (effort, RIVALS[clip.codec][effort])
            }
            for ratio in RATIOS[clip.codec]:
                for who, points in results.items():
                    points.append(shrink(args.bin, who, clip, ratio, scratch))
            # M2VRequantiser copies HD video as it is.
            results = {who: points for who, points in results.items() if who in EFFORTS or points[-1].size < 0.9}

            trials.append(Trial(clip, results, used))

    for codec in RIVALS:
        if own := [trial for trial in trials if trial.clip.codec == codec]:
            report(codec, efforts, own)
    if args.plot:

        def curves(trial: Trial) -> dict[str, Points]:
            return {who: [(each.size, each.psnr.luma) for each in points] for who, points in trial.results.items()}

        panels = [(f"{trial.clip.name}: luma PSNR, dB", curves(trial)) for trial in trials]
        plot(args.plot, panels, 2, "video bytes out over video bytes in")


if __name__ == "__main__":
    main()
