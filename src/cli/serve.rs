//! `avtd serve`: the daemon's life from its settings to its last signal.

use super::check::{inert, machine_warnings};
use super::log::Log;
use crate::http::{Scheme, Server};
use crate::node::Node;
use crate::settings::{Flags, Loaded, Settings};
use crate::state::{State, StateError};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use sd_notify::NotifyState;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing::{error, info, warn};

pub fn run(flags: Flags) -> Result<(), String> {
    let loaded = flags.load()?;
    in_runtime(async {
        Daemon::start(loaded, State::open).await?.run(Some(flags)).await;
        Ok(())
    })
}

pub fn in_runtime<T>(work: impl Future<Output = Result<T, String>>) -> Result<T, String> {
    let runtime = tokio::runtime::Runtime::new().map_err(|error| format!("cannot start: {error}"))?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_background();
    outcome
}

pub struct Daemon {
    pub node: Node,
    http: Arc<Server>,
    pub address: SocketAddr,
    /// As they were at the start.
    first: Settings,
    state: Arc<State>,
    log: Log,
    /// Hang-up, terminate and interrupt.
    signals: [Signal; 3],
}

fn warn_of(settings: &Settings, warnings: &[String]) {
    warnings.iter().chain(&machine_warnings(settings)).for_each(|warning| warn!("{}", inert(warning)));
}

impl Daemon {
    pub async fn start(
        Loaded { mut settings, warnings }: Loaded,
        open_state: fn(&Settings) -> Result<State, StateError>,
    ) -> Result<Self, String> {
        let log = Log::start(&settings)?;
        warn_of(&settings, &warnings);
        let makes_token = settings.admin_token.is_none();
        let state = open_state(&settings).map_err(|fault| fault.to_string())?;
        state.complete(&mut settings).map_err(|fault| fault.to_string())?;

        let listening = |kind| signal(kind).map_err(|error| format!("cannot take signals: {error}"));
        let signals = [
            listening(SignalKind::hangup())?,
            listening(SignalKind::terminate())?,
            listening(SignalKind::interrupt())?,
        ];
        if let Ok((_, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
            _ = setrlimit(Resource::RLIMIT_NOFILE, most, most);
        }
        // Sources open first, so that whoever finds the port open may start sending.
        let node = Node::start(settings.clone(), &state).await?;
        let http = Arc::new(node.http_server());
        let unusable = |error| format!("cannot listen on {}: {error}", *settings.listen);
        let listener = crate::net::listen(*settings.listen).map_err(unusable)?;
        let address = listener.local_addr().map_err(unusable)?;
        if let Some(wanted) = settings.rtsp_listen {
            let listener =
                crate::net::listen(*wanted).map_err(|error| format!("cannot listen on {}: {error}", *wanted))?;
            info!(rtsp = %listener.local_addr().unwrap_or(*wanted), "serving RTSP");
            tokio::spawn(crate::output::rtsp::serve(listener, node.channels.clone(), node.viewers.clone()));
        }
        if let Some(wanted) = settings.tls_listen {
            *http.tls.write() = settings.tls()?;
            let listener =
                crate::net::listen(*wanted).map_err(|error| format!("cannot listen on {}: {error}", *wanted))?;
            info!(tls = %listener.local_addr().unwrap_or(*wanted), "serving TLS");
            tokio::spawn(http.clone().serve(listener, Scheme::Https));
        }
        node.join_bus(address);
        tokio::spawn(http.clone().serve(listener, Scheme::Http));
        info!(%address, channels = settings.channels.len(), simd = codecs::mpeg2::dsp::kernels().name, "listening");
        if settings.channels.is_empty() && settings.udpxy_allow.is_empty() {
            warn!("there is nothing to serve; give --channel NAME=URL, or --config");
        }
        if makes_token {
            info!("admin routes and the console need a token; `avtd token` prints it");
        }
        _ = sd_notify::notify(&[NotifyState::Ready]);
        Ok(Self { node, http, address, first: settings, state: Arc::new(state), log, signals })
    }

    /// Returns once it has been told to stop, and has drained. Without flags it does not reload.
    pub async fn run(mut self, flags: Option<Flags>) {
        let watchdog = sd_notify::watchdog_enabled();
        let mut beats = tokio::time::interval(
            watchdog.map_or(Duration::from_secs(3600), |limit| (limit / 3).max(Duration::from_millis(1))),
        );
        loop {
            let [hangup, terminate, interrupt] = &mut self.signals;
            tokio::select! {
                _ = hangup.recv() => {
                    let Some(flags) = &flags else { break };
                    self.reload(flags.clone()).await;
                }
                // Going through a task shows that the runtime's threads are alive, not only this one.
                _ = beats.tick(), if watchdog.is_some() => drop(tokio::spawn(async { sd_notify::notify(&[NotifyState::Watchdog]) })),
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
            }
        }
        info!("stopping");
        _ = sd_notify::notify(&[NotifyState::Stopping]);
        self.node.drain().await;
    }

    async fn reload(&self, flags: Flags) {
        _ = NotifyState::monotonic_usec_now().and_then(|now| sd_notify::notify(&[NotifyState::Reloading, now]));
        let state = self.state.clone();
        let load = move || {
            let mut loaded = flags.load()?;
            let tls = loaded.settings.tls()?;
            state.complete(&mut loaded.settings).map_err(|fault| fault.to_string())?;
            Ok((tls, loaded))
        };
        let loaded = tokio::task::spawn_blocking(load).await.unwrap_or_else(|fault| Err(fault.to_string()));
        self.node.count_reload(loaded.is_ok());
        match loaded {
            Err(fault) => error!(fault, "the settings were not reloaded; the old ones stay in force"),
            Ok((tls, Loaded { settings, warnings })) => {
                warn_of(&settings, &warnings);
                if tls.is_some() {
                    *self.http.tls.write() = tls;
                }
                let Settings { listen, rtsp_listen, tls_listen, workers, log_format, .. } = self.first;
                let store = self.first.store.clone();
                let state = self.first.state.clone();
                let kept =
                    Settings { listen, rtsp_listen, tls_listen, workers, store, state, log_format, ..settings.clone() };
                if kept != settings {
                    warn!(
                        "listen, rtsp_listen, tls_listen, workers, store, state and log_format change only on a restart"
                    );
                }
                self.log.set_level(&kept);
                self.node.apply(kept).await;
                info!(channels = settings.channels.len(), "the settings were reloaded");
            }
        }
        _ = sd_notify::notify(&[NotifyState::Ready]);
    }
}
