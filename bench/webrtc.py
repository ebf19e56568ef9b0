#!/usr/bin/env python3
"""Chromium on WebRTC, from avtd and from MediaMTX: on a clean link, on one that steps down, and on one that loses
packets. Then what many viewers cost.

The clip is coded as a camera would, with a GOP of 10 s and a number on each picture. Both servers get it by UDP, each
picture at a known time. The browser reads the number of every picture that it shows.

Needs root, mediamtx, and Debian's chromium-driver, ffmpeg, iproute2, nftables and curl.
"""

from __future__ import annotations

import contextlib
import json
import socket
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from browser import chromium
from common import (
    ADMIN_TOKEN,
    FFMPEG,
    Bottleneck,
    Words,
    arguments,
    channel,
    cpu_seconds,
    daemon,
    leave_the_network,
    mediamtx,
    megabytes,
    percentile,
    pictures,
    process,
    run,
    table,
)

PICTURES_PER_SECOND = 25
CLIP_SECONDS = 70
SOURCE_PORT = 5000
DATAGRAM_BYTES = 7 * 188
# The viewer comes so late in the first GOP.
JOINING_SECONDS = 9.0
# A browser's buffer takes so long to find its size, and a phase's rate is taken from so long after its start.
SETTLING_SECONDS = 2.0
PROBE = """
window.seen = {asked: Date.now() / 1000, shown: [], received: []};
const [peer, video] = [new RTCPeerConnection(), document.createElement('video')];
for (const kind of ['video', 'audio']) {
  peer.addTransceiver(kind, {direction: 'recvonly'}).receiver.jitterBufferTarget = 0;
}
peer.ontrack = ({streams}) => video.srcObject = streams[0];
document.body.replaceChildren(Object.assign(video, {autoplay: true, muted: true, width: 320}));
const strip = new OffscreenCanvas(11, 1).getContext('2d', {willReadFrequently: true});
const look = (_, {expectedDisplayTime}) => {
  strip.drawImage(video, 0, 4, video.videoWidth / 2, 1, 0, 0, 11, 1);
  const {data} = strip.getImageData(0, 0, 11, 1);
  const number = [...Array(11).keys()].reduce((sum, bit) => sum + (data[4 * bit + 1] > 128) * 2 ** bit, 0);
  if (number) seen.shown.push([(performance.timeOrigin + expectedDisplayTime) / 1000, number]);
  video.requestVideoFrameCallback(look);
};
video.requestVideoFrameCallback(look);
await peer.setLocalDescription();
const offer = {method: 'POST', headers: {'Content-Type': 'application/sdp'}, body: peer.localDescription.sdp};
const answer = await fetch(arguments[0], offer);
await peer.setRemoteDescription({type: 'answer', sdp: await answer.text()});
setInterval(async () => (await peer.getStats()).forEach((stats) => {
  if (stats.type !== 'transport') return;
  // With the headers of Ethernet, IP and UDP, as the link counts them.
  seen.received.push([stats.timestamp / 1000, stats.bytesReceived + 42 * stats.packetsReceived]);
}), 500);
"""
MODE = f"""
const answer = await fetch('/api/v1/viewers', {{headers: {{Authorization: 'Bearer {ADMIN_TOKEN}'}}}});
return (await answer.json())[0].mode;
"""


@dataclass
class Phase:
    seconds: float
    # The link's rate over the stream's.
    share: float


@dataclass
class Case:
    phases: list[Phase]
    round_trip: float = 0.0
    loss: float = 0.0


CASES = {
    "clean": Case([Phase(20, 40.0)]),
    "step": Case([Phase(6, 2.0), Phase(12, 0.5), Phase(12, 0.25), Phase(24, 2.0)], round_trip=0.02),
    "3% loss": Case([Phase(30, 4.0)], round_trip=0.04, loss=0.03),
}


def code_as_camera(clip: Path, into: Path, rate: float, has_sound: bool, size: str) -> None:
    half_width = int(size.split("x")[0]) // 2
    digits = f"nullsrc=s=12x2:r={PICTURES_PER_SECOND},geq=lum=16+219*gt(bitand(N\\,pow(2\\,X))\\,0):cb=128:cr=128"
    graph = (
        f"[0:v]yadif,fps={PICTURES_PER_SECOND},scale={size}[picture];"
        f"{digits},scale={half_width * 12 // 11}:32:flags=neighbor,crop={half_width}:32:0:0[number];"
        "[picture][number]overlay"
    )
    inputs = ["-stream_loop", -1, "-i", clip, *(["-f", "lavfi", "-i", "sine=r=48000"] if has_sound else [])]
    coding = f"-c:v libx264 -preset veryfast -tune zerolatency -g 250 -sc_threshold 0 -b:v {rate} -maxrate {rate}"
    sound = "-map 1:a -c:a aac -b:a 64k -pes_payload_size 0" if has_sound else "-an"
    options = f"{coding} -bufsize {rate / 2} {sound} -t {CLIP_SECONDS} -omit_video_pes_length 0 -f mpegts"
    run([*FFMPEG, *inputs, "-filter_complex", graph + "[out]", "-map", "[out]", *options.split(), into])


def send(clip: Path, began: float) -> None:
    """Each picture goes at once, at its time."""
    stream = clip.read_bytes()
    starts = [0, *(offset for offset, _ in pictures(stream)[1:]), len(stream)]
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for number, (start, end) in enumerate(zip(starts, starts[1:])):
            time.sleep(max(0.0, began + number / PICTURES_PER_SECOND - time.time()))
            for at in range(start, end, DATAGRAM_BYTES):
                sender.sendto(stream[at : min(end, at + DATAGRAM_BYTES)], ("127.0.0.1", SOURCE_PORT))


@contextlib.contextmanager
def source(clip: Path, prefix: Words) -> Iterator[float]:
    """Gives the time of its first picture."""
    began = time.time() + 1
    with process([*prefix, sys.executable, __file__, "send", clip, began]):
        yield began


@dataclass
class Server:
    page: str
    whep: str


@contextlib.contextmanager
def server(name: str, binary: Path, link: Bottleneck) -> Iterator[Server]:
    if name == "avtd":
        with daemon(binary, channel("tv", f"udp://127.0.0.1:{SOURCE_PORT}"), link.NODE, link.node) as node:
            yield Server(f"http://{node.host}:{node.port}/watch", "/whep/tv")
    else:
        paths = {"tv": {"source": f"udp+mpegts://127.0.0.1:{SOURCE_PORT}"}}
        with mediamtx({"webrtc": True, "udpReadBufferSize": 0, "paths": paths}, link.node):
            yield Server(f"http://{link.NODE}:8889/none/", "/tv/whep")


def link_use(received: list[list[float]], start: float, end: float, rate: float) -> float:
    (first_at, first), *_, (last_at, last) = (each for each in received if start + SETTLING_SECONDS <= each[0] <= end)
    return 8 * (last - first) / (last_at - first_at) / rate


def watch(name: str, binary: Path, clip: Path, case: Case) -> Words:
    rate = 8 * clip.stat().st_size / CLIP_SECONDS
    with (
        Bottleneck() as link,
        link.impaired(case.round_trip, case.loss),
        server(name, binary, link) as serving,
        chromium(link.viewer) as driver,
        source(clip, link.node) as began,
    ):
        link.set(rate * case.phases[0].share)
        driver.send("/url", {"url": serving.page})
        time.sleep(began + JOINING_SECONDS - time.time())
        driver.send("/execute/sync", {"script": PROBE, "args": [serving.whep]})
        narrow = []
        for phase in case.phases:
            link.set(rate * phase.share)
            if phase.share < 1:
                narrow.append((time.time(), time.time() + phase.seconds, rate * phase.share))
            time.sleep(phase.seconds)
        ended = time.time()
        seen = driver.send("/execute/sync", {"script": "return seen", "args": []})
        mode = driver.send("/execute/sync", {"script": MODE, "args": []}) if name == "avtd" else "normal"
    first_at = seen["shown"][0][0]
    settled = [(at, number) for at, number in seen["shown"] if at > first_at + SETTLING_SECONDS]
    delays = [at - began - number / PICTURES_PER_SECOND for at, number in settled]
    moments = [*(at for at, _ in seen["shown"]), ended]
    uses = " and ".join(f"{100 * link_use(seen['received'], *phase):.0f}%" for phase in narrow)
    return [
        first_at - seen["asked"],
        round(1000 * statistics.median(delays)),
        round(1000 * percentile(delays, 0.95)),
        max(after - before for before, after in zip(moments, moments[1:])),
        len(seen["shown"]) / (ended - first_at),
        uses,
        "yes" if mode == "normal" else "no",
    ]


def crowd(binary: Path, clip: Path, count: int) -> Words:
    """MediaMTX is the viewers."""
    leave_the_network()
    with daemon(binary, channel("tv", clip)) as node:
        paths = {str(viewer): {"source": f"whep://{node.host}:{node.port}/whep/tv"} for viewer in range(count)}
        with mediamtx({"paths": paths}):
            time.sleep(22)
            began, spent, sent = time.monotonic(), cpu_seconds(node.pid), node.metric("avtd_bytes_out_total")
            time.sleep(20)
            seconds = time.monotonic() - began
            untouched = sum(viewer["mode"] == "normal" for viewer in json.loads(node.ask("/api/v1/viewers")))
            rate = 8 * (node.metric("avtd_bytes_out_total") - sent) / seconds / 1e6
            return [untouched, rate, (cpu_seconds(node.pid) - spent) / seconds, round(megabytes(node.pid))]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("clip", type=Path)
    parser.add_argument("--rate", type=float, default=2e6, help="of the camera, in bit/s")
    parser.add_argument("--size", default="704x576", help="of the camera")
    parser.add_argument("--sound", action="store_true", help="with AAC, which MediaMTX leaves out")
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument("--servers", nargs="+", choices=["avtd", "MediaMTX"], default=["avtd", "MediaMTX"])
    parser.add_argument("--crowd", type=int, default=100, help="so many viewers")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        clip = Path(scratch, "camera.ts")
        code_as_camera(args.clip, clip, args.rate, args.sound, args.size)
        rows = [[case, name, *watch(name, args.bin, clip, CASES[case])] for case in args.cases for name in args.servers]
        heads = ["first picture, s", "median delay, ms", "p95, ms", "longest freeze, s", "pictures a second"]
        table(["link", "server", *heads, "of the narrow link", "ends untouched"], rows)
        if args.crowd:
            table(["untouched viewers", "Mbit/s", "cores", "MB"], [crowd(args.bin, clip, args.crowd)])


if __name__ == "__main__":
    if sys.argv[1:2] == ["send"]:
        send(Path(sys.argv[2]), float(sys.argv[3]))
    else:
        main()
