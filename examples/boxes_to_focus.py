#!/usr/bin/env python3
"""Turns a detector's boxes into posts of focal areas.

Each line of standard input is one frame's boxes, in pixels, as JSON: [[left, top, right, bottom], ...]
"""

import argparse
import json
import os
import sys
import urllib.error
import urllib.request

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("url", help="like http://127.0.0.1:8040/api/v1/viewers/KEY/focus")
parser.add_argument("--size", required=True, help="of the frames that the detector sees, like 1280x720")
parser.add_argument("--level", type=int, default=6)
parser.add_argument("--ttl-ms", type=int, default=1000, help="the areas go after this long if the detector stops")
args = parser.parse_args()
size = [int(side) for side in args.size.split("x")]
token = os.environ.get("AVTD_ADMIN_TOKEN")  # Only a channel's route needs it.

for line in filter(str.strip, sys.stdin):
    boxes = [[min(max(100 * edge / side, 0), 100) for edge, side in zip(box, 2 * size)] for box in json.loads(line)]
    areas = [dict(x0=x0, y0=y0, x1=x1, y1=y1, level=args.level) for x0, y0, x1, y1 in boxes if x0 < x1 and y0 < y1]
    body = json.dumps({"areas": areas[:64], "ttl_ms": args.ttl_ms}).encode()
    request = urllib.request.Request(args.url, body, {"Authorization": f"Bearer {token}"} if token else {})
    try:
        urllib.request.urlopen(request, timeout=2).close()
    except urllib.error.HTTPError as refusal:
        print(json.load(refusal)["detail"], file=sys.stderr)
    except OSError as error:
        print(error, file=sys.stderr)
