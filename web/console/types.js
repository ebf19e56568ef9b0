// What the daemon's API answers. /api/v1/openapi.json describes each field.

/**
 * @typedef {{id?: number, x0: number, y0: number, x1: number, y1: number, level: number, follow?: boolean}} Area
 * @typedef {{areas: Area[], ttl_ms?: number, detected?: Area[]}} AreaSet
 *
 * @typedef {{name: string, title: string, number: ?string, group: ?string, path: string, source: string, backup: ?string,
 *   programme: ?number, state: string, health: string, severity: string, cause: ?string, codec: ?string, width: ?number,
 *   height: ?number, adaptation: string, adaptation_reason: ?string, focusable: boolean, found_areas: Area[], rate: number,
 *   viewers: number, errors: Record<string, number>}} Channel
 * @typedef {Record<string, any>} ChannelTable A [[channel]] table, with `defined_by`.
 * @typedef {{pid: number, codec: string, scrambled: boolean}} ProbedStream
 * @typedef {{number: number, name?: ?string, streams: ProbedStream[]}} ProbedProgramme
 * @typedef {{rate: number, programmes: ProbedProgramme[], videos: {pid: number, width: number, height: number}[]}} Probe
 *
 * @typedef {{id: number, channel: string, account: ?string, peer: string, protocol: string, seconds: number, gets: string,
 *   detail: string, plays_recording: boolean, fetches_files: boolean, max_rate: ?number, source_rate: number,
 *   target_rate: ?number, rate: number, lag_seconds: number, timeouts: number, skips: number, bytes: number, budgets: string[],
 *   share: ?number, group: ?number}} Viewer
 * @typedef {{id: number, account: ?string, channel: string, peer: string, protocol: string, began: number, ended: number,
 *   bytes: number, shrunk_share: number, reason: string}} Session
 * @typedef {{name: string, expires: ?string, channels: ?string[], max_streams: ?number, max_rate: ?string, defined_by: string,
 *   streams: number, expired: boolean, token?: string}} Account
 *
 * @typedef {{client: string, is_up: boolean, error: ?string}} BusClient
 * @typedef {{version: string, run: string, channels: {total: number, broken: number, impaired: number},
 *   viewers: {total: number, stalled: number, rate: number}, overload_level: number, overload_step: string, refusal: ?string,
 *   bus: BusClient[], wants_viewer_token: boolean, public_url: ?string}} NodeStatus
 * @typedef {{name: string, url: string, this: boolean, version: string, state: string, load: number, cpu: number,
 *   viewers: number, max_viewers: ?number}} Member
 * @typedef {{name: string, rate: number, used: number, wanted: number, floors: number, streams: number,
 *   shrunk_streams: number}} Budget
 * @typedef {{channel: string, number: number, state: string, rate: number, source_rate: number}} MuxProgramme
 * @typedef {{name: string, path: string, state: string, error: ?string, rate: number, null_share: number, viewers: number,
 *   programmes: MuxProgramme[]}} Mux
 * @typedef {{viewer: number, rate: number, stream_rate: number, automatic: boolean}} DemoLink
 */

/**
 * A part of a long list, and how many there are in all.
 * @template T
 * @typedef {{items: T[], total: number}} Page
 */

export {};
