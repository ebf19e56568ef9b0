#!/usr/bin/env python3
"""One avtd feeds another over RTP: through bursty loss with each kind of repair, or down a staircase of link rates.

It moves itself into a network namespace. Needs root, and Debian's ffmpeg and iproute2.
"""

from __future__ import annotations

import asyncio
import contextlib
import json
import os
import random
import re
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from common import FFMPEG, Bottleneck, Words, arguments, channel, daemon, decibels, frame_errors, remuxed, run, table

REPAIRS = {
    "none": "nack = false\nfec = 'off'",
    "FEC": "nack = false\nfec = 'auto'",
    "NACK": "fec = 'off'",
    "both": "fec = '8x8'",
    "two paths": "fec = 'off'",
}
STAIRS = (1.0, 0.75, 0.5, 0.25, 0.5, 0.75, 1.0)


@dataclass
class Weather:
    name: str
    rtt: float
    # The share lost in the good state, and in the bad one.
    loss: tuple[float, float]
    buffer_ms: int = 1000


WEATHERS = [
    *(Weather(f"bursts of {bad:.0%}, {rtt} ms", rtt / 1000, (0.01, bad)) for bad in (0.25, 0.4) for rtt in (20, 100)),
    Weather("bursts of 25%, 100 ms, buffer 80 ms", 0.1, (0.01, 0.25), 80),
    Weather("5% at random, 100 ms", 0.1, (0.05, 0.05)),
]


class Air:
    """A seeded two-state model of one path: good for 2 s on average, then bad for 0.1 s."""

    def __init__(self, weather: Weather, seed: int) -> None:
        self.weather, self.spells, self.dice = weather, random.Random(seed), random.Random(seed + 100)
        self.is_bad, self.until = False, time.monotonic() + 1.5

    def loses(self) -> bool:
        while time.monotonic() > self.until:
            self.is_bad = not self.is_bad
            self.until += self.spells.expovariate(10 if self.is_bad else 0.5)
        return self.dice.random() < self.weather.loss[self.is_bad]


class Relay(asyncio.DatagramProtocol):
    """Carries one port of a path, in both directions."""

    def __init__(self, air: Air, port: int) -> None:
        self.air, self.far, self.near = air, ("127.0.0.1", port), ("127.0.0.1", port)
        self.transport: asyncio.DatagramTransport

    def datagram_received(self, data: bytes, addr: tuple[str, int]) -> None:
        self.near = self.near if addr == self.far else addr
        if not self.air.loses():
            to = self.near if addr == self.far else self.far
            asyncio.get_running_loop().call_later(self.air.weather.rtt / 2, self.deliver, data, to)

    def deliver(self, data: bytes, to: tuple[str, int]) -> None:
        if not self.transport.is_closing():
            self.transport.sendto(data, to)


async def listen(relay: Relay, port: int) -> asyncio.DatagramTransport:
    transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: relay, ("127.0.0.1", port))
    return transport


async def weather_all(
    binary: Path, clip: Path, rate: float, weather: Weather, seconds: float
) -> list[tuple[bytes, float]]:
    """Runs every kind of repair side by side. Returns what each viewer got, and the packets that were lost for good."""
    senders, receivers, transports = "", "", []
    for at, (name, options) in enumerate(REPAIRS.items()):
        ports = [20000 + 100 * at + 10 * path for path in range(2 if name == "two paths" else 1)]
        ins, outs = (
            [f"rtp://127.0.0.1:{port + shift}?buffer={weather.buffer_ms}" for port in ports] for shift in (0, 5000)
        )
        receivers += channel(str(at), ins[0]) + "".join(f"second_source = '{url}'\n" for url in ins[1:])
        senders += f"[[channel.push]]\nurl = '{outs[0]}'\nmax_rate = {rate / len(ports):.0f}\n{options}\n"
        senders += "".join(f"second_url = '{url}'\n" for url in outs[1:])
        for path, port in enumerate(ports):
            air = Air(weather, path)
            for relay in (Relay(air, port + offset) for offset in (0, 1, 2, 4)):
                relay.transport = await listen(relay, relay.far[1] + 5000)
                transports.append(relay.transport)
    streams = [bytearray() for _ in REPAIRS]
    with daemon(binary, receivers) as far:

        async def watch(at: int) -> None:
            reader, _writer = await asyncio.open_connection(sock=far.watch(f"/stream/{at}?adapt=false"))
            while chunk := await reader.read(1 << 16):
                streams[at] += chunk

        watching = asyncio.gather(*map(watch, range(len(REPAIRS))))
        await asyncio.sleep(0.1)
        with daemon(binary, channel("tv", clip) + senders), contextlib.suppress(TimeoutError):
            await asyncio.wait_for(watching, seconds)
        lost = [
            far.metric(f'avtd_input_datagrams_total{{channel="{at}",fate="rtp_lost"}}') for at in range(len(REPAIRS))
        ]
    await asyncio.sleep(2 * weather.rtt)
    for transport in transports:
        transport.close()
    return list(zip(map(bytes, streams), lost))


def on_screen(source: Path, stream: bytes, seconds: float) -> tuple[float, float]:
    """The PSNR of what is shown, where a missing picture repeats the last, and the seconds of those."""
    got = source.with_name("got.ts")
    got.write_bytes(stream)

    def times(path: Path) -> list[int]:
        listing = run(
            [
                *FFMPEG,
                "-v",
                "fatal",
                "-copyts",
                "-i",
                path,
                "-an",
                "-enc_time_base",
                "1/90000",
                "-fps_mode",
                "passthrough",
                "-s",
                "16x16",
                "-f",
                "framecrc",
                "-",
            ]
        )
        return [int(pts) for pts in re.findall(rb"^0, *-?\d+, *(\d+)", listing, re.M)]

    wanted, shown = times(source), set(times(got))
    first, last = wanted[0] + 90000, wanted[0] + round(90000 * (seconds - 2))
    trim = f"trim=start_pts={first}:end_pts={last}"
    errors = frame_errors(["-copyts", "-i", source, "-i", got], f"[0:v]{trim}[a];[1:v]{trim}[b];[a][b]")
    return decibels(errors), sum(first <= pts < last and pts not in shown for pts in wanted) * (
        wanted[1] - wanted[0]
    ) / 90000


def staircase(binary: Path, clip: Path, rate: float) -> None:
    rows: list[Words] = []
    with Bottleneck() as link:
        url = f"rist://{link.VIEWER}:5000"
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
    parser.add_argument("--seconds", type=float, default=25, help="for each kind of loss")
    args = parser.parse_args()
    if not os.environ.get("ISOLATED"):
        os.execvpe("unshare", ["unshare", "--net", sys.executable, *sys.argv], {**os.environ, "ISOLATED": "1"})
    run(["ip", "link", "set", "lo", "up"])
    with tempfile.TemporaryDirectory() as scratch:
        clip = Path(scratch, "clip.ts")
        rate = remuxed(args.clip, clip, "-stream_loop", -1, "-t", args.seconds + 3)
        if args.staircase:
            staircase(args.bin, clip, rate)
            return
        rows: list[Words] = []
        for weather in WEATHERS:
            results = asyncio.run(weather_all(args.bin, clip, 0.7 * rate, weather, args.seconds))
            rows.append(
                [
                    weather.name,
                    *(
                        "{:.1f} dB, {:.2f} s, {:.0f}".format(*on_screen(clip, stream, args.seconds), lost)
                        for stream, lost in results
                    ),
                ]
            )
    table(["PSNR, time frozen, packets missing", *REPAIRS], rows)


if __name__ == "__main__":
    main()
