#!/usr/bin/env python3
"""Headless Chromium on the player page, behind a link that steps down to a quarter of the stream's rate and back.

Needs root, and Debian's chromium-driver, ffmpeg, iproute2 and curl.
"""

from __future__ import annotations

import contextlib
import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from common import Bottleneck, Words, arguments, channel, daemon, process, remuxed, run, table

# Seconds, and the link's rate over the stream's.
PROFILE = [(6, 2.0), (8, 0.5), (8, 0.25), (8, 2.0)]
FLAGS = ["--headless=new", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-proxy-server"]
# The page jumps to the live edge in its first moments, and that wait is not for data.
SETTLING_MS = 2000
PROBE = f"""
window.seen = {{first: null, waits: [], looks: []}};
addEventListener('DOMContentLoaded', () => {{
  const video = document.querySelector('video');
  if (!video) return;
  video.requestVideoFrameCallback(() => seen.first = performance.now());
  const isSettled = () => seen.first && performance.now() > seen.first + {SETTLING_MS};
  video.addEventListener('waiting', () => seen.first && !video.seeking && seen.waits.push(performance.now()));
  setInterval(() => isSettled() && video.buffered.length && seen.looks.push({{
    time: performance.now() / 1000, shown: video.currentTime, end: video.buffered.end(video.buffered.length - 1)
  }}), 50);
}});
"""


class Driver:
    def __init__(self, prefix: Words) -> None:
        self.prefix = prefix
        self.url = "http://127.0.0.1:9515/session"

    def send(self, path: str, body: object, method: str = "POST") -> Any:
        request = ["curl", "-s", "--noproxy", "*", "-X", method, "-d", json.dumps(body), self.url + path]
        return json.loads(run([*self.prefix, *request]))["value"]


@contextlib.contextmanager
def chromium(prefix: Words) -> Iterator[Driver]:
    with process([*prefix, "chromedriver", "--port=9515"], stdout=subprocess.DEVNULL):
        time.sleep(1)
        driver = Driver(prefix)
        wanted = {"capabilities": {"alwaysMatch": {"goog:chromeOptions": {"args": FLAGS}}}}
        driver.url += "/" + driver.send("", wanted)["sessionId"]
        try:
            yield driver
        finally:
            driver.send("", {}, "DELETE")


def watch(binary: Path, clip: Path, scratch: Path) -> Words:
    rate = remuxed(clip, scratch / "measured.ts")
    with (
        Bottleneck() as link,
        daemon(binary, channel("tv", clip), link.NODE, link.node) as node,
        chromium(link.viewer) as driver,
    ):
        link.set(rate * PROFILE[0][1])
        script = {"cmd": "Page.addScriptToEvaluateOnNewDocument", "params": {"source": PROBE}}
        driver.send("/goog/cdp/execute", script)
        # As a viewer comes: by the list, in a browser that is running.
        driver.send("/url", {"url": f"http://{node.host}:{node.port}/watch"})
        time.sleep(2)
        driver.send("/url", {"url": f"http://{node.host}:{node.port}/watch/tv"})
        for seconds, share in PROFILE:
            link.set(rate * share)
            time.sleep(seconds)
        seen = driver.send("/execute/sync", {"script": "return seen", "args": []})
    # The soonest that any picture came marks the live edge.
    edge = max(look["end"] - look["time"] for look in seen["looks"])
    behind = max(look["time"] + edge - look["shown"] for look in seen["looks"])
    waits = ", ".join(f"{at / 1000:.1f}" for at in seen["waits"]) or "none"
    return [f"{clip.parent.name}/{clip.stem}", seen["first"] / 1000, waits, behind]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("clips", type=Path, nargs="+")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        rows = [watch(args.bin, clip, Path(scratch)) for clip in args.clips]
    table(["clip", "first picture, s", "waits for data, at s", "most behind the live edge, s"], rows)


if __name__ == "__main__":
    main()
