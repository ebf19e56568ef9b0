#!/usr/bin/env python3
"""The time from a post of focal areas to the first picture sent with it, and what areas found by `--auto-focus` gain.

Needs Debian's ffmpeg.
"""

from __future__ import annotations

import bisect
import csv
import random
import socket
import statistics
import tempfile
import threading
import time
from pathlib import Path

from common import arguments, channel, daemon, decibels, pictures, remuxed, run, table


def record(viewer: socket.socket, stream: bytearray, arrivals: list[tuple[int, float]]) -> None:
    while chunk := viewer.recv(1 << 16):
        stream += chunk
        arrivals.append((len(stream), time.monotonic()))


def latency(binary: Path, clip: Path, rate: float, dice: random.Random) -> float:
    """Two viewers get the same bytes until one of them is given an area. In picture intervals."""
    streams = [bytearray(), bytearray()]
    arrivals: list[list[tuple[int, float]]] = [[], []]
    with daemon(binary, channel("tv", clip)) as node:
        time.sleep(0.1)
        for key in (0, 1):
            viewer = node.watch(f"/stream/tv?max_rate={rate / 3:.0f}&adapt=false&viewer={key}")
            threading.Thread(target=record, args=(viewer, streams[key], arrivals[key]), daemon=True).start()
        time.sleep(1.2 + 0.6 * dice.random())
        posted = time.monotonic()
        node.ask("/api/v1/viewers/1/focus", {"areas": [{"x0": 35, "y0": 10, "x1": 70, "y1": 60, "level": 6}]})
        time.sleep(0.4)
    plain, focused = map(bytes, streams)
    starts = pictures(focused)
    end = next(
        end
        for (start, _), (end, _) in zip(starts[12:], starts[13:])
        if focused[start + 32 : start + 188] not in plain or focused[end - 2000 : end - 1900] not in plain
    )
    return (arrivals[1][bisect.bisect_left(arrivals[1], (end - 1000, 0.0))][1] - posted) / (starts[1][1] - starts[0][1])


def gain(binary: Path, clip: Path, level: int) -> list[float]:
    """At level 0 the same areas are found, and get nothing."""
    text = run([binary, "transrate", clip, "-o", "/dev/null", "--ratio", 0.25, f"--auto-focus={level}", "--stats", "-"])
    rows = [row for row in csv.DictReader(text.decode().splitlines()) if row["psnr_focal"]]
    return [decibels([255**2 / 10 ** (float(row[part]) / 10) for row in rows]) for part in ("psnr_focal", "psnr_rest")]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("clip", type=Path)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        clip, dice = Path(scratch, "clip.ts"), random.Random(1)
        rate = remuxed(args.clip, clip)
        times = [latency(args.bin, clip, rate, dice) for _ in range(15)]
    table(
        ["post to picture, in picture intervals", "least", "median", "most"],
        [["", min(times), statistics.median(times), max(times)]],
    )
    plain = gain(args.bin, args.clip, 0)
    table(
        ["--auto-focus", "found areas, dB", "the rest, dB"],
        [[level, *(a - b for a, b in zip(gain(args.bin, args.clip, level), plain))] for level in (2, 4, 6)],
    )


if __name__ == "__main__":
    main()
