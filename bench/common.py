"""What the benchmarks share: processes, the daemon, namespaces, transport streams and plots."""

from __future__ import annotations

import argparse
import contextlib
import ctypes
import json
import math
import os
import re
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
FFMPEG = ["ffmpeg", "-nostdin", "-y", "-v", "error"]
# The start of a filter graph that pairs two inputs' frames by their order.
IN_STEP = "[0:v]settb=1,setpts=N[a];[1:v]settb=1,setpts=N[b];[a][b]"
ADMIN_TOKEN = "known to the benchmarks"
CLONE_NEWNET = 0x4000_0000
Words = Sequence[object]
Points = Sequence[tuple[float, float]]


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--bin", type=Path, default=ROOT / "target/release/avtd")
    return parser


def run(words: Words) -> bytes:
    return subprocess.run(list(map(str, words)), check=True, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE).stdout


def table(heads: Sequence[str], rows: Sequence[Words]) -> None:
    for row in (heads, ["---"] * len(heads), *rows):
        print("| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
    print(flush=True)


def percentile(values: Sequence[float], share: float) -> float:
    return sorted(values)[int(share * (len(values) - 1))] if values else math.nan


def decibels(errors: Sequence[float]) -> float:
    return 10 * math.log10(255**2 / max(statistics.mean(errors), 1e-3))


def psnr_lines(inputs: Words, graph: str) -> bytes:
    return run([*FFMPEG, "-v", "fatal", *inputs, "-lavfi", f"{graph}psnr=stats_file=-", "-an", "-f", "null", "-"])


def errors_of(lines: str, plane: str) -> list[float]:
    """Each frame's MSE in levels of 8 bits, whatever its depth."""
    return [255**2 / 10 ** (float(psnr) / 10) for psnr in re.findall(rf"psnr_{plane}:(\S+)", lines)]


def frame_errors(inputs: Words, graph: str = "") -> list[float]:
    """The luma MSE of each frame of the first input against the second."""
    return errors_of(psnr_lines(inputs, graph).decode(), "y")


@dataclass
class Planes:
    """PSNR in dB. `colour` is the mean of Cb's and Cr's."""

    luma: float
    colour: float

    @property
    def all(self) -> float:
        """Luma, Cb and Cr, weighted 6:1:1."""
        return (3 * self.luma + self.colour) / 4


def plane_psnr(inputs: Words, graph: str = "") -> Planes:
    lines = psnr_lines(inputs, graph).decode()
    luma, cb, cr = (decibels(errors_of(lines, plane)) for plane in "yuv")
    return Planes(luma, (cb + cr) / 2)


@contextlib.contextmanager
def process(words: Words, **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    child = subprocess.Popen(list(map(str, words)), **{"stdin": subprocess.DEVNULL, **options})
    try:
        yield child
    finally:
        child.kill()
        child.wait()


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


@dataclass
class Daemon:
    pid: int
    host: str
    port: int

    def ask(self, path: str, body: object = None) -> bytes:
        data = None if body is None else json.dumps(body).encode()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        headers = {"Authorization": f"Bearer {ADMIN_TOKEN}"}
        request = urllib.request.Request(f"http://{self.host}:{self.port}{path}", data, headers)
        with direct.open(request, timeout=10) as answer:
            return bytes(answer.read())

    def metric(self, series: str) -> float:
        return sum(
            float(line.split()[-1]) for line in self.ask("/metrics").decode().splitlines() if line.startswith(series)
        )

    def watch(self, path: str) -> socket.socket:
        """A connection whose next byte is the stream's first."""
        viewer, head = socket.create_connection((self.host, self.port), timeout=10), b""
        viewer.sendall(f"GET {path} HTTP/1.0\r\n\r\n".encode())
        while not head.endswith(b"\r\n\r\n"):
            head += viewer.recv(1) or b"\r\n\r\n"
        if b" 200 " not in head:
            viewer.close()
            raise ConnectionRefusedError(head.splitlines()[0].decode())
        return viewer


def channel(name: str, source: Path | str) -> str:
    url = f"file://{source.resolve()}" if isinstance(source, Path) else source
    return f"[[channel]]\nname = '{name}'\nsource = '{url}'\n"


@contextlib.contextmanager
def daemon(binary: Path, settings: str, host: str = "127.0.0.1", prefix: Words = ()) -> Iterator[Daemon]:
    with tempfile.TemporaryDirectory() as folder:
        file, log = Path(folder, "avtd.toml"), Path(folder, "log")
        file.write_text(f"admin_token = '{ADMIN_TOKEN}'\nstate = 'state'\n{settings}")
        with (
            log.open("wb") as out,
            process([*prefix, binary, "serve", "--config", file, "--listen", f"{host}:0"], stderr=out) as child,
        ):
            while not (found := re.search(r"listening address=\S+:(\d+)", log.read_text())):
                if child.poll() is not None:
                    raise SystemExit(log.read_text())
                time.sleep(0.02)
            yield Daemon(child.pid, host, int(found[1]))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


@dataclass
class Broker:
    pid: int
    port: int

    @property
    def url(self) -> str:
        return f"mqtt://127.0.0.1:{self.port}"


def find_mosquitto() -> str:
    """The system's, or the one that scripts/test unpacks."""
    return shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:{ROOT}/target/tools/usr/sbin") or "mosquitto"


@contextlib.contextmanager
def broker() -> Iterator[Broker]:
    """Mosquitto, on loopback."""
    port = free_port()
    with process([find_mosquitto(), "-p", port], stderr=subprocess.DEVNULL) as child:
        while child.poll() is None:
            with contextlib.suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.02)
        yield Broker(child.pid, port)


@contextlib.contextmanager
def mediamtx(settings: dict[str, object], prefix: Words = ()) -> Iterator[None]:
    others = dict.fromkeys(["rtsp", "rtmp", "hls", "srt", "webrtc"], False)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mediamtx.yml").write_text(json.dumps({"logLevel": "error", **others, **settings}))
        with process([*prefix, "mediamtx"], cwd=folder):
            yield


def leave_the_network() -> None:
    """Moves this process, and those that it starts, to a namespace that has only loopback."""
    if ctypes.CDLL(None).unshare(CLONE_NEWNET):
        raise SystemExit("It takes root to make a network namespace.")
    for line in ("link set lo up multicast on", "route add 224.0.0.0/4 dev lo"):
        run(["ip", *line.split()])


class Bottleneck:
    """A node and a viewer in namespaces of their own, with a router between them that has a token bucket."""

    NODE, VIEWER = "198.51.100.1", "203.0.113.1"

    def __init__(self) -> None:
        self.names = [f"avtd{os.getpid()}-{id(self) % 99991}{role}" for role in ("node", "router", "viewer")]
        self.node, self.router, self.viewer = (["ip", "netns", "exec", name] for name in self.names)

    def __enter__(self) -> Bottleneck:
        for name in self.names:
            run(["ip", "netns", "add", name])
            run(["ip", "-n", name, "link", "set", "lo", "up"])
        for end, address, port in ((self.names[0], self.NODE, "near"), (self.names[2], self.VIEWER, "far")):
            router, gateway = self.names[1], address + "0"
            for line in (
                f"-n {end} link add way gso_max_segs 1 type veth peer name {port} netns {router}",
                f"-n {end} address add {address}/24 dev way",
                f"-n {router} address add {gateway}/24 dev {port}",
                f"-n {end} link set way up",
                f"-n {router} link set {port} up",
                f"-n {end} route add default via {gateway}",
            ):
                run(["ip", *line.split()])
        run([*self.router, "sysctl", "-qw", "net.ipv4.ip_forward=1"])
        return self

    def __exit__(self, *_: object) -> None:
        for name in self.names:
            run(["ip", "netns", "delete", name])

    @contextlib.contextmanager
    def impaired(self, round_trip: float, loss: float) -> Iterator[None]:
        """Loses that share of what goes to the viewer, and holds what comes back for the whole round trip."""
        rule = f"oifname far numgen random mod 10000 < {round(10000 * loss)} drop"
        run([*self.router, "nft", f"table ip loss {{ chain way {{ type filter hook forward priority 0; {rule}; }}; }}"])
        if not round_trip:
            yield
            return
        delay_line = [*self.router, sys.executable, Path(__file__).with_name("delay_line.py"), round_trip]
        with process(delay_line, stdout=subprocess.PIPE) as child:
            assert child.stdout and child.stdout.readline()
            for line in ("link set late up", "route add default dev late table 7", "rule add iif far table 7"):
                run([*self.router, "ip", *line.split()])
            run([*self.router, "sysctl", "-qw", *(f"net.ipv4.conf.{way}.rp_filter=0" for way in ("all", "late"))])
            yield

    def set(self, rate: float, queue_ms: int = 200) -> None:
        """A rate of zero is an outage."""
        if rate:
            run(
                [
                    *self.router,
                    *f"tc qdisc replace dev far root tbf rate {rate:.0f}bit burst 16k latency {queue_ms}ms".split(),
                ]
            )
        run([*self.router, "sysctl", "-qw", f"net.ipv4.conf.near.forwarding={int(rate > 0)}"])


def pictures(stream: bytes, pid: int = 0x100) -> list[tuple[int, float]]:
    """Where each of a PID's PES packets begins, and its decoding time in seconds."""
    found = []
    for at in range(0, len(stream) - 187, 188):
        if stream[at + 1] == 0x40 | pid >> 8 and stream[at + 2] == pid & 255:
            pes = stream[at + (5 + stream[at + 4] if stream[at + 3] & 0x20 else 4) : at + 188]
            stamp = int.from_bytes(pes[14:19] if pes[7] & 0x40 else pes[9:14], "big")
            found.append((at, ((stamp >> 33 & 7) << 30 | (stamp >> 17 & 0x7FFF) << 15 | stamp >> 1 & 0x7FFF) / 90000))
    return found


def remuxed(clip: Path, into: Path, *options: object) -> float:
    """Copies a clip with its video on PID 0x100. Returns its rate."""
    run([*FFMPEG, *options, "-i", clip, "-map", "0:v:0", "-map", "0:a:0?", "-c", "copy", "-f", "mpegts", into])
    times = [time for _, time in pictures(into.read_bytes())]
    return 8 * into.stat().st_size / (statistics.median(b - a for a, b in zip(times, times[1:])) * len(times))


def plot(path: Path, panels: Sequence[tuple[str, dict[str, Points]]], columns: int, x_label: str) -> None:
    """Writes an SVG file with a chart for each panel. A name has the same colour in all of them."""
    colours = ["#1b6fd0", "#e0690b", "#23934f", "#8a8f98", "#a04cc9", "#c92a45", "#0e8f9c", "#8a6a1f"]
    names = list(dict.fromkeys(name for _, lines in panels for name in lines))
    width, height, rows = 900 // columns, 210, math.ceil(len(panels) / columns)
    parts = [f'<rect width="900" height="{rows * height + 56}" fill="white"/>']
    for at, name in enumerate(names):
        left = 44 + min(140, 850 // len(names)) * at
        parts.append(f'<text x="{left}" y="20" fill="{colours[at]}" font-weight="bold">\u2014 {name}</text>')
    for at, (title, lines) in enumerate(panels):
        left, top = at % columns * width + 44, at // columns * height + 56
        scales = []
        for axis, start, length in ((0, left, width - 64), (1, top + height - 50, 50 - height)):
            values = [point[axis] for points in lines.values() for point in points]
            span = max(values) - min(values)
            step = min(s for k in (1, 2, 5, 10) if (s := k * 10.0 ** math.floor(math.log10(span / 6))) >= span / 6)
            low, high = math.floor(min(values) / step), math.ceil(max(values) / step)
            scales.append((start, low * step, length / ((high - low) * step)))
            for tick in range(low, high + 1):
                place = start + length * (tick - low) / (high - low)
                if axis:
                    parts.append(f'<path d="M{left} {place:.0f}h{width - 64}" stroke="#e3e5e8"/>')
                x, y, anchor = (left - 6, place + 4, "end") if axis else (place, top + height - 34, "middle")
                parts.append(f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{tick * step:g}</text>')
        parts.append(f'<text x="{left}" y="{top - 8}" font-weight="bold">{title}</text>')
        for name, points in lines.items():
            spots = (",".join(f"{s + (v - low) * k:.1f}" for v, (s, low, k) in zip(point, scales)) for point in points)
            pen = f'fill="none" stroke="{colours[names.index(name)]}" stroke-width="1.6"'
            parts.append(f'<polyline points="{" ".join(spots)}" {pen}/>')
    parts.append(f'<text x="450" y="{rows * height + 46}" text-anchor="middle">{x_label}</text>')
    style = 'font-family="sans-serif" font-size="12" fill="#333"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 900 {rows * height + 56}" {style}>'
    path.write_text("\n".join([head, *parts, "</svg>\n"]))
