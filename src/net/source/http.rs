//! Pulls a stream over HTTP or HTTPS.

use reqwest::redirect::Policy;
use std::error::Error;
use std::io;
use std::time::Duration;
use url::Url;

const MOST_REDIRECTS: usize = 8;

pub struct Pull {
    response: reqwest::Response,
    is_new: bool,
}

/// The causes, without the URL.
fn explained(error: reqwest::Error) -> io::Error {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn Error), |&cause| cause.source());
    io::Error::other(causes.map(ToString::to_string).collect::<Vec<_>>().join(": "))
}

impl Pull {
    /// A user and password in the URL go as basic authentication, and only to that server.
    pub async fn open(url: &Url, patience: Duration) -> io::Result<Self> {
        #[expect(deprecated, reason = "the other provider needs a long C build, for key exchanges that tuners lack")]
        let provider = rustls::crypto::ring::default_provider();
        _ = provider.install_default();
        let builder = move || {
            let builder = reqwest::Client::builder()
                .user_agent(concat!("avtd/", env!("CARGO_PKG_VERSION")))
                .no_proxy()
                .referer(false);
            builder.redirect(Policy::limited(MOST_REDIRECTS)).connect_timeout(patience).read_timeout(patience)
        };
        // Loading the system's certificates takes a while, and plain HTTP must work where there are none.
        let client =
            tokio::task::spawn_blocking(move || builder().build().or_else(|_| builder().tls_certs_only([]).build()));
        let response = client.await?.map_err(explained)?.get(url.clone()).send().await.map_err(explained)?;
        match response.status() {
            status if status.is_success() => Ok(Self { response, is_new: true }),
            status => Err(io::Error::other(format!("the server answered {status}"))),
        }
    }

    pub async fn read(&mut self, out: &mut Vec<u8>) -> io::Result<()> {
        let chunk =
            self.response.chunk().await.map_err(explained)?.ok_or(io::Error::other("the server ended the stream"))?;
        if std::mem::take(&mut self.is_new)
            && (chunk.starts_with(b"#EXTM3U") || chunk.starts_with(b"<!") || chunk.starts_with(b"<html"))
        {
            return Err(io::Error::other(
                "the server sent a page or a playlist, not a transport stream; HLS is not supported",
            ));
        }
        out.extend_from_slice(&chunk);
        Ok(())
    }
}
