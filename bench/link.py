#!/usr/bin/env python3
"""One viewer behind a changing bottleneck, under each law and with no adapting; or beside a bulk TCP flow.

Needs root, and Debian's ffmpeg, iproute2 and curl.
"""

from __future__ import annotations

import bisect
import os
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from common import (
    Bottleneck,
    Points,
    arguments,
    channel,
    daemon,
    percentile,
    pictures,
    plot,
    process,
    remuxed,
    run,
    table,
)

# Seconds, and the link's rate over the stream's.
PROFILE = [(5, 2.0), (10, 0.5), (10, 0.25), (7, 2.0), (2, 0.0), (8, 2.0)]
SENDERS = {"adaptive": ("adaptive", ""), "classic": ("classic", ""), "plain relay": ("adaptive", "?adapt=false")}
CURL = ["curl", "-sN", "--noproxy", "*"]


@dataclass
class Reception:
    stream: bytearray = field(default_factory=bytearray)
    times: list[float] = field(default_factory=lambda: [0.0])
    sizes: list[int] = field(default_factory=lambda: [0])

    def read(self, child: subprocess.Popen[bytes], began: float) -> None:
        while child.stdout and (chunk := os.read(child.stdout.fileno(), 1 << 16)):
            self.stream += chunk
            self.times.append(time.monotonic() - began)
            self.sizes.append(len(self.stream))

    def rate(self, start: float, end: float) -> float:
        first, last = (self.sizes[bisect.bisect_right(self.times, moment) - 1] for moment in (start, end))
        return 8 * (last - first) / (end - start)

    def delays(self) -> Points:
        """When each picture had come whole, and how much later that was than the promptest one."""
        found = pictures(bytes(self.stream))
        came = [(self.times[bisect.bisect_left(self.sizes, end)], due) for (_, due), (end, _) in zip(found, found[1:])]
        least = min(at - due for at, due in came)
        return [(at, at - due - least) for at, due in came]


def watch(binary: Path, clip: Path, rate: float, sender: str) -> Reception:
    (law, query), got = SENDERS[sender], Reception()
    with (
        Bottleneck() as link,
        daemon(binary, f"law = '{law}'\nmax_lag = '60s'\n{channel('tv', clip)}", link.NODE, link.node) as node,
    ):
        with process(
            [*link.viewer, *CURL, f"http://{node.host}:{node.port}/stream/tv{query}"], stdout=subprocess.PIPE
        ) as viewer:
            due = time.monotonic()
            threading.Thread(target=got.read, args=(viewer, due), daemon=True).start()
            for seconds, share in PROFILE:
                link.set(rate * share)
                due += seconds
                time.sleep(due - time.monotonic())
    return got


def compete(binary: Path, clip: Path, rate: float, control: str, queue_ms: int, sender: str) -> str:
    """The link has the stream's rate. The bulk flow is a CUBIC download."""
    with (clip.parent / "bulk").open("wb") as bulk:
        bulk.truncate(1 << 30)
    with (
        Bottleneck() as link,
        daemon(binary, f"congestion_control = '{control}'\n{channel('tv', clip)}", link.NODE, link.node) as node,
    ):
        link.set(rate, queue_ms)
        run([*link.node, "ip", "route", "change", "default", "via", link.NODE + "0", "congctl", "cubic"])
        with process(
            [*link.node, sys.executable, "-m", "http.server", 80, "-d", clip.parent],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        ):
            time.sleep(2)
            url = f"http://{node.host}:{node.port}/stream/tv{SENDERS[sender][1]}"
            flows, began = [Reception(), Reception()], time.monotonic()
            with (
                process([*link.viewer, *CURL, url], stdout=subprocess.PIPE) as viewer,
                process([*link.viewer, *CURL, f"http://{node.host}/bulk"], stdout=subprocess.PIPE) as download,
            ):
                for flow, child in zip(flows, (viewer, download)):
                    threading.Thread(target=flow.read, args=(child, began), daemon=True).start()
                time.sleep(40)
    delay = percentile([delay for _, delay in flows[0].delays()], 0.95)
    return "{:.0%}, {:.0%}, {:.2f} s".format(*(flow.rate(5, 40) / rate for flow in flows), delay)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("clip", type=Path)
    parser.add_argument("--bulk", action="store_true", help="share the link with a bulk flow instead")
    parser.add_argument("--plot", type=Path, help="an SVG file for link, rate and delay over time")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(6) as pool:
        clip = Path(scratch, "clip.ts")
        rate = remuxed(args.clip, clip)
        if args.bulk:
            cases = [(control, queue_ms) for control in ("cubic", "bbr") for queue_ms in (50, 200, 1000)]
            senders = ("adaptive", "plain relay")
            runs = [[pool.submit(compete, args.bin, clip, rate, *case, each) for each in senders] for case in cases]
            rows = [[*case, *(each.result() for each in row)] for case, row in zip(cases, runs)]
            print("The viewer's share, the bulk flow's, and the 95th-percentile delay:")
            table(["viewer's TCP", "queue, ms", *senders], rows)
            return
        got = dict(zip(SENDERS, pool.map(lambda sender: watch(args.bin, clip, rate, sender), SENDERS)))

    late = {sender: [delay for _, delay in each.delays()] for sender, each in got.items()}
    table(
        ["sender", "median delay, s", "greatest delay, s"],
        [[sender, percentile(each, 0.5), max(each)] for sender, each in late.items()],
    )
    if args.plot:
        steps, end = list[tuple[float, float]](), 0
        for seconds, share in PROFILE:
            steps += [(end, rate * share / 1e6), (end + seconds, rate * share / 1e6)]
            end += seconds
        rates: dict[str, Points] = {
            sender: [(at / 2, each.rate(at / 2 - 0.6, at / 2) / 1e6) for at in range(2, 2 * end)]
            for sender, each in got.items()
        }
        delays = {sender: each.delays()[::2] for sender, each in got.items()}
        panels = [("link and rate received, Mbit/s", {**rates, "link": steps}), ("delay, s", delays)]
        plot(
            args.plot,
            [*panels, ("delay up to 0.6 s", {"adaptive": [(at, min(delay, 0.6)) for at, delay in delays["adaptive"]]})],
            1,
            "seconds",
        )


if __name__ == "__main__":
    main()
