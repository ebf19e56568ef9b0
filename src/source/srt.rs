//! Streams that come by SRT: from a listener that we call, from a caller to a source's own port, and from a publisher.

use super::publishing::Publication;
use super::{Chunk, PacketLosses, Source};
use crate::net::server_socket::{Datagram, ServerSocket};
use crate::net::srt::{CallError, Session, Wire};
use crate::net::{Failure, SrtUrl};
use futures_util::future::BoxFuture;
use std::sync::Arc;
use std::time::{Duration, Instant};
use subtle::ConstantTimeEq;
use tokio::time::{sleep, timeout};
use transport::srt::{Call, Heard, LARGEST_DATAGRAM, Listener, Receiver, Reception, Rejection, StreamId, Verified};

/// Datagrams are gathered for this long, which spares most wake-ups.
const GATHERING: Duration = Duration::from_millis(2);
const SIGN_OF_LIFE: Duration = Duration::from_millis(250);
const HELD_BACK_TICK: Duration = Duration::from_millis(10);
/// A source's own port rests for this long after a refusal, which may have cost the derivation of a key.
const REST_AFTER_REFUSAL: Duration = Duration::from_millis(10);

pub async fn open(url: &SrtUrl, patience: Duration) -> Result<Box<dyn Source>, Failure> {
    if let Some(address) = url.listens_on() {
        return Ok(Box::new(ListeningSource {
            socket: Arc::new(ServerSocket::open(address)?),
            listener: Listener::new(Instant::now()),
            url: url.clone(),
            patience,
            caller: None,
        }));
    }
    match Session::call(url, patience).await {
        Ok(session) => Ok(Box::new(SrtSource { session, patience })),
        Err(error @ CallError::Refused(_)) => Err(Failure::refused(error)),
        Err(error) => Err(Failure::passing(error)),
    }
}

/// Returns when either side has ended it.
pub async fn serve_publisher(session: Session<Receiver>, publication: Publication) {
    let failure = loop {
        let chunk = tokio::select! {
            chunk = receive(&session) => chunk,
            () = publication.ended() => return,
        };
        let chunk = match chunk {
            Ok(chunk) => chunk,
            Err(failure) => break failure,
        };
        publication.note_sign_of_life();
        tokio::select! {
            biased;
            sent = publication.send(chunk) => if sent.is_err() { return },
            () = keep_alive(&session) => {}
        }
    };
    publication.fail(failure);
}

/// While a publisher is held back, its packets gather here until its window closes. Never returns.
async fn keep_alive(session: &Session<Receiver>) {
    loop {
        sleep(HELD_BACK_TICK).await;
        _ = session.exchange();
    }
}

/// Waits for the stream's next bytes. Those that are held when the connection ends come before its failure. Under a long
/// latency it gives an empty chunk now and then, to show that packets are coming.
async fn receive(session: &Session<Receiver>) -> Result<Chunk, Failure> {
    let began = Instant::now();
    loop {
        let due = session.exchange();
        let Reception { bytes, lost, repaired } = {
            let receiver = &mut session.connection.lock().flow;
            if due.is_ok() { receiver.take(Instant::now()) } else { receiver.take_rest() }
        };
        let is_holding = session.connection.lock().flow.is_holding();
        if !bytes.is_empty() || (is_holding && began.elapsed() > SIGN_OF_LIFE) {
            return Ok(Chunk { bytes, losses: PacketLosses { lost, repaired, kernel_drops: 0 }, ..Chunk::default() });
        }
        let due = due.map_err(Failure::passing)?;
        sleep(GATHERING).await;
        session.wait(if is_holding { due.min(began + SIGN_OF_LIFE) } else { due }).await;
    }
}

struct SrtSource {
    session: Session<Receiver>,
    patience: Duration,
}

impl Source for SrtSource {
    fn read(&mut self) -> BoxFuture<'_, Result<Chunk, Failure>> {
        Box::pin(async {
            let chunk = timeout(self.patience, receive(&self.session)).await;
            chunk.map_err(|_| Failure::passing("the SRT peer sends nothing that can be read"))?
        })
    }
}

/// It takes one caller.
struct ListeningSource {
    socket: Arc<ServerSocket>,
    listener: Listener,
    url: SrtUrl,
    patience: Duration,
    caller: Option<SrtSource>,
}

impl ListeningSource {
    fn vet(&self, call: &Call) -> Result<Verified, Rejection> {
        match &self.url.stream_id {
            Some(own) if !is_same_stream(own, call.stream_id()) => Err(Rejection::UnknownStreamId),
            _ => call.verify(&self.url.options()),
        }
    }

    /// Fails if the next caller is refused.
    async fn accept(&self) -> Result<Session<Receiver>, Rejection> {
        loop {
            let Datagram { path, bytes } = self.socket.receive::<LARGEST_DATAGRAM>().await;
            match self.listener.hear(Instant::now(), &bytes, path.peer()) {
                None => {}
                Some(Heard::Answer(answer)) => self.socket.send(path, &answer),
                Some(Heard::Call(call)) => {
                    let verified = self.vet(&call).inspect_err(|&why| self.socket.send(path, &call.refusal(why)))?;
                    let wire = Wire { socket: self.socket.clone(), path, inbox: None };
                    return Ok(Session::open(call.accept(verified, Instant::now()), wire));
                }
            }
        }
    }
}

impl Source for ListeningSource {
    fn read(&mut self) -> BoxFuture<'_, Result<Chunk, Failure>> {
        Box::pin(async {
            loop {
                if let Some(caller) = &mut self.caller {
                    return caller.read().await;
                }
                match self.accept().await {
                    Ok(session) => self.caller = Some(SrtSource { session, patience: self.patience }),
                    Err(rejection) => {
                        sleep(REST_AFTER_REFUSAL).await;
                        let notice = format!("an SRT caller was refused: {rejection}");
                        return Ok(Chunk { notice: Some(notice), ..Chunk::default() });
                    }
                }
            }
        })
    }
}

/// In the keyed form, a caller needs all of our keys, in any order and among any of its own. An id may be a secret.
fn is_same_stream(own: &str, offered: &str) -> bool {
    let is_same = |a: &str, b: &str| bool::from(a.as_bytes().ct_eq(b.as_bytes()));
    match StreamId::fields(own).filter(|own| !own.is_empty()).zip(StreamId::fields(offered)) {
        Some((own, offered)) => {
            own.iter().all(|own| offered.iter().any(|field| field.key == own.key && is_same(field.value, own.value)))
        }
        None => is_same(own, offered),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_keyed_stream_id_may_come_in_any_order_among_an_encoders_own_keys() {
        let offers = ["#!::maker=box,m=publish,r=one", "#!::r=two,m=publish", "#!::r=one", "r=one,m=publish"];
        assert_eq!(offers.map(|offered| is_same_stream("#!::r=one,m=publish", offered)), [true, false, false, false]);
        assert_eq!(["one", "one1", "#!::r=one"].map(|offered| is_same_stream("one", offered)), [true, false, false]);
        assert!(!is_same_stream("#!::secret", "#!::other"));
    }
}
