#!/usr/bin/env python3
"""What a capped viewer gains on the walkers of a fixed camera's clip, when their boxes come as Frigate's events.

The clip is sent live, and the events go through Mosquitto: `new` when a walker appears, `update` at an interval, and
`end` when it has gone, each late. The gain is in luma PSNR within every walker's box in every picture, against the
same cap with no events. `walkers.py` makes the boxes. Needs Debian's ffmpeg, mosquitto and mosquitto-clients.
"""

from __future__ import annotations

import json
import operator
import socket
import subprocess
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import walkers
from common import (
    FFMPEG,
    arguments,
    broker,
    channel,
    daemon,
    decibels,
    free_port,
    pictures,
    process,
    remuxed,
    run,
    table,
)

DETECT_WIDTH, DETECT_HEIGHT = 1280, 720


@dataclass
class Event:
    picture: int
    kind: str
    walker: int
    box: walkers.Box

    def json(self, frame_time: float) -> bytes:
        box = self.box
        corners = [
            box.left * DETECT_WIDTH,
            box.top * DETECT_HEIGHT,
            box.right * DETECT_WIDTH,
            box.bottom * DETECT_HEIGHT,
        ]
        after = {"id": f"walker-{self.walker}", "camera": "street", "label": "person", "false_positive": False}
        after |= {"box": [round(corner) for corner in corners], "frame_time": frame_time}
        return json.dumps({"type": self.kind, "after": after}).encode() + b"\n"


@dataclass
class Errors:
    """Mean squared, in luma."""

    walkers: float
    rest: float


def events(found: list[walkers.Walker], interval: int) -> list[Event]:
    """With an update every so many pictures."""
    all_events = []
    for number, walker in enumerate(found):
        told = None
        for picture, box in walker.boxes.items():
            if told is None or picture - told >= interval:
                all_events.append(Event(picture, "new" if told is None else "update", number, box))
                told = picture
        all_events.append(Event(picture + 1, "end", number, box))
    return all_events


def record(viewer: socket.socket, stream: bytearray) -> None:
    while chunk := viewer.recv(1 << 16):
        stream += chunk


def watch(binary: Path, clip: bytes, cap: float, told: list[Event], delay: float, level: int | None) -> bytes:
    """Returns what a viewer got."""
    starts, port, received = pictures(clip), free_port(), bytearray()
    period = starts[1][1] - starts[0][1]
    labels = "" if level is None else f"frigate_labels = {{ person = {level} }}\n"
    camera = channel("street", f"udp://127.0.0.1:{port}") + f"frigate_camera = 'street'\n{labels}"
    camera += f"frigate_size = '{DETECT_WIDTH}x{DETECT_HEIGHT}'\n"
    with (
        broker() as bus,
        daemon(binary, f"bus = '{bus.url}'\n{camera}") as node,
        process(
            ["mosquitto_pub", "-p", bus.port, "-t", "frigate/events", "-l"], stdin=subprocess.PIPE, bufsize=0
        ) as pub,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        assert pub.stdin
        viewer = node.watch(f"/stream/street?max_rate={cap:.0f}&adapt=false")
        threading.Thread(target=record, args=(viewer, received), daemon=True).start()
        time.sleep(1)
        began, waiting = time.time(), sorted(told, key=lambda event: event.picture)
        edges = [0, *(start for start, _ in starts[1:]), len(clip)]
        for number, (start, end) in enumerate(zip(edges, edges[1:])):
            time.sleep(max(began + number * period - time.time(), 0))
            for at in range(start, end, 7 * 188):
                sender.sendto(clip[at : min(at + 7 * 188, end)], ("127.0.0.1", port))
            while waiting and waiting[0].picture * period + delay <= number * period:
                event = waiting.pop(0)
                pub.stdin.write(event.json(began + event.picture * period))
        time.sleep(1)
    return bytes(received)


def errors(source: Path, received: Path, found: list[walkers.Walker]) -> Errors:
    size = run(
        ["ffprobe", "-v", "error", "-select_streams", "v", "-show_entries", "stream=width,height", "-of", "csv", source]
    )
    width, height = map(int, size.split()[0].strip(b",").split(b",")[-2:])
    graph = "[0]setpts=N,extractplanes=y[a];[1]setpts=N,extractplanes=y[b];[a][b]blend=all_mode=difference:shortest=1"
    difference = run([*FFMPEG, "-i", source, "-i", received, "-lavfi", graph, "-vsync", "0", "-f", "rawvideo", "-"])

    def squares(values: bytes) -> int:
        return sum(map(operator.mul, values, values))

    inside = bytearray()
    for picture in range(len(difference) // (width * height)):
        rows: dict[int, set[int]] = {}
        for box in (walker.boxes[picture] for walker in found if picture in walker.boxes):
            for row in range(max(round(box.top * height), 0), min(round(box.bottom * height), height)):
                columns = range(max(round(box.left * width), 0), min(round(box.right * width), width))
                rows.setdefault(row, set()).update(columns)
        for row, covered in rows.items():
            inside.extend(difference[(picture * height + row) * width + column] for column in covered)
    within = squares(bytes(inside))
    return Errors(within / len(inside), (squares(difference) - within) / (len(difference) - len(inside)))


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("clip", type=Path)
    parser.add_argument("--ratio", type=float, default=0.25)
    parser.add_argument("--delay", type=float, default=0.5, help="seconds")
    parser.add_argument("--intervals", type=float, nargs="+", default=[5, 1], help="seconds")
    parser.add_argument("--level", type=int, help="without it, the default")
    args = parser.parse_args()
    found = walkers.find(args.clip)
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        source, received = Path(scratch, "source.ts"), Path(scratch, "received.ts")
        cap = args.ratio * remuxed(args.clip, source)
        clip = source.read_bytes()
        period = pictures(clip)[1][1] - pictures(clip)[0][1]
        for interval in [None, *args.intervals]:
            told = events(found, round(interval / period)) if interval else []
            received.write_bytes(watch(args.bin, clip, cap, told, args.delay, args.level))
            error = errors(source, received, found)
            name = f"every {interval:g} s" if interval else "none"
            rows.append([name, len(told), decibels([error.walkers]), decibels([error.rest]), received.stat().st_size])
    print(f"{len(found)} walkers\n")
    table(["updates", "events", "the walkers, dB", "the rest, dB", "bytes"], rows)


if __name__ == "__main__":
    main()
