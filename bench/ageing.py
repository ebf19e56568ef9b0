#!/usr/bin/env python3
"""How sharp the walkers of a fixed camera's clip stay when its recording ages, beside x264 at the same size.

The clip is sent live to a node that records it while nobody watches, once for each way that areas can come: none, the
walkers' boxes posted ten times a second, and Frigate's events once a second, 0.5 s late. `walkers.py` makes the boxes.
A second node then finds each recording as a backlog, and ages it. Its CPU is all that the process took.

The peer is ffmpeg's x264 `veryfast` on one thread, from the same clip, at the CRF that gives as many bytes of video.
Its CPU is that of one run, decoding included. Both are judged against the clip. Needs Debian's ffmpeg, mosquitto and
mosquitto-clients.
"""

from __future__ import annotations

import json
import resource
import shutil
import socket
import statistics
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import frigate
import walkers
from common import (
    FFMPEG,
    IN_STEP,
    Words,
    arguments,
    broker,
    channel,
    cpu_seconds,
    daemon,
    decibels,
    errors_of,
    free_port,
    pictures,
    process,
    psnr_lines,
    remuxed,
    run,
    table,
)

WAYS = ["none", "posted", "detected"]
# In seconds.
POST_INTERVAL, EVENT_INTERVAL, EVENT_DELAY = 0.1, 1.0, 0.5
POSTED_LEVEL = 7
# The peer's size is sought to within this share.
TOLERANCE = 0.01


@dataclass
class Video:
    width: int
    height: int
    pictures: int
    size: int

    @staticmethod
    def of(clip: Path) -> Video:
        entries = ["-select_streams", "v:0", "-show_entries", "stream=width,height:packet=size"]
        found = json.loads(run(["ffprobe", "-v", "error", *entries, "-of", "json", clip]))
        sizes = [int(packet["size"]) for packet in found["packets"]]
        return Video(found["streams"][0]["width"], found["streams"][0]["height"], len(sizes), sum(sizes))


def posted_areas(found: list[walkers.Walker], picture: int) -> list[dict[str, float]]:
    boxes = (walker.boxes[picture] for walker in found if picture in walker.boxes)
    corners = ({"x0": box.left, "y0": box.top, "x1": box.right, "y1": box.bottom} for box in boxes)
    areas = [{name: 100 * min(max(edge, 0), 1) for name, edge in area.items()} for area in corners]
    return [area | {"level": POSTED_LEVEL} for area in areas if area["x0"] < area["x1"] and area["y0"] < area["y1"]]


def record(binary: Path, clip: bytes, found: list[walkers.Walker], store: Path) -> None:
    """Has a channel for each way."""
    starts, ports = pictures(clip), {way: free_port() for way in WAYS}
    period = starts[1][1] - starts[0][1]
    channels = "".join(channel(way, f"udp://127.0.0.1:{port}") for way, port in ports.items())
    channels += f"frigate_camera = 'street'\nfrigate_size = '{frigate.DETECT_WIDTH}x{frigate.DETECT_HEIGHT}'\n"
    events = sorted(frigate.events(found, round(EVENT_INTERVAL / period)), key=lambda event: event.picture)
    with (
        broker() as bus,
        daemon(binary, f"bus = '{bus.url}'\nstore = '{store}'\ntimeshift = '1h'\n{channels}") as node,
        process(
            ["mosquitto_pub", "-p", bus.port, "-t", "frigate/events", "-l"], stdin=subprocess.PIPE, bufsize=0
        ) as pub,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        assert pub.stdin
        time.sleep(1)
        began, edges = time.time(), [0, *(start for start, _ in starts[1:]), len(clip)]
        for number, (start, end) in enumerate(zip(edges, edges[1:])):
            time.sleep(max(began + number * period - time.time(), 0))
            if number % round(POST_INTERVAL / period) == 0:
                node.ask("/api/v1/channels/posted/focus", {"areas": posted_areas(found, number)})
            for at in range(start, end, 7 * 188):
                for port in ports.values():
                    sender.sendto(clip[at : min(at + 7 * 188, end)], ("127.0.0.1", port))
            while events and events[0].picture * period + EVENT_DELAY <= number * period:
                event = events.pop(0)
                pub.stdin.write(event.json(began + event.picture * period))
        # The last segment is closed once the source has been silent for a while, and is then old enough too.
        while list(store.glob("*/*-open-*")):
            time.sleep(0.2)


def age(binary: Path, store: Path, way: str, ratio: float, out: Path) -> float:
    """Returns the node's CPU seconds."""
    settings = f"store = '{store}'\ntimeshift = '1h'\nshrink_after = '10s'\nshrink_ratio = {ratio}\n"
    folder = store / f"channel-{way}"
    with daemon(binary, settings + channel(way, f"udp://127.0.0.1:{free_port()}")) as node:
        while list(folder.glob("*-[bc].ts")):
            time.sleep(0.05)
        spent = cpu_seconds(node.pid)
    out.write_bytes(b"".join(file.read_bytes() for file in sorted(folder.glob("*.ts"))))
    return spent


def x264(source: Path, size: int, tune: str | None, out: Path) -> float:
    """Returns the CPU seconds of the run that had that size."""
    low, high = 15.0, 45.0
    for _ in range(9):
        crf = (low + high) / 2
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        coding = ["-c:v", "libx264", "-preset", "veryfast", *(["-tune", tune] if tune else []), "-crf", f"{crf:.2f}"]
        run([*FFMPEG, "-threads", 1, "-i", source, "-an", "-fps_mode", "passthrough", *coding, "-threads", 1, out])
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        excess = Video.of(out).size / size
        if abs(excess - 1) < TOLERANCE:
            break
        low, high = (crf, high) if excess > 1 else (low, crf)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def write_mask(found: list[walkers.Walker], video: Video, out: Path) -> float:
    """Pictures that are white within the boxes, in all planes. Returns their share of all samples."""
    width, height, covered = video.width // 2, video.height // 2, 0
    with out.open("wb") as file:
        for picture in range(video.pictures):
            mask = bytearray(width * height)
            for area in posted_areas(found, picture):
                left, right = (round(area[edge] * width / 100) for edge in ("x0", "x1"))
                for row in range(round(area["y0"] * height / 100), round(area["y1"] * height / 100)):
                    mask[row * width + left : row * width + right] = b"\xff" * (right - left)
            covered += mask.count(255)
            file.write(mask)
    return covered / (width * height * video.pictures)


def judge(source: Path, shrunk: Path, video: Video, mask: Path, share: float) -> list[float]:
    """The PSNR of Y, Cb and Cr within the boxes, and then outside them."""
    mask_input: Words = ["-f", "rawvideo", "-pix_fmt", "gray", "-s", f"{video.width // 2}x{video.height // 2}"]
    in_step = "settb=1,setpts=N"
    graph = (
        f"[2:v]{in_step},split=3[y][u][v];[y]scale=iw*2:ih*2:flags=neighbor[Y];"
        "[Y][u][v]mergeplanes=0x001020:yuv420p,setsar=1[mask];"
        f"[0:v]{in_step},setsar=1,split[a][b];[1:v]{in_step},setsar=1[c];[a][c][mask]maskedmerge[m];[m][b]"
    )
    inside = psnr_lines(["-i", source, "-i", shrunk, *mask_input, "-i", mask], graph).decode()
    everywhere = psnr_lines(["-i", source, "-i", shrunk], IN_STEP).decode()
    within, whole = ([statistics.mean(errors_of(lines, plane)) for plane in "yuv"] for lines in (inside, everywhere))
    outside = [(total - part) / (1 - share) for total, part in zip(whole, within)]
    return [decibels([error]) for error in (*(part / share for part in within), *outside)]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("clip", type=Path)
    parser.add_argument("--ratio", type=float, default=0.25)
    parser.add_argument("--keep", type=Path, help="a folder for the clips that are compared")
    args = parser.parse_args()
    found = walkers.find(args.clip)
    rows: list[Words] = []
    with tempfile.TemporaryDirectory() as scratch:
        source, store, mask = (Path(scratch, name) for name in ("source.ts", "store", "mask"))
        remuxed(args.clip, source)
        video = Video.of(source)
        share = write_mask(found, video, mask)
        record(args.bin, source.read_bytes(), found, store)

        def report(name: str, out: Path, cpu: float) -> None:
            own = Video.of(out)
            if own.pictures != video.pictures:
                raise SystemExit(f"{name}: {own.pictures} pictures of {video.pictures}")
            rows.append([name, own.size, *judge(source, out, video, mask, share), cpu])

        for way in WAYS:
            out = Path(scratch, f"{way}.ts")
            cpu = age(args.bin, store, way, args.ratio, out)
            report(f"avtd, areas {way}, {out.stat().st_size / source.stat().st_size:.1%} of the size", out, cpu)
        size = max(Video.of(Path(scratch, f"{way}.ts")).size for way in WAYS)
        for tune in (None, "psnr"):
            out = Path(scratch, f"x264-{tune or 'plain'}.ts")
            report("x264 veryfast" + (f", tuned for {tune}" if tune else ""), out, x264(source, size, tune, out))
        if args.keep:
            shutil.copytree(scratch, args.keep, dirs_exist_ok=True)
    print(f"{len(found)} walkers, on {share:.1%} of the picture\n")
    planes = [f"{part} {plane}, dB" for part in ("walkers", "rest") for plane in ("Y", "Cb", "Cr")]
    table(["", "bytes of video", *planes, "CPU, s"], rows)


if __name__ == "__main__":
    main()
