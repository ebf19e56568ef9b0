#!/usr/bin/env python3
"""What a viewer sees while its link steps down and back: the link's use, the picture, the delay, and stalls.

A second viewer beside the node gets the source, and ffmpeg compares the two. A missing picture repeats the last, and a
smaller one is scaled up. The player starts a second after its first picture has come, and stalls when one is later.
Each CASE is a clip, then any of `cc=bbr`, `queue=MS`, `rtt=MS`, `loss=SHARE`, `size=auto` and `adapt=false`, with
commas between. Needs root, and Debian's ffmpeg, iproute2, nftables and curl.
"""

from __future__ import annotations

import re
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from common import (
    FFMPEG,
    Bottleneck,
    Words,
    arguments,
    channel,
    daemon,
    decibels,
    percentile,
    pictures,
    process,
    remuxed,
    run,
    table,
)
from link import CURL, Reception

PLAYER_BUFFER = 1.0
# What is left of a link's rate after the headers of TCP, IP and Ethernet.
PAYLOAD_SHARE = 1448 / 1514


@dataclass
class Phase:
    seconds: float
    # The link's rate over the stream's.
    share: float
    is_judged: bool = False


PROFILES = {
    "step": [Phase(6, 2), Phase(12, 0.5, True), Phase(10, 0.25, True), Phase(14, 2)],
    "deep": [Phase(6, 2), Phase(4, 0.25), Phase(16, 0.12, True), Phase(12, 2)],
}


@dataclass
class Viewing:
    name: str
    rate: float
    source: Reception
    viewer: Reception


def watch(binary: Path, case: str, phases: list[Phase], scratch: Path) -> Viewing:
    path, *written = case.split(",")
    options = dict(option.split("=") for option in written)
    clip = Path(tempfile.mkdtemp(dir=scratch), "clip.ts")
    viewing = Viewing(", ".join([Path(path).stem, *written]), remuxed(Path(path), clip), Reception(), Reception())
    # A plain relay skips nothing.
    settings = "max_lag = '60s'\n" * ("adapt" in options) + f"congestion_control = '{options.get('cc', 'cubic')}'\n"
    query = "&".join(f"{name}={options[name]}" for name in ("size", "adapt") if name in options)
    queue_ms = int(options.get("queue", 200))
    with (
        Bottleneck() as link,
        link.impaired(float(options.get("rtt", 0)) / 1000, float(options.get("loss", 0))),
        daemon(binary, settings + channel("tv", clip), link.NODE, link.node) as node,
    ):
        url = f"http://{node.host}:{node.port}/stream/tv"
        link.set(viewing.rate * phases[0].share, queue_ms)
        with (
            process([*link.node, *CURL, f"{url}?adapt=false"], stdout=subprocess.PIPE) as beside,
            process([*link.viewer, *CURL, f"{url}?{query}"], stdout=subprocess.PIPE) as behind,
        ):
            due = time.monotonic()
            for reception, child in ((viewing.source, beside), (viewing.viewer, behind)):
                threading.Thread(target=reception.read, args=(child, due), daemon=True).start()
            for phase in phases:
                link.set(viewing.rate * phase.share, queue_ms)
                due += phase.seconds
                time.sleep(due - time.monotonic())
    return viewing


def whole_pictures(reception: Reception, into: Path) -> Path:
    into.write_bytes(reception.stream[: pictures(bytes(reception.stream))[-1][0]])
    return into


@dataclass
class Verdict:
    # Of each of the source's pictures, by its presentation time.
    errors: dict[float, float]
    complaints: int


def compare(source: Path, received: Path) -> Verdict:
    size = run(["ffprobe", *"-v fatal -select_streams v -show_entries stream=width,height -of csv=p=0".split(), source])
    # ffmpeg would stretch the range of a grey picture as it scaled it.
    scale = "scale={}:{},format=yuv420p,extractplanes=y".format(*size.decode().split()[0].split(",")[:2])
    raw = "-an -fps_mode passthrough -enc_time_base -1 -c:v rawvideo -f nut -".split()
    graph = "[0:v]format=yuv420p,extractplanes=y[source];[source][1:v]psnr,metadata=print:key=lavfi.psnr.mse.y:file=-"
    with (
        tempfile.TemporaryFile() as log,
        process(
            [*FFMPEG, "-copyts", "-i", received, "-vf", scale, *raw], stdout=subprocess.PIPE, stderr=log
        ) as decoder,
    ):
        words = [*FFMPEG, "-v", "fatal", "-copyts", "-i", source, "-i", "-", "-lavfi", graph, "-an", "-f", "null", "-"]
        text = subprocess.run(list(map(str, words)), stdin=decoder.stdout, stdout=subprocess.PIPE, check=True).stdout
        log.seek(0)
        found = re.findall(rb"pts_time:(\S+)\s+lavfi.psnr.mse.y=(\S+)", text)
        return Verdict({float(at): float(error) for at, error in found}, len(log.readlines()))


def judge(viewing: Viewing, phases: list[Phase], scratch: Path) -> Words:
    source = whole_pictures(viewing.source, scratch / "source.ts")
    verdict = compare(source, whole_pictures(viewing.viewer, scratch / "received.ts"))
    # From the run's clock to the stream's.
    lead = pictures(source.read_bytes())[-1][1] - viewing.source.times[-1]
    delays = viewing.viewer.delays()
    uses, qualities, judged_delays = [], [], []
    start = 0.0
    for phase in phases:
        end = start + phase.seconds
        if phase.is_judged:
            uses.append(viewing.viewer.rate(start, end) / (PAYLOAD_SHARE * phase.share * viewing.rate))
            qualities.append(decibels([error for at, error in verdict.errors.items() if start <= at - lead < end]))
            judged_delays += [delay for at, delay in delays if start <= at < end]
        start = end
    stalled = max(max(delay for _, delay in delays) - delays[0][1] - PLAYER_BUFFER, 0.0)
    picture = ", ".join(f"{quality:.1f}" for quality in qualities)
    return [viewing.name, f"{min(uses):.0%}", picture, percentile(judged_delays, 0.95), stalled, verdict.complaints]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("cases", nargs="+", metavar="CASE")
    parser.add_argument("--profile", choices=PROFILES, default="step")
    parser.add_argument("--at-once", type=int, default=1, help="cases that run side by side")
    args = parser.parse_args()
    phases = PROFILES[args.profile]
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(args.at_once) as pool:
        viewings = list(pool.map(lambda case: watch(args.bin, case, phases, Path(folder)), args.cases))
        rows = [judge(viewing, phases, Path(folder)) for viewing in viewings]
    shares = ", ".join(str(phase.share) for phase in phases if phase.is_judged)
    heads = ["case", "use of the narrow link", f"PSNR at {shares}", "95th-percentile delay, s", "stalled, s"]
    table([*heads, "decoder's complaints"], rows)


if __name__ == "__main__":
    main()
