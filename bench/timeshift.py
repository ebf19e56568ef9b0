#!/usr/bin/env python3
"""Time-shift: trick play's work and picture, the reverse stream's size, seeks in a large store, and recording.

Needs Debian's ffmpeg, and the program that `cargo build --release --example reverse` makes.
The clip should be SD at 25 frames a second, and last 8 s or more. It is coded anew, with a GOP of 14 I and P pictures.
"""

from __future__ import annotations

import contextlib
import json
import math
import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from common import (
    FFMPEG,
    ROOT,
    Daemon,
    Words,
    arguments,
    channel,
    cpu_seconds,
    daemon,
    decibels,
    frame_errors,
    megabytes,
    pictures,
    process,
    run,
    table,
)

GOP = 14
FRAME = 0.04
CODINGS = {
    "MPEG-2": f"-c:v mpeg2video -b:v 5M -g {GOP} -bf 0 -sc_threshold 1000000000",
    "H.264": f"-c:v libx264 -preset veryfast -b:v 2.5M -g {GOP} -bf 0 -sc_threshold 0",
}
# The pictures that are played, from the first.
PICTURES = 14 * GOP
SPEEDS = [5, 8, -8, -1]
CHANNELS = 20


@dataclass
class Recorded:
    node: Daemon
    start: float

    def stream(self, picture: int, speed: float, more: str = "") -> str:
        return f"/stream/tv?start={self.start + FRAME * picture:.3f}&speed={speed}{more}"

    def work(self, kind: str) -> float:
        return self.node.metric(f'avtd_trick_pictures_total{{channel="tv",work="{kind}"}}')

    def first_picture(self, path: str) -> float:
        """The seconds until it has come whole."""
        began, stream = time.monotonic(), b""
        with self.node.watch(path) as viewer:
            while len(pictures(stream)) < 2:
                stream += viewer.recv(1 << 20)
        return time.monotonic() - began

    def clip(self, first: int, last: int, speed: int) -> bytes:
        with self.node.watch(self.stream(first, speed, f"&end={self.start + FRAME * last:.3f}&adapt=false")) as viewer:
            return b"".join(iter(lambda: viewer.recv(1 << 20), b""))


def spans(node: Daemon) -> list[dict[str, float]]:
    return list(json.loads(node.ask("/api/v1/channels/tv/recording"))["spans"])


def record(binary: Path, clip: Path, store: Path) -> None:
    """With reverse streams."""
    with daemon(binary, f"store = '{store}'\ntimeshift = '1h'\nreverse = true\n{channel('tv', clip)}"):
        while len(list(store.glob("*/*.reverse"))) < 3:
            time.sleep(0.2)


@contextlib.contextmanager
def replay(binary: Path, store: Path) -> Iterator[Recorded]:
    """The source is silent, so that only playbacks take any CPU."""
    with daemon(binary, f"store = '{store}'\ntimeshift = '7d'\n{channel('tv', 'udp://127.0.0.1:39517')}") as node:
        yield Recorded(node, spans(node)[0]["start"])


def trick_rows(recorded: Recorded, name: Words, source: Path, scratch: Path) -> Iterator[Words]:
    def decodings(since: tuple[float, float]) -> float:
        return (recorded.work("decoded") - since[0]) / (recorded.work("shown") - since[1])

    before = recorded.work("decoded"), recorded.work("shown")
    for picture in range(GOP, 7 * GOP):
        recorded.first_picture(recorded.stream(picture, 0))
    yield [*name, "seeks", decodings(before), "", ""]
    for speed in SPEEDS:
        before = recorded.work("decoded"), recorded.work("shown")
        first, last = (1, PICTURES) if speed > 0 else (PICTURES - 1, 0)
        (scratch / "played.ts").write_bytes(recorded.clip(first, last, speed))
        chosen = f"select=lt(n\\,{PICTURES})*gte(n\\,{int(speed > 0)})*not(mod(n-{first}\\,{abs(speed)}))"
        order = ",reverse" if speed < 0 else ""
        graph = f"[0:v]settb=1/25,setpts=N[a];[1:v]{chosen}{order},settb=1/25,setpts=N[b];[a][b]"
        errors = frame_errors(["-i", scratch / "played.ts", "-i", source], graph)
        yield [*name, speed, decodings(before), decibels(errors), decibels([max(errors)])]


def size_row(reverser: Path, name: str, source: Path) -> Words:
    """The plain encode's size at our quality is read off the line through two runs."""
    near, far = ([float(word) for word in run([reverser, source, factor]).split()] for factor in (1.0, 0.8))
    ours, ours_db, stored_db, plain, plain_db = near
    equal = plain * math.exp(math.log(far[3] / plain) * (ours_db - plain_db) / (far[4] - plain_db))
    saving = [f"{ours / size - 1:+.0%}" for size in (plain, equal)]
    return [name, f"{ours / source.stat().st_size:.2f}", saving[0], ours_db - plain_db, stored_db - plain_db, saving[1]]


def lengthen(store: Path, into: Path, hours: int) -> int:
    """Links one segment under so many hours' worth of names. Returns the pictures of each."""
    segment = sorted(store.glob("*/*-c.ts"))[0]
    _, start, duration, _ = segment.name.split("-")
    (folder := into / segment.parent.name).mkdir(parents=True)
    for count in range(hours * 3_600_000 // int(duration)):
        os.link(segment, folder / f"avtd1-{int(start) - count * int(duration)}-{duration}-c.ts")
    return round(int(duration) / 1000 / FRAME)


def seek_row(binary: Path, name: str, store: Path, hours: int) -> Words:
    with tempfile.TemporaryDirectory(dir=store.parent) as folder:
        length = lengthen(store, Path(folder), hours)
        with replay(binary, Path(folder)) as recorded:
            memory = megabytes(recorded.node.pid)
            stride = hours * 90_000 // length // 43 * length
            places = [count * (stride + 1) for count in range(1, 43)]
            seconds = [recorded.first_picture(recorded.stream(picture, 1)) for picture in places]
    return [name, hours, f"{statistics.median(seconds):.3f}", f"{max(seconds):.3f}", memory]


def cores(pids: list[int]) -> float:
    time.sleep(5)
    before = sum(map(cpu_seconds, pids))
    time.sleep(20)
    return (sum(map(cpu_seconds, pids)) - before) / 20


def recording_rows(binary: Path, source: Path, scratch: Path) -> Iterator[Words]:
    channels = "".join(channel(f"tv{number}", source) for number in range(CHANNELS))
    for name, settings in (("avtd, no store", ""), ("avtd", f"store = '{scratch / 'many'}'\ntimeshift = '10s'\n")):
        with daemon(binary, settings + channels) as node:
            yield [name, cores([node.pid]), megabytes(node.pid)]
    with contextlib.ExitStack() as stack:
        copy = [*FFMPEG, "-re", "-stream_loop", -1, "-i", source, *"-c copy -f segment -segment_wrap 4".split()]
        pids = [stack.enter_context(process([*copy, scratch / f"{at}-%d.ts"])).pid for at in range(CHANNELS)]
        yield ["an ffmpeg for each", cores(pids), sum(map(megabytes, pids))]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("clip", type=Path)
    parser.add_argument("--reverser", type=Path, default=ROOT / "target/release/examples/reverse")
    args = parser.parse_args()
    tricks: list[Words] = []
    sizes, seeks = [], []
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for name, coding in CODINGS.items():
            source, store = scratch / f"{name}.ts", scratch / name
            run([*FFMPEG, "-i", args.clip, "-map", "0:v:0", "-map", "0:a:0?", *coding.split(), source])
            record(args.bin, source, store)
            for way in ("with", "without"):
                with replay(args.bin, store) as recorded:
                    tricks += trick_rows(recorded, [name, way], source, scratch)
                for file in store.glob("*/*.reverse"):
                    file.unlink()
            sizes.append(size_row(args.reverser, name, source))
            seeks += [seek_row(args.bin, name, store, hours) for hours in (1, 24)]
        table(["codec", "reverse stream", "speed", "decoded for each shown", "dB", "worst picture, dB"], tricks)
        heads = ["size at the same step", "dB", "dB of stored pictures", "size at the same dB"]
        table(["codec", "reverse over forward", *heads], sizes)
        table(["codec", "hours stored", "first picture, median s", "longest, s", "MB at the start"], seeks)
        table([f"{CHANNELS} channels", "cores", "MB"], list(recording_rows(args.bin, scratch / "MPEG-2.ts", scratch)))


if __name__ == "__main__":
    main()
