//! Reads the node's SRT port, and gives each caller a task.

use super::admission::{Admission, Admitted, Judged};
use super::port::{Port, PortShare};
use super::refusals::Refusals;
use super::sending;
use crate::net::server_socket::{Datagram, ServerSocket};
use crate::net::srt::Session;
use crate::resources::Client;
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::Instant;
use tracing::debug;
use transport::srt::{Call, Heard, LARGEST_DATAGRAM, Listener, destination_of};

/// Datagrams that may wait for a connection's task: a publisher's large key picture, or a second of a viewer's reports.
const PUBLISHER_INBOX: usize = 2048;
const VIEWER_INBOX: usize = 256;

struct Server {
    admission: Admission,
    refusals: Mutex<Refusals>,
}

pub async fn serve(socket: ServerSocket, admission: Admission) {
    let port = Arc::new(Port::new(socket));
    let listener = Listener::new(Instant::now());
    let server = Arc::new(Server { admission, refusals: Mutex::new(Refusals::new(Instant::now())) });
    loop {
        let Datagram { path, bytes } = port.socket.receive::<LARGEST_DATAGRAM>().await;
        if let Some(id) = destination_of(&bytes) {
            port.deliver(path.peer(), id, bytes);
            continue;
        }
        match listener.hear(Instant::now(), &bytes, path.peer()) {
            None => {}
            Some(Heard::Answer(answer)) => port.socket.send(path, &answer),
            Some(Heard::Call(call)) => {
                let Some(share) = port.claim(path, &call, bytes) else { continue };
                if server.refusals.lock().try_call(Instant::now(), Client::at(path.peer().ip())) {
                    tokio::spawn(server.clone().answer(call, share));
                } else {
                    server.admission.gate.count_failed_handshake();
                }
            }
        }
    }
}

impl Server {
    async fn answer(self: Arc<Self>, call: Call, mut share: PortShare) {
        let peer = share.peer();
        let Judged { verified, admitted, seat: _seat } = match self.admission.judge(&call, peer).await {
            Ok(judged) => judged,
            Err(rejection) => {
                debug!(%peer, %rejection, "an SRT caller was refused");
                return share.send(&call.refusal(rejection));
            }
        };
        self.refusals.lock().note_admitted(Client::at(peer.ip()));
        let agreement = call.accept(verified, Instant::now());
        match admitted {
            Admitted::Publisher(publication) => {
                let wire = share.connect(agreement.socket_id(), PUBLISHER_INBOX);
                crate::source::srt::serve_publisher(Session::open(agreement, wire), publication).await;
            }
            Admitted::Viewer { channel, options } => {
                let wire = share.connect(agreement.socket_id(), VIEWER_INBOX);
                let session = Session::open(agreement, wire);
                if let Err(error) = sending::send(&session, &self.admission.viewers, &channel, options).await {
                    debug!(%peer, %error, "an SRT viewer's connection ended");
                }
            }
        }
    }
}
