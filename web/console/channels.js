// The list of channels.

import { getPage } from "./api.js";
import { editChannel, newChannel } from "./channel-form.js";
import { element } from "./dom.js";
import { grouped, joined, rate } from "./format.js";
import { channelAddress, healthLabel, sourceAddress, streamFormat } from "./labels.js";
import { copyStreamUrl, showPlaylist } from "./links.js";
import { PagedList } from "./paged.js";
import { actionColumn, numberColumn, stateColumn, textColumn } from "./rows.js";
import { thumbnailColumn } from "./thumbnails.js";

/** @type {PagedList<import("./types.js").Channel>} */
const list = new PagedList({
  id: "channels",
  load: (query) => getPage("channels", query),
  keyOf: (channel) => channel.name,
  emptiness: "There are no channels yet. Add one, or give avtd a --config file.",
  columns: [
    thumbnailColumn,
    textColumn(
      (channel) => channel.title,
      ({ number, group, name, title }) => joined(number && `No. ${number}`, group, name !== title && name),
      (channel) => channelAddress(channel.name),
    ),
    stateColumn(healthLabel, (channel) => channel.cause),
    textColumn(sourceAddress, streamFormat),
    numberColumn("Rate", (channel) => (channel.rate > 0 ? rate(channel.rate) : "")),
    numberColumn("Viewers", (channel) => (channel.viewers > 0 ? grouped(channel.viewers) : "")),
    actionColumn((channel) => channel.title, {
      "Copy URL": (channel) => copyStreamUrl(channel),
      Settings: (channel) => editChannel(channel.name),
    }),
  ],
});

element("add-channel").onclick = newChannel;
element("playlist").onclick = showPlaylist;

/** @type {(filter: string, signal: AbortSignal) => void} */
export const openChannels = (filter, signal) => list.open(filter, signal);
