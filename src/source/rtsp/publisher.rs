//! Takes a publisher by RTSP: ANNOUNCE, SETUP and RECORD.

use super::announcement::{METHODS, RequestError, Target, answer};
use super::challenge::{Answer, Challenge};
use super::connection::{Connection, Ending};
use super::message::{Message, Request};
use super::record_session::{Hosts, RecordSession, Stage};
use crate::net::Failure;
use crate::source::Chunk;
use crate::source::publishing::{Credential, Gate, Publication, PublishRefusal, PublishRequest};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::net::TcpStream;
use tokio::time::{timeout, timeout_at};

/// Until it is admitted. A publisher needs two: one that is challenged, and one with its key.
const MOST_FIRST_MESSAGES: usize = 8;
/// A session is looked at this often though nothing comes, so that its reports go out.
const IDLE_TICK: Duration = Duration::from_secs(1);
/// A connection outlasts its refusal by at most this.
const LINGER: Duration = Duration::from_secs(1);
const GONE: &str = "the publisher has gone";

/// Why a connection ends with no publisher admitted.
enum NotAdmitted {
    /// The gate has counted it. The request is yet to be answered.
    Refused(Request, PublishRefusal),
    /// It left when it was asked for a key, and that is counted too.
    Keyless,
    BrokenOff,
}

struct Publisher {
    connection: Connection,
    peer: SocketAddr,
    gate: Arc<dyn Gate>,
    challenge: Challenge,
    /// The channel that it has asked for, and not yet given a key for.
    challenged_for: Option<String>,
}

/// `received` is all that has been read and not answered, from the start of the ANNOUNCE on. The connection has its seat.
pub async fn serve_publisher(stream: TcpStream, received: Vec<u8>, peer: SocketAddr, gate: Arc<dyn Gate>) {
    let deadline = tokio::time::Instant::now() + gate.handshake_timeout();
    let (Ok(local), Ok(nonce)) = (stream.local_addr(), ring::rand::generate(&ring::rand::SystemRandom::new())) else {
        return;
    };
    let hosts = Hosts { local: local.ip(), publisher: peer.ip() };
    let challenge = Challenge::new(u128::from_be_bytes(nonce.expose()));
    let connection = Connection::plain(stream, received);
    let mut publisher = Publisher { connection, peer, gate, challenge, challenged_for: None };
    let (announce, publication) = match timeout_at(deadline, publisher.admit()).await {
        Ok(Ok(admitted)) => admitted,
        Ok(Err(NotAdmitted::Refused(request, refusal))) => {
            _ = timeout(LINGER, publisher.refuse(request, refusal)).await;
            return;
        }
        Ok(Err(NotAdmitted::Keyless)) => return,
        Ok(Err(NotAdmitted::BrokenOff)) | Err(_) => return publisher.gate.count_failed_handshake(),
    };
    let serving = async {
        let setting_up = publisher.set_up(&announce, hosts, publication.wants_detections);
        let Ok(session) = timeout_at(deadline, setting_up).await else {
            publisher.gate.count_failed_handshake();
            return Err(Failure::passing("the publisher has not begun to record within header_timeout"));
        };
        publisher.record(session?, &publication).await
    };
    let outcome = tokio::select! {
        outcome = serving => outcome,
        () = publication.ended() => Ok(()),
    };
    if let Err(failure) = outcome {
        publication.fail(failure);
    }
}

impl Publisher {
    async fn say(&mut self, answer: String) -> Result<(), Failure> {
        let written = timeout(self.gate.handshake_timeout(), self.connection.write(answer.as_bytes())).await;
        Ok(written.map_err(|_| Failure::passing("the publisher reads no answers"))??)
    }

    async fn ask_gate(&self, channel: &str, credential: Credential<'_>) -> Result<Publication, PublishRefusal> {
        self.gate.admit(PublishRequest { channel, credential, peer: self.peer, protocol: "rtsp" }).await
    }

    /// Returns the ANNOUNCE that was admitted, which is not yet answered. A connection may try one key.
    async fn admit(&mut self) -> Result<(Request, Publication), NotAdmitted> {
        for _ in 0..MOST_FIRST_MESSAGES {
            let request = match (self.connection.next().await, &self.challenged_for) {
                (Ok(Message::Request(request)), _) => request,
                (Ok(_), _) => continue,
                // It has no key to give, which the operator should hear of as of a wrong one.
                (Err(Ending::Closed | Ending::Failed(_)), Some(channel)) => {
                    _ = self.ask_gate(channel, Credential::Key("")).await;
                    return Err(NotAdmitted::Keyless);
                }
                (Err(_), _) => break,
            };
            let reply = match &*request.method {
                "OPTIONS" => answer(&request, &format!("Public: {METHODS}\r\n"), None),
                "ANNOUNCE" => match self.check_key(&request).await {
                    Ok(publication) => return Ok((request, publication)),
                    Err(RequestError::Refused(refusal)) => return Err(NotAdmitted::Refused(request, refusal)),
                    Err(error @ RequestError::NoKey) => answer(&request, &self.challenge.headers(), Some(&error)),
                    Err(error) => answer(&request, "", Some(&error)),
                },
                _ => answer(&request, "", Some(&RequestError::OutOfOrder)),
            };
            self.say(reply).await.map_err(|_| NotAdmitted::BrokenOff)?;
        }
        Err(NotAdmitted::BrokenOff)
    }

    /// Encoders ask once more after a challenge, and report a broken connection if that gets no answer.
    async fn refuse(&mut self, request: Request, refusal: PublishRefusal) -> Result<(), Failure> {
        let error = RequestError::Refused(refusal);
        if refusal != PublishRefusal::NameOrKey {
            return self.say(answer(&request, "", Some(&error))).await;
        }
        self.say(answer(&request, &self.challenge.headers(), Some(&error))).await?;
        if let Ok(Message::Request(again)) = self.connection.next().await {
            self.say(answer(&again, &self.challenge.headers(), Some(&error))).await?;
        }
        Ok(())
    }

    async fn check_key(&mut self, announce: &Request) -> Result<Publication, RequestError> {
        let Target { channel, key } = Target::read(announce)?;
        let authorization = announce.head.get("authorization").and_then(|header| self.challenge.read(header));
        Ok(match key.map(Answer::Password).or(authorization) {
            Some(Answer::Password(key)) => self.ask_gate(&channel, Credential::Key(&key)).await?,
            Some(Answer::Digest(digest)) => {
                self.ask_gate(&channel, Credential::Proof(&|key| digest.proves(key))).await?
            }
            None => {
                self.challenged_for = Some(channel);
                return Err(RequestError::NoKey);
            }
        })
    }

    /// Answers the ANNOUNCE, and the requests after it up to RECORD.
    async fn set_up(
        &mut self,
        announce: &Request,
        hosts: Hosts,
        wants_detections: bool,
    ) -> Result<RecordSession, Failure> {
        let session = RecordSession::new(announce, hosts, wants_detections);
        self.say(answer(announce, "", session.as_ref().err())).await?;
        let mut session = session.map_err(Failure::refused)?;
        while session.stage == Stage::SettingUp {
            if let Message::Request(request) = self.connection.next().await.map_err(|ending| ending.failure(GONE))? {
                self.say(session.answer(&request)).await?;
            }
        }
        Ok(session)
    }

    /// Returns when the publisher or its channel has ended the session.
    async fn record(&mut self, mut session: RecordSession, publication: &Publication) -> Result<(), Failure> {
        let began = Instant::now();
        while session.stage == Stage::Recording {
            session.reception.wait(self.connection.readable(), Instant::now() + IDLE_TICK).await;
            let now = began.elapsed().as_secs_f64();
            let mut chunk = Chunk::default();
            self.connection.fill().map_err(|ending| ending.failure(GONE))?;
            while let Some(message) = self.connection.take().map_err(Failure::refused)? {
                // A few bytes of Opus are much work, so one read must not keep the thread.
                tokio::task::consume_budget().await;
                match message {
                    Message::Interleaved(data) => session.reception.push_interleaved(&data, now, &mut chunk)?,
                    Message::Request(request) => self.say(session.answer(&request)).await?,
                    Message::Response(_) => {}
                }
            }
            session.reception.take_datagrams(now, &mut chunk)?;
            if !chunk.is_empty() && publication.send(chunk).await.is_err() {
                break;
            }
        }
        Ok(())
    }
}
