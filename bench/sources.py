#!/usr/bin/env python3
"""A camera, an HLS and an SRT channel behind a narrowing link; or the CPU that many cameras take, beside ffmpeg.

Needs root, MediaMTX, and Debian's ffmpeg, iproute2 and curl. The clip should be H.264.
"""

from __future__ import annotations

import contextlib
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from common import (
    FFMPEG,
    Bottleneck,
    Words,
    arguments,
    channel,
    cpu_seconds,
    daemon,
    megabytes,
    percentile,
    process,
    remuxed,
    run,
    table,
)
from link import CURL, Reception

# Seconds, and the link's rate over the stream's.
PROFILE = [(8, 2.0), (10, 0.5), (10, 0.25), (10, 2.0)]
PLAYER_BUFFER = 1.0
MEDIAMTX = """logLevel: error
rtmp: no
hls: no
webrtc: no
srt: no
rtspAddress: 127.0.0.1:8554
rtpAddress: 127.0.0.1:8000
rtcpAddress: 127.0.0.1:8001
rtspTransports: [udp, tcp]
paths: {all_others: }
"""
CAMERA = "rtsp://127.0.0.1:8554/camera"


@contextlib.contextmanager
def source(kind: str, clip: Path, prefix: Words, audio: str = "-c:a pcm_alaw -ar 8000 -ac 1") -> Iterator[str]:
    """Plays the clip as that kind of source, and gives its URL."""
    folder = Path(tempfile.mkdtemp(dir=clip.parent))
    playing = [*prefix, *FFMPEG, "-v", "fatal", "-re", "-i", clip, "-c", "copy"]
    with contextlib.ExitStack() as stack:
        if kind == "camera":
            (folder / "mediamtx.yml").write_text(MEDIAMTX)
            stack.enter_context(process([*prefix, "mediamtx"], cwd=folder))
            time.sleep(1)
            stack.enter_context(process([*playing, *audio.split(), "-rtsp_transport", "tcp", "-f", "rtsp", CAMERA]))
            yield CAMERA
        elif kind == "HLS":
            stack.enter_context(process([*playing, "-hls_time", 4, folder / "live.m3u8"]))
            server = [*prefix, sys.executable, "-m", "http.server", 8080, "-b", "127.0.0.1", "-d", folder]
            stack.enter_context(process(server, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
            time.sleep(14)
            yield "http://127.0.0.1:8080/live.m3u8"
        else:
            stack.enter_context(process([*playing, "-f", "mpegts", "srt://127.0.0.1:9000?mode=listener"]))
            yield "srt://127.0.0.1:9000"


def stalled(got: Reception) -> float:
    """The seconds for which a player stands still that starts with one second in hand."""
    delays = [delay for _, delay in got.delays()]
    return max(0.0, max(delays) - delays[0] - PLAYER_BUFFER)


def narrow(binary: Path, clip: Path, rate: float, kind: str, query: str) -> Words:
    got = Reception()
    with (
        Bottleneck() as link,
        source(kind, clip, link.node) as url,
        daemon(binary, f"max_lag = '60s'\n{channel('tv', url)}", link.NODE, link.node) as node,
    ):
        time.sleep(4)
        with process(
            [*link.viewer, *CURL, f"http://{node.host}:{node.port}/stream/tv{query}"], stdout=subprocess.PIPE
        ) as viewer:
            threading.Thread(target=got.read, args=(viewer, time.monotonic()), daemon=True).start()
            for seconds, share in PROFILE:
                link.set(rate * share)
                time.sleep(seconds)
    received = clip.with_name("received.ts")
    received.write_bytes(got.stream[: len(got.stream) // 188 * 188])
    decoding = [*FFMPEG, "-i", received, "-t", sum(seconds for seconds, _ in PROFILE) - 3, "-f", "null", "-"]
    complaints = subprocess.run(list(map(str, decoding)), capture_output=True).stderr.splitlines()
    delays = [delay for at, delay in got.delays() if at > PROFILE[0][0]]
    return [kind, "plain relay" if query else "adaptive", stalled(got), percentile(delays, 0.95), len(complaints)]


def cores(pid: int, seconds: float) -> float:
    before = cpu_seconds(pid)
    time.sleep(seconds)
    return (cpu_seconds(pid) - before) / seconds


def idle(binary: Path, clip: Path, count: int, transport: str) -> Words:
    """Nobody watches. The peer is one ffmpeg that makes the same transport stream of one camera."""
    channels = "".join(f"{channel(f'c{at}', CAMERA)}rtsp_transport = '{transport}'\n" for at in range(count))
    relay = [*FFMPEG, "-rtsp_transport", transport, "-i", CAMERA, "-c:v", "copy", "-c:a", "mp2", "-ar", 16000]
    with Bottleneck() as link, source("camera", clip, link.node):
        time.sleep(1)
        with daemon(binary, channels, prefix=link.node) as node:
            time.sleep(6)
            own, memory = cores(node.pid, 20), megabytes(node.pid)
            metrics = run([*link.node, *CURL, f"http://{node.host}:{node.port}/metrics"]).decode().splitlines()
        with process([*link.node, *relay, "-v", "fatal", "-f", "mpegts", "/dev/null"]) as peer:
            time.sleep(6)
            theirs, their_memory = cores(peer.pid, 20), megabytes(peer.pid)
    live = sum(line.startswith("avtd_source_up") and line.endswith(" 1") for line in metrics)
    return [transport, live, own, round(memory), count * theirs, round(count * their_memory)]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("clip", type=Path)
    parser.add_argument("--cameras", type=int, help="relay so many at 2 Mbit/s with G.711, to nobody, instead")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bare, clip = Path(scratch, "clip.h264"), Path(scratch, "clip.ts")
        # Coded once and then repeated whole, so that each repeat begins with its IDR picture.
        coding = "-c:v libx264 -preset veryfast -bf 0 -g 50 -b:v 2M -maxrate 2M -bufsize 2M -r 25 -an -t 4"
        run([*FFMPEG, "-i", args.clip, *coding.split(), bare])
        bare.write_bytes(bare.read_bytes() * 20)
        tone = ["-f", "lavfi", "-i", "sine=r=48000", "-t", 80, "-c:a", "aac", "-b:a", "48k"]
        run([*FFMPEG, "-r", 25, "-i", bare, *tone, "-c:v", "copy", clip])
        rate = remuxed(clip, Path(scratch, "measured.ts"))
        if args.cameras:
            heads = ["transport", "live", "avtd, cores", "MB", "an ffmpeg each, cores", "MB"]
            table(heads, [idle(args.bin, clip, args.cameras, transport) for transport in ("tcp", "udp")])
            return
        runs = [("camera", ""), ("HLS", ""), ("SRT", ""), ("SRT", "?adapt=false")]
        rows = [narrow(args.bin, clip, rate, kind, query) for kind, query in runs]
        table(["source", "sender", "stalled, s", "95th-percentile delay, s", "complaints"], rows)


if __name__ == "__main__":
    main()
