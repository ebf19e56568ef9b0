//! A live multiplex whose tables a test can change. Programmes 1, 2 and 4 have video, and 3 has sound.

use crate::server::{Server, pace};
use containers::Restamper;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;
use test_support::media;
use test_support::tables::Table;

/// Where ffmpeg puts its own PAT and SDT, which are left out.
const REPLACED_PIDS: [u16; 2] = [0, 0x11];
const PICTURES_BETWEEN_TABLES: usize = 5;

pub fn unix_now() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64
}

#[derive(Default)]
struct Studio {
    tables: Mutex<Vec<Table>>,
    is_down: AtomicBool,
    connections: AtomicUsize,
}

impl Studio {
    fn transmit(&self, mut send: impl FnMut(&[u8]) -> bool) {
        let programmes = "-map 0 -map 0 -map 1 -map 0 -program st=0 -program st=1 -program st=2 -program st=3";
        let clip = media::clip(2.0, &format!("-s 96x64 -c:v mpeg2video -g 10 {programmes}"));
        let mut restamper = Restamper::default();
        let mut counters = HashMap::<u16, u8>::new();
        let mut pictures = 0;
        let mut is_on = true;
        while is_on {
            pace(&clip, 0.0, |picture| {
                let mut out = Vec::new();
                if pictures % PICTURES_BETWEEN_TABLES == 0 {
                    out.extend(self.tables.lock().unwrap().iter().flat_map(Table::packets));
                }
                pictures += 1;
                for packet in out.chunks_mut(188) {
                    let counter = counters.entry(media::pid(packet)).or_default();
                    *counter = (*counter + 1) & 15;
                    packet[3] = 0x10 | *counter;
                }
                for mut packet in
                    picture.as_chunks().0.iter().copied().filter(|own| !REPLACED_PIDS.contains(&media::pid(own)))
                {
                    restamper.push(&mut packet);
                    out.extend(packet);
                }
                is_on = !self.is_down.load(Ordering::Relaxed) && send(&out);
                is_on
            });
            restamper.rewind();
        }
    }
}

/// It serves the multiplex by HTTP.
pub struct Broadcaster {
    pub server: Server,
    studio: Arc<Studio>,
}

impl Broadcaster {
    /// The tables must have a PAT. The maps are ffmpeg's.
    pub fn start(tables: Vec<Table>) -> Self {
        let studio = Arc::new(Studio { tables: Mutex::new(tables), ..Studio::default() });
        let own = studio.clone();
        let server = Server::start(move |request| {
            if own.is_down.load(Ordering::Relaxed) {
                return request.reply("503 Service Unavailable", "", &[]);
            }
            own.connections.fetch_add(1, Ordering::Relaxed);
            request.begin_stream();
            own.transmit(|bytes| request.send(bytes));
            own.connections.fetch_sub(1, Ordering::Relaxed);
        });
        Self { server, studio }
    }

    pub fn url(&self) -> String {
        self.server.url("/")
    }

    pub fn announce(&self, tables: Vec<Table>) {
        *self.studio.tables.lock().unwrap() = tables;
    }

    pub fn set_down(&self, is_down: bool) {
        self.studio.is_down.store(is_down, Ordering::Relaxed);
    }

    pub fn open_connections(&self) -> usize {
        self.studio.connections.load(Ordering::Relaxed)
    }
}
