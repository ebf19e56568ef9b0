//! The pools of connections that requests go out on.

use crate::net::Failure;
use crate::net::reach::{OutOfReach, Reach};
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::{Client, redirect};
use std::error::Error;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::OnceCell;

/// The causes, without the URL.
pub(super) fn explained(error: reqwest::Error) -> Failure {
    let error = error.without_url();
    let causes = || std::iter::successors(Some(&error as &dyn Error), |&cause| cause.source());
    if causes().any(|cause| cause.is::<OutOfReach>()) {
        return OutOfReach.into();
    }
    Failure::passing(causes().map(ToString::to_string).collect::<Vec<_>>().join(": "))
}

struct PublicResolver;

impl Resolve for PublicResolver {
    fn resolve(&self, name: Name) -> Resolving {
        Box::pin(async move {
            let addresses = Reach::Public.filter(tokio::net::lookup_host((name.as_str(), 0)).await?)?;
            Ok(Box::new(addresses.into_iter()) as Addrs)
        })
    }
}

/// Each is built when it is first needed, with the patience of whoever needs it. Clones share them.
///
/// The two share no connections, since only one of them checks addresses.
#[derive(Clone, Default)]
pub struct Clients {
    free: Arc<OnceCell<Client>>,
    public: Arc<OnceCell<Client>>,
}

impl Clients {
    pub(super) async fn get(&self, reach: Reach, patience: Duration) -> Result<&Client, Failure> {
        let is_bounded = reach == Reach::Public;
        let builder = move || {
            // Enigma2 receivers, among others, know headers only with their usual capitals.
            let builder = Client::builder().http1_title_case_headers().no_proxy();
            let builder = builder.redirect(redirect::Policy::none()).connect_timeout(patience).read_timeout(patience);
            if is_bounded { builder.dns_resolver(PublicResolver) } else { builder }
        };
        let build = async || {
            _ = crate::net::tls::provider().install_default();
            // Loading the system's certificates takes a while, and plain HTTP must work where there are none.
            let building = tokio::task::spawn_blocking(move || {
                builder().build().or_else(|_| builder().tls_certs_only([]).build())
            });
            building.await.map_err(std::io::Error::from)?.map_err(explained)
        };
        if is_bounded { &self.public } else { &self.free }.get_or_try_init(build).await
    }
}
