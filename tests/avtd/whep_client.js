// A WHEP client, for a test to run in one of the node's pages. Each viewer reads the number off every picture that it shows.

window.viewers = {};

/** The eleven squares along the top of a numbered clip. */
function numberOf(video) {
  const context = new OffscreenCanvas(video.videoWidth, video.videoHeight).getContext("2d");
  context.drawImage(video, 0, 0);
  const isWhite = (bit) => context.getImageData(((bit + 0.5) * video.videoWidth) / 11, video.videoHeight / 9, 1, 1).data[1] > 128;
  return [...Array(11).keys()].filter(isWhite).reduce((sum, bit) => sum + 2 ** bit, 0);
}

async function count(viewer) {
  const report = await viewer.peer.getStats();
  for (const stats of report.values()) {
    if (stats.type === "inbound-rtp") viewer[stats.kind] = { ...stats, codec: report.get(stats.codecId)?.mimeType };
  }
}

/** Returns the answer's status. */
window.watch = async (name, path, kinds = ["video", "audio"]) => {
  const peer = new RTCPeerConnection();
  const element = Object.assign(document.createElement("video"), { autoplay: true, muted: true });
  const viewer = { peer, numbers: [], streams: new Set(), video: {}, audio: {} };
  window.viewers[name] = viewer;
  kinds.forEach((kind) => peer.addTransceiver(kind, { direction: "recvonly" }));
  peer.ontrack = ({ streams: [stream] }) => {
    viewer.streams.add(stream.id);
    element.srcObject = stream;
  };
  await peer.setLocalDescription();
  const answer = await fetch(path, { method: "POST", headers: { "Content-Type": "application/sdp" }, body: peer.localDescription.sdp });
  if (!answer.ok) return answer.status;
  viewer.session = new URL(answer.headers.get("Location"), answer.url).pathname;
  viewer.notice = answer.headers.get("Avtd-Notice");
  viewer.answer = await answer.text();
  await peer.setRemoteDescription({ type: "answer", sdp: viewer.answer });
  viewer.isClosed = () => peer.getReceivers()[0].transport.state === "closed";
  document.body.prepend(element);
  const look = () => {
    // At a stream's start, Chromium may draw black on a canvas whatever the picture is. That reads as 0.
    const number = numberOf(element);
    if (number > 0) viewer.numbers.push(number);
    element.requestVideoFrameCallback(look);
  };
  element.requestVideoFrameCallback(look);
  setInterval(() => count(viewer), 100);
  return answer.status;
};
