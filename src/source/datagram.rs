//! Receives a transport stream in UDP datagrams, bare or in RTP.

use super::paths::Paths;
use super::{Chunk, FailedPath, PacketLosses, Source, SourceOptions};
use crate::net::{Endpoint, Failure};
use futures_util::future::BoxFuture;
use std::io;
use std::time::Instant;
use transport::rtp::{Port, Protocol, Receiver, Sort};

const MOST_AT_ONCE: usize = 512;

pub struct DatagramSource {
    pub paths: Paths,
    receiver: Receiver,
    buffer: Box<[u8; 1 << 16]>,
    opened: Instant,
}

impl DatagramSource {
    pub async fn open(protocol: Protocol, first: &Endpoint, options: &SourceOptions) -> io::Result<Self> {
        let paths = Paths::open(protocol, first, options).await?;
        let receiver =
            Receiver::new(protocol, paths.all.len(), first.buffer.map(|time| time.as_secs_f64()), fastrand::u32(..));
        Ok(Self { paths, receiver, buffer: Box::new([0; _]), opened: Instant::now() })
    }

    async fn fill(&mut self, out: &mut Vec<u8>, losses: &mut PacketLosses) -> io::Result<()> {
        while out.is_empty() {
            self.paths.gather(self.receiver.is_waiting()).await?;
            self.receive(out, losses);
            self.paths.mend()?;
        }
        Ok(())
    }

    fn receive(&mut self, out: &mut Vec<u8>, losses: &mut PacketLosses) {
        let now = self.opened.elapsed().as_secs_f64();
        for (at, path) in self.paths.all.iter_mut().enumerate() {
            let peer = &mut path.peer;
            let mut is_heard = false;
            for (port, input) in &path.inputs {
                for _ in 0..MOST_AT_ONCE {
                    let Some((datagram, from)) = input.take(&mut self.buffer) else { break };
                    is_heard = true;
                    match port {
                        Port::Media => match peer.sorter.sort(now, datagram) {
                            Sort::Rtp => {
                                let is_taken = self.receiver.media(now, datagram);
                                if is_taken {
                                    peer.media = Some(from.ip());
                                }
                            }
                            Sort::Bare if at == 0 => out.extend_from_slice(datagram),
                            _ => {}
                        },
                        // Reports go only to where the media comes from. A RIST sender waits for one before it sends any.
                        Port::Rtcp if peer.media.is_none_or(|media| media == from.ip()) => {
                            let is_taken = self.receiver.control(now, at, datagram);
                            if is_taken {
                                peer.control = Some(from);
                            }
                        }
                        Port::Columns | Port::Rows => self.receiver.parity(datagram),
                        _ => {}
                    }
                }
                losses.kernel_drops += input.drops();
            }
            if is_heard {
                path.hear(Instant::now());
            }
        }
        losses.lost += self.receiver.drain(now, out);
        losses.repaired += std::mem::take(&mut self.receiver.repaired);
        self.receiver.report(now, |at, datagram| self.paths.all[at].answer(Port::Rtcp, datagram));
    }
}

impl Source for DatagramSource {
    fn read(&mut self) -> BoxFuture<'_, Result<Chunk, Failure>> {
        Box::pin(async {
            let mut chunk = Chunk::default();
            self.fill(&mut chunk.bytes, &mut chunk.losses).await?;
            Ok(chunk)
        })
    }

    fn failed_path(&self) -> Option<FailedPath<'_>> {
        self.paths.failed()
    }
}
