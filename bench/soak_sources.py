"""A source of every kind for `soak.py`, each of which can be broken and brought back."""

from __future__ import annotations

import contextlib
import re
import signal
import socketserver
import subprocess
import sys
import threading
from dataclasses import dataclass, field
from pathlib import Path

from common import FFMPEG, Words, channel, find_mosquitto, run
from sources import MEDIAMTX

GROUP = "239.255.0.1:5010"
BUS_PORT, PEER_PORT, PEER_RTSP_PORT, TUNER_PORT = 1883, 8041, 8555, 8556
BUS = f"bus = 'mqtt://127.0.0.1:{BUS_PORT}'\nfleet = 'soak'\nfleet_secret = 'known to both nodes of the soak'\n"


@dataclass
class Feeder:
    """A program that the node depends on. It is started again whenever it has ended, unless it is broken."""

    words: Words
    folder: Path
    child: subprocess.Popen[bytes] | None = None
    broken_until: float = 0

    def tend(self, now: float) -> None:
        if now < self.broken_until:
            return
        if self.child and self.child.poll() is None:
            self.child.send_signal(signal.SIGCONT)
            return
        quiet = subprocess.DEVNULL
        words = list(map(str, self.words))
        self.child = subprocess.Popen(words, cwd=self.folder, stdin=quiet, stdout=quiet, stderr=quiet)

    def hang(self, until: float) -> None:
        self.broken_until = until
        if self.child:
            self.child.send_signal(signal.SIGSTOP)

    def kill(self, until: float = 0) -> None:
        self.broken_until = until
        if self.child:
            self.child.kill()
            self.child.wait()


@dataclass
class Clips:
    mpeg2: Path
    h264: Path
    hevc: Path

    @staticmethod
    def of(clip: Path, folder: Path) -> Clips:
        """Small ones, so that two cores can carry so many channels. The MPEG-2 one's timestamps wrap as it plays."""

        def coded(name: str, options: str) -> Path:
            inputs = ["-stream_loop", -1, "-i", clip, "-f", "lavfi", "-i", "sine=r=48000", "-map", "0:v:0", "-map", 1]
            run([*FFMPEG, *inputs, *f"-t 20 -s 352x288 -r 25 {options}".split(), folder / name])
            return folder / name

        return Clips(
            mpeg2=coded("mpeg2.ts", f"-c:v mpeg2video -b:v 1.2M -g 15 -bf 2 -output_ts_offset {2**33 / 90000 - 10}"),
            h264=coded("h264.ts", "-c:v libx264 -preset veryfast -b:v 700k -g 50 -c:a aac"),
            hevc=coded("hevc.ts", "-c:v libx265 -preset ultrafast -x265-params log-level=0 -b:v 500k -g 50 -c:a aac"),
        )


def playing(clip: Path, options: str) -> Words:
    return [*FFMPEG, "-re", "-stream_loop", -1, "-i", clip, "-c", "copy", *options.split()]


class Tuner(socketserver.ThreadingTCPServer):
    """As much of a SAT>IP tuner as one client needs."""

    daemon_threads = True
    allow_reuse_address = True

    def __init__(self, clip: Path) -> None:
        super().__init__(("127.0.0.1", TUNER_PORT), TunerDialogue)
        self.clip = clip
        self.lock = threading.Lock()
        self.sender = Feeder([], clip.parent)

    def obey(self, request: str) -> None:
        with self.lock:
            if request.startswith(("SETUP", "TEARDOWN")):
                self.sender.kill()
            if port := re.search(r"client_port=(\d+)", request):
                self.sender.words = playing(self.clip, f"-f rtp_mpegts rtp://127.0.0.1:{port[1]}")
            if request.startswith("PLAY"):
                self.sender.tend(0)


class TunerDialogue(socketserver.StreamRequestHandler):
    server: Tuner

    def handle(self) -> None:
        request = ""
        for line in self.rfile:
            request += line.decode()
            if line.strip():
                continue
            number = re.findall(r"(?i)cseq: *(\d+)", request)[0]
            status = "461 Unsupported Transport" if "RTP/AVP/TCP" in request else "200 OK"
            self.wfile.write(
                f"RTSP/1.0 {status}\r\nCSeq: {number}\r\nSession: 1\r\ncom.ses.streamID: 1\r\n\r\n".encode()
            )
            self.server.obey(request)
            request = ""


def push(url: str, max_rate: str) -> str:
    return f"[[channel.push]]\nurl = '{url}'\nmax_rate = '{max_rate}'\n"


def peer_settings(clips: Clips) -> str:
    """Of a second node, which feeds the first in avtd's own ways, takes its pushes, and shares its fleet."""
    return (
        f"listen = '127.0.0.1:{PEER_PORT}'\nrtsp_listen = '127.0.0.1:{PEER_RTSP_PORT}'\n{BUS}"
        + channel("file", clips.mpeg2)
        + push("rist://127.0.0.1:5030", "3M")
        + channel("h264", clips.h264)
        + push("layered://127.0.0.1:5040", "700k")
        + channel("pushed", "rtp://127.0.0.1:5050")
        + channel("layers", "layered://127.0.0.1:5060")
    )


@dataclass
class Sources:
    # The node's channels: each one's settings, by its name.
    channels: dict[str, str] = field(default_factory=dict)
    feeders: list[Feeder] = field(default_factory=list)


def start(binary: Path, clips: Clips, folder: Path, stack: contextlib.ExitStack) -> Sources:
    """The feeders start when they are first tended."""
    sources = Sources()

    def add(name: str, source: Path | str, settings: str = "") -> None:
        sources.channels[name] = channel(name, source) + settings

    def feed(words: Words) -> None:
        sources.feeders.append(Feeder(words, folder))
        stack.callback(sources.feeders[-1].kill)

    recorded = "timeshift = '2min'\n"
    on_demand = "on_demand = true\n"
    add("file", clips.mpeg2, recorded + push("rtp://127.0.0.1:5050", "900k") + push("udp://127.0.0.1:5070", "3M"))
    add("udp", "udp://@127.0.0.1:5000", f"backup = 'http://127.0.0.1:{PEER_PORT}/stream/file'\nauto_focus = 4\n")
    feed(playing(clips.mpeg2, "-f mpegts udp://127.0.0.1:5000?pkt_size=1316"))
    add("multicast", f"udp://@{GROUP}", recorded + "reverse = true\n")
    feed(playing(clips.h264, f"-f mpegts udp://{GROUP}?pkt_size=1316"))
    add("rtp", "rtp://127.0.0.1:5020", push("layered://127.0.0.1:5060", "800k"))
    feed(playing(clips.mpeg2, "-f rtp_mpegts rtp://127.0.0.1:5020"))
    add("srt-caller", "srt://127.0.0.1:9000?passphrase=0123456789")
    feed(playing(clips.h264, "-f mpegts srt://127.0.0.1:9000?mode=listener&passphrase=0123456789"))
    add("srt-listener", "srt://127.0.0.1:9001?mode=listener")
    feed(playing(clips.hevc, "-f mpegts srt://127.0.0.1:9001"))

    (folder / "mediamtx.yml").write_text(MEDIAMTX)
    feed(["mediamtx"])
    add("camera", "rtsp://127.0.0.1:8554/h264", recorded + "frigate_camera = 'door'\n")
    feed(playing(clips.h264, "-c:a pcm_alaw -ar 8000 -ac 1 -rtsp_transport tcp -f rtsp rtsp://127.0.0.1:8554/h264"))
    add("camera-udp", "rtsp://127.0.0.1:8554/hevc", "rtsp_transport = 'udp'\n")
    feed(playing(clips.hevc, "-c:a aac -rtsp_transport tcp -f rtsp rtsp://127.0.0.1:8554/hevc"))

    add("hls", "http://127.0.0.1:8080/live.m3u8")
    feed(playing(clips.h264, "-hls_time 2 -hls_flags delete_segments live.m3u8"))
    feed([sys.executable, "-m", "http.server", 8080, "-b", "127.0.0.1"])

    add("satip", f"satip://127.0.0.1:{TUNER_PORT}/?src=1&freq=11494&pol=h&msys=dvbs2&pids=all", on_demand)
    tuner = stack.enter_context(Tuner(clips.mpeg2))
    threading.Thread(target=tuner.serve_forever, daemon=True).start()
    stack.callback(tuner.sender.kill)
    stack.callback(tuner.shutdown)

    (folder / "peer.toml").write_text("state = 'peer-state'\n" + peer_settings(clips))
    feed([binary.resolve(), "serve", "--config", "peer.toml"])
    add("rist", "rist://127.0.0.1:5030")
    add("layered", "layered://127.0.0.1:5040")
    add("http", f"http://127.0.0.1:{PEER_PORT}/stream/h264", on_demand)
    add("rtsp", f"rtsp://127.0.0.1:{PEER_RTSP_PORT}/file", on_demand)
    feed([find_mosquitto(), "-p", BUS_PORT])
    return sources
