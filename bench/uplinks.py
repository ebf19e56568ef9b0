#!/usr/bin/env python3
"""Pushes to MediaMTX by RTMP and SRT over a link that steps down, beside ffmpeg. Or SRT through loss, beside libsrt.

Needs root, mediamtx, and Debian's ffmpeg, iproute2 and srt-tools.
"""

from __future__ import annotations

import asyncio
import contextlib
import json
import random
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import cast

from common import (
    FFMPEG,
    Bottleneck,
    Words,
    arguments,
    channel,
    daemon,
    leave_the_network,
    mediamtx,
    percentile,
    pictures,
    process,
    remuxed,
    run,
    table,
)
from link import CURL, Reception

# Seconds, and the link's rate over the stream's.
STEPS = [(6, 2.0), (12, 0.5), (10, 0.25), (14, 2.0)]
PLAYER_BUFFER_SECONDS = 1.0
DESTINATIONS = {
    "RTMP": f"rtmp://{Bottleneck.VIEWER}/live/tv",
    "SRT": f"srt://{Bottleneck.VIEWER}:8890?streamid=publish:live/tv",
}
SERVER: dict[str, object] = {"rtmp": True, "srt": True, "api": True, "paths": {"all_others": {}}}
LIBSRT = ["srt-live-transmit", "-q", "-loglevel:fatal"]
PASSPHRASE = "passphrase=known-to-the-benchmark"


@contextlib.contextmanager
def pushing(binary: Path, clip: Path, sender: str, url: str, prefix: Words) -> Iterator[None]:
    if sender == "avtd":
        with daemon(binary, f"{channel('tv', clip)}[[channel.push]]\nurl = '{url}'", prefix=prefix):
            yield
        return
    container = ["-c:a", "aac", "-f", "flv"] if url.startswith("rtmp") else ["-f", "mpegts"]
    with process([*prefix, *FFMPEG, "-v", "fatal", "-re", "-i", clip, "-c", "copy", *container, url]):
        yield


def reading_back(link: Bottleneck) -> contextlib.AbstractContextManager[subprocess.Popen[bytes]]:
    """Beside MediaMTX, once that has the stream."""
    for _ in range(200):
        if b'"ready":true' in run([*link.viewer, *CURL, "http://127.0.0.1:9997/v3/paths/list"]):
            url = "srt://127.0.0.1:8890?streamid=read:live/tv"
            return process([*link.viewer, *LIBSRT, url, "file://con"], stdout=subprocess.PIPE)
        time.sleep(0.05)
    raise SystemExit("MediaMTX got no stream.")


def carried_bytes(link: Bottleneck) -> int:
    return int(json.loads(run([*link.router, "tc", "-s", "-j", "qdisc", "show", "dev", "far"]))[0]["bytes"])


def stalled_seconds(got: Reception, end: float) -> float:
    """For which a player with a buffer would be frozen, waiting for a late picture or skipping missing ones."""
    delays = got.delays()
    times = [time for _, time in pictures(bytes(got.stream))]
    steps = [later - earlier for earlier, later in zip(times, times[1:])]
    interval = statistics.median(steps)
    missing = sum(step - interval for step in steps if step > 4 * interval)
    buffered = delays[0][1] + PLAYER_BUFFER_SECONDS
    latest = max(*(delay for _, delay in delays), delays[-1][1] + end - delays[-1][0])
    return missing + max(0.0, latest - buffered)


def decoder_complaints(stream: bytes) -> int:
    whole = stream[: pictures(stream)[-1][0]]
    decoding = [*FFMPEG, "-i", "-", "-an", "-f", "null", "-"]
    return len(subprocess.run(decoding, input=whole, capture_output=True, check=False).stderr.splitlines())


def step(binary: Path, clip: Path, rate: float, protocol: str, sender: str) -> Words:
    got = Reception()
    uses = []
    with Bottleneck() as link, mediamtx(SERVER, link.viewer):
        link.set(rate * STEPS[0][1])
        time.sleep(1)
        with (
            pushing(binary, clip, sender, DESTINATIONS[protocol], link.node),
            reading_back(link) as reader,
        ):
            began = time.monotonic()
            threading.Thread(target=got.read, args=(reader, began), daemon=True).start()
            for seconds, share in STEPS:
                link.set(rate * share)
                before = carried_bytes(link)
                time.sleep(seconds)
                if share < 1:
                    uses.append(f"{8 * (carried_bytes(link) - before) / seconds / (rate * share):.0%}")
            end = time.monotonic() - began
            last_rate = got.rate(end - 6, end) / rate
    delays = [delay for _, delay in got.delays()]
    return [
        f"{protocol}, {sender}",
        stalled_seconds(got, end),
        percentile(delays, 0.95),
        ", ".join(uses),
        decoder_complaints(bytes(got.stream)),
        f"{last_rate:.0%}",
    ]


@dataclass
class Weather:
    loss: float
    round_trip: float
    latency_ms: int


class LossyPath(asyncio.DatagramProtocol):
    """Stands before a listener, loses and delays both ways, and counts the data packets that are offered to it."""

    def __init__(self, listener: int, weather: Weather) -> None:
        self.listener = ("127.0.0.1", listener)
        self.caller = self.listener
        self.weather = weather
        self.dice = random.Random(listener)
        self.numbers: set[bytes] = set()
        self.packets = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.DatagramTransport, transport)

    def datagram_received(self, data: bytes, origin: tuple[str, int]) -> None:
        if origin != self.listener:
            self.caller = origin
        if data[0] < 0x80:
            self.packets += 1
            self.numbers.add(data[:4])
        if self.dice.random() >= self.weather.loss:
            target = self.caller if origin == self.listener else self.listener
            asyncio.get_running_loop().call_later(self.weather.round_trip / 2, self.transport.sendto, data, target)


def gaps(stream: bytes) -> int:
    """Jumps in the continuity counters."""
    counters: dict[int, int] = {}
    count = 0
    for at in range(0, len(stream) - 187, 188):
        pid, counter = int.from_bytes(stream[at + 1 : at + 3]) & 0x1FFF, stream[at + 3] & 15
        if stream[at + 3] & 0x10 and pid != 0x1FFF:
            count += counter != (counters.get(pid, counter - 1) + 1) & 15
            counters[pid] = counter
    return count


@contextlib.contextmanager
def srt_pair(binary: Path, sender: str, receiver: str, port: int, latency_ms: int) -> Iterator[Reception]:
    """The sender takes UDP at `port` and calls the next port. The receiver listens at the one after that."""
    options = f"latency={latency_ms}&{PASSPHRASE}"
    source = f"udp://127.0.0.1:{port}"
    calling = f"srt://127.0.0.1:{port + 1}?{options}"
    listening = f"srt://127.0.0.1:{port + 2}?mode=listener&{options}"
    with contextlib.ExitStack() as stack:
        if receiver == "avtd":
            node = stack.enter_context(daemon(binary, channel("tv", listening)))
            reading = [*CURL, f"http://{node.host}:{node.port}/stream/tv"]
        else:
            reading = [*LIBSRT, listening, "file://con"]
        reader = stack.enter_context(process(reading, stdout=subprocess.PIPE))
        if sender == "avtd":
            stack.enter_context(daemon(binary, f"{channel('tv', source)}[[channel.push]]\nurl = '{calling}'"))
        else:
            stack.enter_context(process([*LIBSRT, f"{source}?rcvbuf=4000000", calling]))
        got = Reception()
        threading.Thread(target=got.read, args=(reader, time.monotonic()), daemon=True).start()
        yield got


async def through_loss(binary: Path, clip: Path, weather: Weather, seconds: float) -> list[Words]:
    """All at once, from one ffmpeg."""
    pairs = {7000: ("libsrt", "libsrt"), 7010: ("libsrt", "avtd"), 7020: ("avtd", "libsrt"), 7030: ("avtd", "avtd")}
    loop = asyncio.get_running_loop()
    paths = {}
    for port in pairs:
        _, paths[port] = await loop.create_datagram_endpoint(
            partial(LossyPath, port + 2, weather), ("127.0.0.1", port + 1)
        )
    with contextlib.ExitStack() as stack:
        got = {port: stack.enter_context(srt_pair(binary, *pairs[port], port, weather.latency_ms)) for port in pairs}
        await asyncio.sleep(3)
        outputs = [
            word for port in pairs for word in ("-c", "copy", "-f", "mpegts", f"udp://127.0.0.1:{port}?pkt_size=1316")
        ]
        stack.enter_context(process([*FFMPEG, "-re", "-i", clip, *outputs]))
        await asyncio.sleep(seconds)
        streams = {port: bytes(each.stream) for port, each in got.items()}
    shares = {port: path.packets / len(path.numbers) - 1 for port, path in paths.items()}
    return [
        [
            *pair,
            gaps(streams[port]),
            f"{shares[port]:.1%}",
            shares[port] / shares[7000],
            len(streams[port]) / len(streams[7000]),
        ]
        for port, pair in pairs.items()
    ]


def repeated(clip: Path, into: Path, seconds: int) -> float:
    """Returns its rate. ffmpeg's -stream_loop would lose the first key picture of each repeat."""
    playlist = into.with_name("repeats.txt")
    into.with_name("once.ts").symlink_to(clip.resolve())
    playlist.write_text("file once.ts\n" * seconds)
    return remuxed(playlist, into, "-v", "fatal", "-f", "concat", "-t", seconds)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("clip", type=Path, help="of H.264, which RTMP carries as it is")
    parser.add_argument("--loss", type=float, help="SRT through this share of loss each way, instead")
    parser.add_argument("--rtt-ms", type=float, default=40, help="with --loss")
    parser.add_argument("--latency-ms", type=int, default=200, help="with --loss")
    parser.add_argument("--protocols", nargs="+", choices=DESTINATIONS, default=list(DESTINATIONS))
    parser.add_argument("--senders", nargs="+", choices=["avtd", "ffmpeg"], default=["avtd", "ffmpeg"])
    args = parser.parse_args()
    leave_the_network()
    with tempfile.TemporaryDirectory() as scratch:
        clip = Path(scratch, "clip.ts")
        rate = repeated(args.clip, clip, 70)
        if args.loss is not None:
            weather = Weather(args.loss, args.rtt_ms / 1000, args.latency_ms)
            rows = asyncio.run(through_loss(args.bin, clip, weather, 60))
            table(["sender", "receiver", "gaps", "repeats", "over libsrt's", "bytes over libsrt's"], rows)
            return
        with ThreadPoolExecutor(4) as pool:
            runs = [
                pool.submit(step, args.bin, clip, rate, own, each) for own in args.protocols for each in args.senders
            ]
        heads = [
            "push",
            "stalled, s",
            "p95 delay, s",
            "use of the narrow links",
            "decoder's complaints",
            "rate at the end",
        ]
        table(heads, [each.result() for each in runs])


if __name__ == "__main__":
    main()
