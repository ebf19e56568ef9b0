#!/usr/bin/env python3
"""Asks every public route at its limit, of a node with default limits under a cap on its memory.

The node records CLIP, recoded to 16 Mbit/s, and lists 20,000 channels more. One kind of request after another is made
over 256 connections from four addresses, by clients that read fast, slowly or not at all. Meanwhile one viewer watches
live. It fails if the node dies, or that viewer misses a picture or waits a second for one. It needs root, for a control
group.
"""

from __future__ import annotations

import collections
import contextlib
import json
import multiprocessing
import os
import random
import re
import resource
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path
from typing import NamedTuple

from common import FFMPEG, Daemon, arguments, channel, daemon, leave_the_network, pictures, run, table

ADDRESSES = [f"127.0.0.{host}" for host in range(2, 6)]
CONNECTIONS_EACH = 64
CODINGS = {"h264": "-c:v libx264 -preset veryfast -g 25", "mpeg2": "-c:v mpeg2video -g 12 -bf 2 -qmin 1"}
RTSP_PORT = 8554


@contextlib.contextmanager
def memory_cap(most_bytes: int) -> Iterator[Path]:
    """A control group below this process's own. Gives the file that a process joins it by."""
    groups = dict(line.split(":")[1:] for line in Path("/proc/self/cgroup").read_text().splitlines())
    is_v1 = "memory" in groups
    own = f"/sys/fs/cgroup/memory{groups['memory']}" if is_v1 else f"/sys/fs/cgroup{groups['']}/.."
    group = Path(own, f"avtd-limits-{os.getpid()}")
    group.mkdir()
    try:
        (group / ("memory.limit_in_bytes" if is_v1 else "memory.max")).write_text(str(most_bytes))
        yield group / "cgroup.procs"
    finally:
        while (group / "cgroup.procs").read_text():
            time.sleep(0.1)
        group.rmdir()


def held_megabytes(members: Path) -> float:
    """What the node and its children hold, but for the page cache."""
    stat = dict(line.split() for line in members.with_name("memory.stat").read_text().splitlines())
    return sum(int(stat.get(kind, 0)) for kind in ("rss", "anon", "sock")) / 1e6


class Row(NamedTuple):
    kind: str
    megabytes: int
    longest_wait: float
    missed: int
    answers: str


@dataclass
class LiveViewer:
    missed: Synchronized[int] = field(default_factory=lambda: multiprocessing.Value("i", 0))
    longest_wait: Synchronized[float] = field(default_factory=lambda: multiprocessing.Value("d", 0.0))

    def watch(self, node: Daemon) -> None:
        viewer = node.watch("/stream/tv")
        rest = b""
        last_time = None
        last_arrival = time.monotonic()
        while chunk := viewer.recv(1 << 20):
            rest += chunk
            whole = len(rest) // 188 * 188
            for _, decoding_time in pictures(rest[:whole]):
                if last_time is not None:
                    self.missed.value += max(0, round(25 * (decoding_time - last_time)) - 1)
                    self.longest_wait.value = max(self.longest_wait.value, time.monotonic() - last_arrival)
                last_time = decoding_time
                last_arrival = time.monotonic()
            rest = rest[whole:]
        self.missed.value += 1


@dataclass
class Client:
    node: Daemon
    address: str
    statuses: collections.Counter[str]
    deadline: float
    dice: random.Random

    def connect(self, port: int) -> socket.socket:
        return socket.create_connection((self.node.host, port), timeout=20, source_address=(self.address, 0))

    def send(self, path: str, method: str = "GET", body: str = "", host: str = "node") -> socket.socket:
        connection = self.connect(self.node.port)
        connection.sendall(
            f"{method} {path} HTTP/1.0\r\nHost: {host}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()
        )
        return connection

    def status(self, connection: socket.socket) -> bytes:
        start = connection.recv(4096)
        self.statuses[start[9:12].decode() or "none"] += 1
        return start

    def ask(self, path: str, method: str = "GET", body: str = "") -> str:
        with self.send(path, method, body) as connection:
            return (self.status(connection) + connection.makefile("rb").read()).decode(errors="replace")

    def read(self, connection: socket.socket, meanwhile: Callable[[], object] = lambda: None) -> None:
        """Fast, slowly or not at all, for up to 20 s."""
        with connection:
            if self.status(connection)[9:10] != b"2":
                return time.sleep(0.5)
            end = min(self.deadline, time.monotonic() + self.dice.uniform(2, 20))
            size = self.dice.choice([1 << 20, 50_000, 10_000, 0])
            connection.settimeout(1)
            while time.monotonic() < end:
                with contextlib.suppress(TimeoutError):
                    if size and not connection.recv(size):
                        return None
                time.sleep(0.1)
                if self.dice.random() < 0.05:
                    meanwhile()

    def get(self, *paths: str) -> None:
        self.read(self.send(self.dice.choice(paths)))

    def past(self) -> str:
        return f"start=-{self.dice.uniform(3, 300):.2f}s"

    def cap(self) -> str:
        return f"max_rate={self.dice.randrange(300, 12_000)}k"

    def focused(self) -> None:
        key = f"key{self.dice.random()}"
        left = self.dice.uniform(0, 60)
        areas = json.dumps({"areas": [{"x0": left, "y0": 10, "x1": left + 30, "y1": 60, "follow": True}]})
        stream = self.send(f"/stream/tv?viewer={key}&{self.cap()}")
        self.read(stream, lambda: self.ask(f"/api/v1/viewers/{key}/focus", "POST", areas))

    def steered(self) -> None:
        key = f"key{self.dice.random()}"

        def steer() -> str:
            order = {"position": f"-{self.dice.uniform(3, 20)}s", "speed": self.dice.choice([-8, -1, 0, 1, 4])}
            return self.ask(f"/api/v1/viewers/{key}/playback", "POST", json.dumps(order))

        self.read(self.send(f"/stream/tv?viewer={key}"), steer)

    def hls(self) -> None:
        rung = self.dice.choice(["source", "source", "high", "medium", "low"])
        names = re.findall(r"^\S+\.ts$", self.ask(f"/hls/tv/{rung}.m3u8"), re.M)
        self.get(*(f"/hls/tv/{name}" for name in names or ["index.m3u8"]))

    def rtsp(self) -> None:
        connection = self.connect(RTSP_PORT)
        connection.sendall(b"SETUP rtsp://node/tv RTSP/1.0\r\nCSeq: 1\r\nTransport: RTP/AVP/TCP\r\n\r\n")
        connection.recv(4096)
        connection.sendall(b"PLAY rtsp://node/tv RTSP/1.0\r\nCSeq: 2\r\n\r\n")
        self.read(connection)

    def crowd(self) -> None:
        """Together these fill `max_connections`, with heads as large as they may be."""
        with contextlib.ExitStack() as stack:
            for _ in range(17):
                stack.enter_context(self.connect(self.node.port)).sendall(b"GET / HTTP/1.1\r\nCookie: " + b"x" * 30_000)
            time.sleep(5)
            self.ask("/healthz")


KINDS: dict[str, Callable[[Client], object]] = {
    "live": lambda own: own.get("/stream/tv", "/stream/tv?adapt=false", "/auto/v20000"),
    "capped": lambda own: own.get(f"/stream/tv?{own.cap()}"),
    "focal areas": Client.focused,
    "size=auto": lambda own: own.get(f"/stream/tv?size=auto&{own.cap()}"),
    "conversions": lambda own: own.get("/stream/tv?size=half", "/stream/tv?codec=h264", "/mp4/tv?size=half"),
    "mp4": lambda own: own.get("/mp4/tv", f"/mp4/tv?{own.cap()}"),
    "HLS": Client.hls,
    "playbacks": lambda own: own.get(f"/stream/tv?{own.past()}"),
    "capped playbacks": lambda own: own.get(f"/stream/tv?{own.past()}&{own.cap()}"),
    "trick play": lambda own: own.get(*(f"/stream/tv?{own.past()}&speed={speed}" for speed in (-64, -1, 0, 0.5, 8))),
    "mp4 playbacks": lambda own: own.get(f"/mp4/tv?{own.past()}", f"/mp4/tv?{own.past()}&size=half"),
    "downloads": lambda own: own.get(f"/stream/tv?{own.past()}&end=-2s&adapt=false"),
    "steering": Client.steered,
    "lists": lambda own: own.read(
        own.send(own.dice.choice(["/playlist.m3u", "/lineup.json", "/api/v1/lineup", "/xmltv.xml"]), host="h" * 253)
    ),
    "small routes": lambda own: own.get(
        "/metrics", "/watch", "/api/v1/openapi.json", "/api/v1/lineup/tv/picture.jpg", "/api/v1/channels/tv/recording"
    ),
    "other channels": lambda own: own.get(
        *(path.format(own.dice.randrange(19_999)) for path in ("/stream/c{}", "/mp4/c{}", "/hls/c{}/index.m3u8"))
    ),
    "RTSP": Client.rtsp,
    "connections": Client.crowd,
}


def press(node: Daemon, kinds: list[str], seconds: float, sample: Callable[[], object]) -> collections.Counter[str]:
    statuses: collections.Counter[str] = collections.Counter()
    deadline = time.monotonic() + seconds

    def keep_asking(seed: int) -> None:
        client = Client(node, ADDRESSES[seed % len(ADDRESSES)], statuses, deadline, random.Random(seed + deadline))
        while time.monotonic() < deadline:
            try:
                KINDS[client.dice.choice(kinds)](client)
            except OSError:
                time.sleep(0.5)

    for seed in range(len(ADDRESSES) * CONNECTIONS_EACH):
        threading.Thread(target=keep_asking, args=[seed], daemon=True).start()
    while time.monotonic() < deadline:
        sample()
        time.sleep(0.1)
    return statuses


def measure(node: Daemon, members: Path, live: LiveViewer, kind: str, seconds: float) -> Row:
    held: list[float] = []
    live.longest_wait.value = 0.0
    statuses = press(node, [*KINDS] if kind == "all" else [kind], seconds, lambda: held.append(held_megabytes(members)))
    if not members.read_text():
        raise SystemExit(f"The node died of {kind}, at {max(held):.0f} MB.")
    answers = ", ".join(f"{status}: {count}" for status, count in sorted(statuses.items()))
    row = Row(kind, round(max(held)), live.longest_wait.value, live.missed.value, answers)
    print(*row, flush=True)
    return row


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("clip", type=Path)
    parser.add_argument("--codec", choices=CODINGS, default="h264")
    parser.add_argument("--seconds", type=float, default=30, help="of each kind, and twice of all at once")
    parser.add_argument("--only", nargs="+", choices=[*KINDS, "all"], default=[*KINDS, "all", "all"])
    options = parser.parse_args()
    leave_the_network()
    resource.setrlimit(resource.RLIMIT_NOFILE, (20_000, 20_000))
    with tempfile.TemporaryDirectory() as name, memory_cap(10**9) as members:
        folder = Path(name)
        coding = f"-r 25 -t 6 {CODINGS[options.codec]} -b:v 16M -minrate 16M -maxrate 16M -bufsize 8M -c:a mp2"
        sound = ["-f", "lavfi", "-i", "sine", "-map", "0:v:0", "-map", "1"]
        run([*FFMPEG, "-stream_loop", 9, "-i", options.clip, *sound, *coding.split(), folder / "tv.ts"])
        entry = '#EXTINF:-1 tvg-logo="http://127.0.0.1:1/{0}.png",c{0}\nhttp://127.0.0.1:1/{0}\n'
        (folder / "list.m3u").write_text("".join(entry.format(at) for at in range(19_999)))
        settings = f"playlist = '{folder}/list.m3u'\nstore = '{folder}/store'\nrtsp_listen = '127.0.0.1:{RTSP_PORT}'\n"
        settings += channel("tv", folder / "tv.ts") + "timeshift = '5min'\n"
        in_group = ["sh", "-c", f'echo $$ >{members} && exec "$0" "$@"']
        with daemon(options.bin, settings, prefix=in_group) as node:
            time.sleep(15)
            live = LiveViewer()
            multiprocessing.Process(target=live.watch, args=[node], daemon=True).start()
            rows = [measure(node, members, live, kind, options.seconds) for kind in options.only]
    table(["requests", "most MB", "the live viewer's longest wait, s", "pictures missed", "answers"], rows)
    if rows[-1].missed or max(row.longest_wait for row in rows) >= 1:
        raise SystemExit("The live viewer had a gap.")


if __name__ == "__main__":
    main()
