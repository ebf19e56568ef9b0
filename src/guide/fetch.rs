//! Asks for a guide or an image, within the reach of whoever named it.

use crate::net::{Answer, Clients, Failure, Web, WebOptions};
use crate::settings::{ChannelSettings, Settings};
use std::time::Duration;
use url::Url;

/// For each answer, and for a body's next bytes. Providers take a while to build a guide.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Resource {
    pub url: Url,
    /// The operator named it, so it may be anywhere. Any other must be at a public address, or on a source's own host.
    pub is_trusted: bool,
}

fn hosts(channel: &ChannelSettings) -> impl Iterator<Item = String> {
    channel.sources().filter_map(|source| Some(source.server()?.host().to_owned()))
}

impl Resource {
    /// All of it that a log may show.
    pub fn server(&self) -> String {
        self.url.origin().ascii_serialization()
    }

    pub async fn request(&self, settings: &Settings, clients: &Clients) -> Result<Answer, Failure> {
        let is_on_its_host = |own: &&ChannelSettings| hosts(own).any(|host| self.url.host_str() == Some(&host));
        // A provider that wants a certain player for its streams wants it for the rest too.
        let user_agent = settings.channels.iter().find(is_on_its_host).and_then(|own| own.user_agent.as_deref());
        let options = WebOptions {
            patience: PATIENCE,
            user_agent: user_agent.cloned(),
            allows_private_redirects: settings.allow_private_redirects,
            ..WebOptions::default()
        };
        let mut web = Web::new(&self.url, &options);
        web.clients = clients.clone();
        if !self.is_trusted && !settings.allow_private_redirects {
            web.inner_hosts = Some(settings.channels.iter().flat_map(hosts).collect());
        }
        web.get(&web.home.clone(), None).await
    }
}
