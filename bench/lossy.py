#!/usr/bin/env python3
"""One avtd feeds another: through loss with each kind of repair, or down a staircase of link rates.

It moves itself into a network namespace. Needs root, and Debian's ffmpeg and iproute2. For --parts, first run
`cargo build --release --example layers`.
"""

from __future__ import annotations

import asyncio
import json
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import layers
from common import Bottleneck, Words, arguments, channel, daemon, leave_the_network, remuxed, run, table
from weather import Contender, Weather, contend, on_screen

PARITY = Contender("FEC", "nack = false\nfec = 'auto'")
NACKS = Contender("NACK", "fec = 'off'")
REPAIRS = [
    Contender("none", "nack = false\nfec = 'off'"),
    PARITY,
    NACKS,
    Contender("both", "fec = '8x8'"),
    Contender("two paths", "fec = 'off'", paths=2),
]
STAIRS = (1.0, 0.75, 0.5, 0.25, 0.5, 0.75, 1.0)
SHORT_BUFFER = Weather("bursts of 25%, 100 ms, buffer 80 ms", 0.1, (0.01, 0.25), 80)
WEATHERS = [
    *(Weather(f"bursts of {bad:.0%}, {rtt} ms", rtt / 1000, (0.01, bad)) for bad in (0.25, 0.4) for rtt in (20, 100)),
    SHORT_BUFFER,
    Weather("5% at random, 100 ms", 0.1, (0.05, 0.05)),
]


def cells(
    binary: Path, clip: Path, rate: float, weather: Weather, rivals: Sequence[Contender], seconds: float
) -> list[str]:
    found = []
    for outcome in asyncio.run(contend(binary, clip, rate, weather, rivals, seconds)):
        psnr, frozen = on_screen(clip, outcome.stream, seconds)
        found.append(f"{psnr:.1f} dB, {frozen:.2f} s, {outcome.lost:.0f}, {8 * outcome.sent / seconds / rate:.0%}")
    return found


def layered(binary: Path, clip: Path, rate: float, seconds: float) -> None:
    """The layered link runs by itself, since it needs the cores."""
    rows: list[Words] = []
    for weather, options, rivals in (
        (Weather("8% at random, no repeats", 0.1, (0.08, 0.08)), "nack = false", [PARITY]),
        (SHORT_BUFFER, "", REPAIRS[:4]),
        (Weather("no loss", 0.1, (0, 0)), "", [NACKS]),
    ):
        own = cells(binary, clip, rate, weather, [Contender("layered", options, "layered")], seconds)
        theirs = cells(binary, clip, rate, weather, rivals, seconds)
        rows.append([weather.name, *own, "; ".join(f"{rival.name}: {cell}" for rival, cell in zip(rivals, theirs))])
    table(["PSNR, time frozen, packets missing, rate used", "layered://", "rtp://"], rows)


def staircase(binary: Path, clip: Path, rate: float, scheme: str) -> None:
    rows: list[Words] = []
    with Bottleneck() as link:
        url = f"{scheme}://{link.VIEWER}:5000"
        link.set(rate)
        with (
            daemon(binary, channel("tv", url), prefix=link.viewer),
            daemon(binary, f"{channel('tv', clip)}[[channel.push]]\nurl = '{url}'", prefix=link.node),
        ):
            before = [0, 0, 0]
            for share in STAIRS:
                link.set(rate * share)
                time.sleep(24)
                queue = json.loads(run([*link.router, "tc", "-s", "-j", "qdisc", "show", "dev", "far"]))[0]
                counts = [queue[name] for name in ("bytes", "packets", "drops")]
                carried, packets, drops = (now - then for now, then in zip(counts, before))
                rows.append(
                    [f"{share:.0%}", f"{8 * carried / 24 / (rate * share):.1%}", f"{drops / (packets + drops):.2%}"]
                )
                before = counts
    table(["link over the stream's rate", "use", "congestion loss"], rows)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("clip", type=Path)
    parser.add_argument("--staircase", action="store_true")
    parser.add_argument("--layered", action="store_true", help="the layered link beside RTP, or down the staircase")
    parser.add_argument("--parts", action="store_true", help="what each part of the layered link gains")
    parser.add_argument("--cpu", action="store_true", help="what the layered link costs")
    parser.add_argument("--seconds", type=float, default=25, help="for each kind of loss")
    args = parser.parse_args()
    leave_the_network()
    with tempfile.TemporaryDirectory() as scratch:
        clip = Path(scratch, "clip.ts")
        rate = remuxed(args.clip, clip, "-stream_loop", -1, "-t", args.seconds + 3)
        if args.staircase:
            staircase(args.bin, clip, rate, "layered" if args.layered else "rist")
        elif args.layered:
            layered(args.bin, clip, 0.7 * rate, args.seconds)
        elif args.parts:
            remuxed(args.clip, clip)
            layers.parts(args.bin.with_name("examples") / "layers", clip)
        elif args.cpu:
            layers.cpu(args.bin, clip, rate, args.seconds)
        else:
            rows = [[own.name, *cells(args.bin, clip, 0.7 * rate, own, REPAIRS, args.seconds)] for own in WEATHERS]
            table(["PSNR, time frozen, packets missing, rate used", *(repair.name for repair in REPAIRS)], rows)


if __name__ == "__main__":
    main()
