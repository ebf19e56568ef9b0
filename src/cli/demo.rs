//! `avtd demo`.

use super::print;
use super::serve::{Daemon, in_runtime};
use crate::channel::ViewerMode;
use crate::demo::SimulatedLink;
use crate::node::Node;
use crate::settings::{ChannelSettings, Flags, Text};
use crate::source::SourceUrl;
use crate::state::State;
use crate::viewer::ViewerOptions;
use anyhow::{Context, Result, anyhow};
use containers::Bitrate;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::time::Duration;

const CHANNEL: &str = "demo";
/// The characters in the bar that shows the link. Its whole length is twice the stream's rate.
const BAR: usize = 30;

#[derive(clap::Args)]
pub struct Arguments {
    /// Where to serve HTTP [default: 127.0.0.1:8040, or a free port if that is taken]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let mut loaded = Flags { listen: arguments.listen.clone(), ..Flags::default() }.load()?;
    if arguments.listen.is_none() && std::net::TcpListener::bind(*loaded.settings.listen).is_err() {
        loaded.settings.listen.0.set_port(0);
    }
    let stream = transrate::demo::stream()?;
    // A file in memory has no name to clean up.
    let in_memory = || {
        let mut file =
            std::fs::File::from(nix::sys::memfd::memfd_create(c"avtd-demo", nix::sys::memfd::MFdFlags::MFD_CLOEXEC)?);
        file.write_all(&stream).map(|()| file)
    };
    let file = in_memory().map_err(|error| anyhow!("cannot keep the demo's stream: {error}"))?;
    let source = SourceUrl::File(format!("/proc/self/fd/{}", file.as_raw_fd()).into());
    loaded.settings.channels =
        vec![ChannelSettings { title: Some(Text("Balloons".into())), ..ChannelSettings::new(CHANNEL, source) }];
    loaded.settings.log_level.0 = loaded.settings.log_level.min(tracing::Level::WARN);

    in_runtime(async {
        // Its token is printed, so it is one that ends with it.
        let daemon = Daemon::start(loaded, |_| Ok(State::default())).await?;
        let node = daemon.node.clone();
        let address = daemon.address;
        let channel = node.channels.configured(CHANNEL).context("the demo has no channel")?;
        let options = ViewerOptions {
            key: Some(CHANNEL.into()),
            pass: crate::viewer::Pass::Configured,
            ..ViewerOptions::default()
        };
        let feed = node.viewers.admit(channel, address, "simulated", options)?;
        let link = SimulatedLink::new(feed.viewer.id, Bitrate::of(stream.len(), transrate::demo::SECONDS));
        _ = node.demo.link.set(link);
        let settings = node.resources.settings();
        let token =
            settings.admin_token.iter().flat_map(|token| form_urlencoded::byte_serialize(token.reveal().as_bytes()));
        let token: String = token.collect();
        tokio::spawn(narrate(node.clone()));
        tokio::spawn(async move { node.demo.link.wait().carry(feed).await });
        print(
            format!(
                "Watch in a browser:                   http://{address}/watch/{CHANNEL}\n\
             Open in a player (mpv, VLC, ffplay):  http://{address}/stream/{CHANNEL}\n\
             The same, held to 1 Mbit/s:           http://{address}/stream/{CHANNEL}?max_rate=1M\n\
             The console, in a browser:            http://{address}/#token={token}\n\n\
             A built-in viewer watches through a simulated link that narrows and widens. Ctrl-C stops.\n\n"
            )
            .as_bytes(),
        )?;
        daemon.run(None).await;
        Ok(())
    })
}

/// Prints a line a second about the built-in viewer.
async fn narrate(node: Node) {
    let link = node.demo.link.wait();
    while let Some(viewer) = node.viewers.get(link.viewer) {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let status = viewer.status();
        let rate = link.rate();
        let cells = |rate: Bitrate| ((rate.0 / link.stream_rate.0 / 2.0 * BAR as f64).round() as usize).min(BAR);
        let bar = "#".repeat(cells(status.delivered.min(rate)))
            + &".".repeat(cells(rate) - cells(status.delivered.min(rate)));
        let mode = if status.mode == ViewerMode::Normal {
            "normal: the source, untouched"
        } else {
            "frugal: requantised to fit"
        };
        let line = format!(
            "link {:5.2} Mbit/s  sent {:5.2} Mbit/s  {bar:BAR$}  lag {:.2} s  {mode}\n",
            rate.0 / 1e6,
            status.delivered.0 / 1e6,
            status.lag
        );
        _ = tokio::task::spawn_blocking(move || print(line.as_bytes())).await;
    }
}
