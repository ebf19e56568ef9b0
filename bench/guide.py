#!/usr/bin/env python3
"""The memory that a provider's large guide takes to serve, with now and next for each of its channels.

It makes a guide, has a node fetch it, and then has several viewers take it at once. The peak is the kernel's record of
the node's resident memory. Beside it is the peak of xmllint, reading the same guide as a tree. It fails if the node
passes --limit.
"""

from __future__ import annotations

import functools
import http.server
import json
import os
import random
import re
import subprocess
import tempfile
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from common import Daemon, arguments, cpu_seconds, daemon, table

PROGRAMME_SECONDS = 1800
VIEWERS = 4
WORDS = "the news of a long day in Zürich with guests who cook, travel &amp; sing about weather and sport".split()


def xmltv_time(seconds: float) -> str:
    return time.strftime("%Y%m%d%H%M%S +0000", time.gmtime(seconds))


def make_guide(path: Path, size: float, channels: int, words: int) -> int:
    """Returns how many programmes it has. They are in the order of time, so each channel's lie all over the file."""
    dice = random.Random(1)
    start = time.time() - PROGRAMME_SECONDS / 2
    count = 0
    with path.open("w") as out:
        out.write("<tv>\n")
        for number in range(channels):
            out.write(f'<channel id="c{number}"><display-name>Channel {number}</display-name></channel>\n')
        while out.tell() < size:
            times = f'start="{xmltv_time(start)}" stop="{xmltv_time(start + PROGRAMME_SECONDS)}"'
            for number in range(channels):
                title = " ".join(dice.choices(WORDS, k=3))
                description = " ".join(dice.choices(WORDS, k=words))
                out.write(f'<programme {times} channel="c{number}"><title>{title}</title>')
                out.write(f"<desc>{description}</desc></programme>\n")
            count += channels
            start += PROGRAMME_SECONDS
        out.write("</tv>\n")
    return count


class Provider(http.server.SimpleHTTPRequestHandler):
    def log_message(self, format: str, *_: object) -> None:
        pass


def count_programmes(node: Daemon) -> int:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://{node.host}:{node.port}/xmltv.xml", timeout=600) as answer:
        return sum(line.startswith(b"<programme") for line in answer)


def peak_megabytes(pid: int) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


def xmllint_megabytes(guide: Path) -> float:
    reader = subprocess.Popen(["xmllint", "--noout", guide])
    return os.wait4(reader.pid, 0)[2].ru_maxrss * 1024 / 1e6


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--megabytes", type=float, default=100)
    parser.add_argument("--channels", type=int, default=2000)
    parser.add_argument("--words", type=int, default=60, help="in each description")
    parser.add_argument("--limit", type=float, default=300, help="in megabytes")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        guide, playlist = Path(folder, "guide.xml"), Path(folder, "channels.m3u")
        made = make_guide(guide, options.megabytes * 1e6, options.channels, options.words)
        provider = http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Provider, directory=folder))
        threading.Thread(target=provider.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{provider.server_port}"
        entries = (f'#EXTINF:-1 tvg-id="c{own}",Channel {own}\n{url}/{own}\n' for own in range(options.channels))
        playlist.write_text("#EXTM3U\n" + "".join(entries))
        with daemon(options.bin, f"playlist = '{playlist}'\nguide_url = '{url}/guide.xml'") as node:
            at_rest = peak_megabytes(node.pid)
            with ThreadPoolExecutor(VIEWERS) as viewers:
                served = list(viewers.map(count_programmes, [node] * VIEWERS))
            lineup = json.loads(node.ask("/api/v1/lineup"))
            peak, seconds = peak_megabytes(node.pid), cpu_seconds(node.pid)
        described = sum(bool(own["now"] and own["next"]) for own in lineup)
        table(
            ["guide, MB", "programmes", "node before, MB", "node's peak, MB", "xmllint's peak, MB", "node's CPU, s"],
            [[guide.stat().st_size / 1e6, made, at_rest, peak, xmllint_megabytes(guide), seconds]],
        )
    if served != [made] * VIEWERS or described != options.channels:
        raise SystemExit(f"{served} of {made} programmes were served, and {described} channels have now and next")
    if peak > options.limit:
        raise SystemExit(f"the peak is over {options.limit} MB")


if __name__ == "__main__":
    main()
