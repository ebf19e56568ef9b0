#!/usr/bin/env python3
"""Measures constant-rate multiplexes.

quality: puts the clips in one multiplex with `transrate --mux-rate`, and judges that. Beside it, `transrate --ratio`
         holds each clip to an equal part of the same video bytes. The clips need sound, and about the same length.
live:    loops the clips as so many channels of a `[[mux]]`, on one core, and judges what its UDP push brings.

The judges are `cargo build --example conformance` (the crate dvb-conformance, and the tests' model of the buffers),
`tsreport` from tstools, and ffmpeg.
"""

from __future__ import annotations

import json
import re
import socket
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from common import (
    FFMPEG,
    IN_STEP,
    ROOT,
    Planes,
    arguments,
    channel,
    cpu_seconds,
    daemon,
    megabytes,
    percentile,
    plane_psnr,
    run,
    table,
)

WARM_UP_SECONDS = 4


@dataclass
class Video:
    bytes: int
    psnr: Planes


def video_bytes(path: Path) -> int:
    sizes = run(["ffprobe", "-v", "fatal", "-select_streams", "v", "-show_entries", "packet=size", "-of", "json", path])
    return sum(int(packet["size"]) for packet in json.loads(sizes)["packets"])


def measure(path: Path, source: Path) -> Video:
    return Video(video_bytes(path), plane_psnr(["-i", path, "-i", source], IN_STEP))


def least_lead_ms(path: Path, programme: int) -> float:
    """By tsreport: the least time from the start of any PES packet to its decoding."""
    report = run(["tsreport", "-buffering", "-prog", programme, path]).decode()
    return min(map(int, re.findall(r"PCR/(?:PTS,)?DTS:\s+Minimum difference was\s+(-?\d+)t", report) or ["0"])) / 90


def complaints(path: Path) -> int:
    words = [*FFMPEG, "-i", str(path), "-map", "0:v", "-map", "0:a?", "-f", "null", "-"]
    return len(subprocess.run(words, check=False, stderr=subprocess.PIPE).stderr.splitlines())


def judge(path: Path, rate: float, programmes: int, conformance: Path) -> None:
    verdict = json.loads(run([conformance, path, rate]))
    rows = [
        ["null packets, %", 100 * verdict["null_share"]],
        ["worst PCR error, ns", verdict["pcr_error_ns"]],
        ["longest PCR interval, ms", verdict["longest_pcr_interval_ms"]],
        ["TR 101 290 faults of priority 1 or 2", verdict["faults"] or "none"],
        ["buffer faults", verdict["buffer_faults"] or "none"],
        ["least lead of a whole picture, ms", verdict["least_lead_ms"]],
        ["least lead by tsreport, ms", min(least_lead_ms(path, number + 1) for number in range(programmes))],
    ]
    table([f"at {rate / 1e6:g} Mbit/s", "judged"], rows)


def quality(binary: Path, clips: list[Path], rate: float, conformance: Path, folder: Path) -> None:
    whole, shared, own = folder / "whole.ts", folder / "shared.ts", folder / "own.ts"
    inputs = [word for clip in clips for word in ("-i", clip)]
    maps = [word for at in range(len(clips)) for word in ("-map", f"{at}:v:0", "-map", f"{at}:a:0")]
    programmes = [word for at in range(len(clips)) for word in ("-program", f"st={2 * at}:st={2 * at + 1}")]
    run([*FFMPEG, "-v", "fatal", *inputs, *maps, "-c", "copy", *programmes, whole])
    run([binary, "transrate", whole, "-o", shared, "--mux-rate", rate])
    judge(shared, rate, len(clips), conformance)
    print(f"ffmpeg complains {complaints(shared)} times, and of the source {complaints(whole)} times.\n")

    together = []
    for at, clip in enumerate(clips):
        run([*FFMPEG, "-v", "fatal", "-i", shared, "-map", f"0:p:{at + 1}:v", "-c", "copy", own])
        together.append(measure(own, clip))
    share = sum(video.bytes for video in together) / len(clips)
    alone = []
    for clip in clips:
        run([binary, "transrate", clip, "-o", own, "--ratio", min(1, share / video_bytes(clip))])
        alone.append(measure(own, clip))
    rows = [
        [
            clip,
            *(
                cell
                for video in pair
                for cell in (video.bytes / 1e6, video.psnr.luma, video.psnr.colour, video.psnr.all)
            ),
        ]
        for clip, *pair in zip(["/".join(clip.parts[-2:]) for clip in clips], together, alone)
    ]
    table(["clip", "multiplex: MB", "Y", "Cb, Cr", "6:1:1", "equal shares: MB", "Y", "Cb, Cr", "6:1:1"], rows)
    gain = min(video.psnr.all for video in together) - min(video.psnr.all for video in alone)
    print(f"The worst programme gains {gain:.2f} dB.\n")


def live(
    binary: Path, clips: list[Path], count: int, rate: float, seconds: float, conformance: Path, folder: Path
) -> None:
    receiver = socket.socket(type=socket.SOCK_DGRAM)
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    receiver.bind(("127.0.0.1", 0))
    receiver.settimeout(10)
    names = [f"tv{at}" for at in range(count)]
    settings = f"[[mux]]\nname = 'all'\nrate = '{rate:.0f}'\nchannels = {names}\n"
    settings += f"[[mux.push]]\nurl = 'udp://127.0.0.1:{receiver.getsockname()[1]}'\n"
    settings += "".join(channel(name, clips[at % len(clips)]) for at, name in enumerate(names))
    with receiver, daemon(binary, settings, prefix=["taskset", "-c", "0"]) as node:
        receiver.recv(2048)
        warm = time.monotonic() + WARM_UP_SECONDS
        while time.monotonic() < warm:
            receiver.recv(2048)
        began, cpu = time.monotonic(), cpu_seconds(node.pid)
        stream, offsets = bytearray(), []
        while (now := time.monotonic()) < began + seconds:
            stream += receiver.recv(2048)
            offsets.append(time.monotonic() - began - 8 * len(stream) / rate)
        load = (cpu_seconds(node.pid) - cpu) / (now - began)
        (state,) = json.loads(node.ask("/api/v1/muxes"))
        jitter = [1e3 * (offset - min(offsets)) for offset in offsets]
        rows = [
            ["cores", load],
            ["memory, MB", megabytes(node.pid)],
            ["programmes shrinking", sum(own["state"] == "shrinking" for own in state["programmes"])],
            ["dropped pictures", sum(own["dropped_pictures"] for own in state["programmes"])],
            ["late packets", state["late_packets"]],
            ["datagrams' lateness at p99, ms", percentile(jitter, 0.99)],
            ["at worst, ms", max(jitter)],
        ]
    table([f"{count} programmes, live on one core", ""], rows)
    (folder / "live.ts").write_bytes(stream)
    judge(folder / "live.ts", rate, count, conformance)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("what", choices=["quality", "live"])
    parser.add_argument("clips", type=Path, nargs="+")
    parser.add_argument("--rate", type=float, required=True, help="of the multiplex, in Mbit/s")
    parser.add_argument("--channels", type=int, default=6)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--conformance", type=Path, default=ROOT / "target/debug/examples/conformance")
    options = parser.parse_args()
    rate = 1e6 * options.rate
    with tempfile.TemporaryDirectory() as folder:
        if options.what == "quality":
            quality(options.bin, options.clips, rate, options.conformance, Path(folder))
        else:
            live(options.bin, options.clips, options.channels, rate, options.seconds, options.conformance, Path(folder))


if __name__ == "__main__":
    main()
