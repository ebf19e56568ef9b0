#!/usr/bin/env python3
"""MPEG-2 to H.264, beside ffmpeg with x264's veryfast and zerolatency, tuned for PSNR: equal size, one thread each.

Needs Debian's ffmpeg. The clips should be progressive MPEG-2. Both have a key picture every two seconds.
"""

from __future__ import annotations

import math
import resource
import tempfile
from dataclasses import dataclass
from pathlib import Path

from common import FFMPEG, Words, arguments, decibels, frame_errors, run, table

RATIOS = [0.5, 0.25]
# Each time is the least of so many runs.
RUNS = 5
ALIGNED = "[0:v]settb=1/25,setpts=N[a];[1:v]settb=1/25,setpts=N[b];[a][b]"


@dataclass
class Result:
    size: int
    psnr: float
    seconds: float


def measure(command: Words, source: Path, output: Path) -> Result:
    def spent() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    def seconds_of_a_run() -> float:
        before = spent()
        run(command)
        return spent() - before

    seconds = min(seconds_of_a_run() for _ in range(RUNS))
    return Result(output.stat().st_size, decibels(frame_errors(["-i", output, "-i", source], ALIGNED)), seconds)


def x264(source: Path, output: Path, crf: float) -> Result:
    coding = f"-c:v libx264 -preset veryfast -tune psnr,zerolatency -crf {crf} -force_key_frames expr:gte(t,n_forced*2)"
    return measure([*FFMPEG, "-threads", 1, "-i", source, "-threads", 1, *coding.split(), output], source, output)


def compare(binary: Path, clip: Path, ratio: float, scratch: Path) -> Words:
    source, output = scratch / "source.m2v", scratch / "output.h264"
    run([*FFMPEG, "-i", clip, "-map", "0:v:0", "-c", "copy", source])
    ours = measure([binary, "transrate", source, "-o", output, "--codec", "h264", "--ratio", ratio], source, output)
    # Six steps of the rate factor about halve the size. The peer's figures are read off the line through two runs.
    first = x264(source, output, 24)
    offset = 6 * math.log2(first.size / ours.size)
    second = x264(source, output, 24 + math.copysign(max(abs(offset), 1), offset))
    along = math.log(ours.size / first.size) / math.log(second.size / first.size)
    psnr = first.psnr + along * (second.psnr - first.psnr)
    seconds = first.seconds + along * (second.seconds - first.seconds)
    share = ours.size / source.stat().st_size
    return [clip.stem, ratio, f"{share:.3f}", ours.psnr, ours.psnr - psnr, seconds / ours.seconds]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("clips", type=Path, nargs="+")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        rows = [compare(args.bin, clip, ratio, Path(scratch)) for clip in args.clips for ratio in RATIOS]
    table(["clip", "ratio", "reached", "dB", "over x264, dB", "times its speed"], rows)


if __name__ == "__main__":
    main()
