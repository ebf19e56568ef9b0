#!/usr/bin/env python3
"""Times what the console asks of a node with 20,000 channels, beside the whole list of them."""

from __future__ import annotations

import argparse
import socket
import statistics
import subprocess
import tempfile
import time
import urllib.request
from pathlib import Path

CHANNELS = 20_000
ROUNDS = 7
TOKEN = "console-benchmark"
STARTING_SECONDS = 60
WHOLE_LIST = "channels"
REQUESTS = [
    "status",
    "channels?sort=health&limit=25",
    "channels?sort=title&offset=19975&limit=25",
    "channels?sort=health&limit=25&q=tele+123",
    "channels?name=none",
]


def playlist() -> str:
    """Its channels open on demand, so nothing is ever fetched."""
    entries = (
        f'#EXTINF:-1 tvg-chno="{number}" group-title="Group {number % 50}",Télé {number}\n'
        f"http://127.0.0.1:9/{number}.ts\n"
        for number in range(1, CHANNELS + 1)
    )
    return "#EXTM3U\n" + "".join(entries)


def fetch(port: int, path: str) -> bytes:
    url = f"http://127.0.0.1:{port}/api/v1/{path}"
    request = urllib.request.Request(url, headers={"Authorization": f"Bearer {TOKEN}"})
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
        return bytes(answer.read())


def await_node(port: int) -> None:
    deadline = time.monotonic() + STARTING_SECONDS
    while True:
        try:
            fetch(port, "status")
            return
        except OSError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)


def median_seconds(port: int, path: str) -> float:
    times = []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        fetch(port, path)
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("avtd", type=Path, help="the binary")
    binary = parser.parse_args().avtd.resolve()
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "list.m3u").write_text(playlist(), encoding="utf-8")
        settings = {"LISTEN": f"127.0.0.1:{port}", "ADMIN_TOKEN": TOKEN, "PLAYLIST": f"{folder}/list.m3u"}
        environment = {f"AVTD_{key}": value for key, value in settings.items()} | {"XDG_STATE_HOME": folder}
        node = subprocess.Popen([binary, "serve"], env=environment, stderr=subprocess.DEVNULL)
        try:
            await_node(port)
            times = {path: median_seconds(port, path) for path in [WHOLE_LIST, *REQUESTS]}
            for path, seconds in times.items():
                share = seconds / times[WHOLE_LIST]
                print(f"{path:45} {1e3 * seconds:7.1f} ms {share:6.1%} {len(fetch(port, path)):9} bytes")
        finally:
            node.kill()
            node.wait()


if __name__ == "__main__":
    main()
