#!/usr/bin/env python3
"""Streams that share a rate.

    budgets.py egress --rate 10e6 CLIP...   a viewer of each clip under max_egress, and then each with an equal max_rate
    budgets.py group CLIP...                the same viewers behind one changing bottleneck, with a group and without

`group` needs root, and Debian's iproute2. Both need ffmpeg and curl.
"""

from __future__ import annotations

import contextlib
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from common import (
    IN_STEP,
    Bottleneck,
    Daemon,
    Planes,
    Words,
    arguments,
    channel,
    daemon,
    percentile,
    pictures,
    plane_psnr,
    process,
    remuxed,
    table,
)
from link import CURL, Reception

SECONDS = 20
# Left out of the use and the PSNR, while the sources open.
SETTLING_SECONDS = 3
# Seconds, and the link's rate over that of all streams.
STEPS = [(6, 2.0), (12, 0.5), (10, 0.25), (14, 2.0)]
PLAYER_BUFFER_SECONDS = 1.0


@dataclass
class Source:
    name: str
    path: Path
    rate: float


def prepared(clips: Sequence[Path], folder: Path, seconds: float) -> list[Source]:
    """Each clip, repeated to last so long."""
    sources = []
    for at, clip in enumerate(clips):
        path = folder / f"{at}.ts"
        rate = remuxed(clip, path, "-v", "fatal", "-stream_loop", -1, "-t", seconds)
        sources.append(Source(f"{clip.parent.name}/{clip.stem}", path, rate))
    return sources


def channels(sources: Sequence[Source]) -> str:
    return "".join(channel(str(at), source.path) + "on_demand = true\n" for at, source in enumerate(sources))


@contextlib.contextmanager
def watching(node: Daemon, queries: Sequence[str], prefix: Words = ()) -> Iterator[list[Reception]]:
    began = time.monotonic()
    receptions = [Reception() for _ in queries]
    with contextlib.ExitStack() as stack:
        for at, query in enumerate(queries):
            url = f"http://{node.host}:{node.port}/stream/{at}?{query}"
            viewer = stack.enter_context(process([*prefix, *CURL, url], stdout=subprocess.PIPE))
            threading.Thread(target=receptions[at].read, args=(viewer, began), daemon=True).start()
        yield receptions


def judged(source: Source, got: Reception) -> Planes:
    """A picture that is missing puts all later ones out of step, and so shows."""
    received = source.path.with_suffix(".received.ts")
    received.write_bytes(got.stream)
    window = f"trim=start={SETTLING_SECONDS}:end={SECONDS - 2},"
    graph = IN_STEP.replace("settb", f"setpts=PTS-STARTPTS,{window}settb")
    return plane_psnr(["-i", received, "-i", source.path], graph)


def equal_shares(sources: Sequence[Source], rate: float) -> list[float]:
    """What a source cannot use goes to the others."""
    left, count = rate, len(sources)
    for own in sorted(source.rate for source in sources):
        if own < left / count and count > 1:
            left -= own
            count -= 1
    return [left / count] * len(sources)


def egress(binary: Path, sources: Sequence[Source], rate: float) -> None:
    ways = {
        "max_egress": (f"max_egress = '{rate:.0f}'\n", [""] * len(sources)),
        "equal shares": ("", [f"max_rate={share:.0f}" for share in equal_shares(sources, rate)]),
    }
    totals: list[Words] = []
    columns = []
    for way, (settings, queries) in ways.items():
        with daemon(binary, settings + channels(sources)) as node, watching(node, queries) as got:
            time.sleep(SECONDS)
            overload = node.metric("avtd_overload_seconds_total")
        starts = [at / 100 for at in range(100 * (SECONDS - 1))]
        fullest = max(sum(each.rate(start, start + 1) for each in got) for start in starts)
        rates = [each.rate(SETTLING_SECONDS, SECONDS) for each in got]
        delays = [delay for each in got for at, delay in each.delays() if at > SETTLING_SECONDS]
        with ThreadPoolExecutor(2) as pool:
            quality = [planes.all for planes in pool.map(judged, sources, got)]
        columns.append([f"{own / 1e3:.0f} kbit/s, {psnr:.2f} dB" for own, psnr in zip(rates, quality)])
        shares = [f"{sum(rates) / rate:.1%}", f"{fullest / rate:.1%}"]
        totals.append([way, *shares, min(quality), statistics.median(quality), percentile(delays, 0.95), overload])
    rows = [[source.name, f"{source.rate / 1e3:.0f}", *cells] for source, *cells in zip(sources, *columns)]
    table(["clip", "its kbit/s", *ways], rows)
    table(["", "use", "fullest second", "worst, dB", "median, dB", "p95 delay, s", "overloaded, s"], totals)


def stalled_seconds(got: Reception) -> float:
    """How long a player with a second in hand stands still, waiting for late pictures or passing over missing ones."""
    delays = [delay for _, delay in got.delays()]
    times = [due for _, due in pictures(bytes(got.stream))]
    intervals = [after - before for before, after in zip(times, times[1:])]
    usual = statistics.median(intervals)
    missing = sum(interval - usual for interval in intervals if interval > 4 * usual)
    return max(0.0, max(delays) - delays[0] - PLAYER_BUFFER_SECONDS) + missing


def group(binary: Path, sources: Sequence[Source], round_trip: float) -> None:
    rate = sum(source.rate for source in sources)
    rows: list[Words] = []
    for way, query in {"in a group": "group=phone", "each alone": ""}.items():
        with (
            Bottleneck() as link,
            link.impaired(round_trip, 0),
            daemon(binary, channels(sources), link.NODE, link.node) as node,
        ):
            link.set(rate * STEPS[0][1])
            with watching(node, [query] * len(sources), link.viewer) as got:
                due = time.monotonic()
                for seconds, share in STEPS:
                    link.set(rate * share)
                    due += seconds
                    time.sleep(due - time.monotonic())
        delays = [delay for each in got for _, delay in each.delays()]
        half, quarter, end = (sum(seconds for seconds, _ in STEPS[:count]) for count in (1, 2, 3))
        carried = rate * (STEPS[1][0] * STEPS[1][1] + STEPS[2][0] * STEPS[2][1])
        use = sum(each.rate(half, end) for each in got) * (end - half) / carried
        by_second = [[each.rate(at, at + 1) / 1e3 for at in range(quarter + 2, end)] for each in got]
        spans = ", ".join(f"{min(own):.0f} to {max(own):.0f}" for own in by_second)
        stalled = sum(map(stalled_seconds, got))
        rows.append([way, stalled, percentile(delays, 0.95), max(delays), f"{use:.0%}", spans])
    print(f"The sources take {rate / 1e6:.1f} Mbit/s.")
    table(["", "stalled, s", "p95 delay, s", "greatest delay, s", "use", "each one's kbit/s at a quarter"], rows)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("what", choices=["egress", "group"])
    parser.add_argument("clips", nargs="+", type=Path)
    parser.add_argument("--rate", type=float, default=10e6, help="max_egress, in bits a second")
    parser.add_argument("--round-trip", type=float, default=0.0, help="of the group's link, in seconds")
    parser.add_argument("--keep", type=Path, help="a folder for the sources and what was received")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep or Path(scratch)
        if args.what == "egress":
            egress(args.bin, prepared(args.clips, folder, SECONDS + 5), args.rate)
        else:
            group(args.bin, prepared(args.clips, folder, sum(seconds for seconds, _ in STEPS) + 5), args.round_trip)


if __name__ == "__main__":
    main()
