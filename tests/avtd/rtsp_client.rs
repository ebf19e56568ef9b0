//! A node that serves RTSP, and a client that takes its tracks apart packet by packet.

use crate::daemon::{Daemon, on_demand};
use crate::lossy::Client;
use crate::machine::{PATIENCE, free_port};
use rtp_types::RtpPacket;
use std::io::{BufRead, Read, Write};
use std::net::SocketAddr;

pub struct Node {
    pub daemon: Daemon,
    pub address: SocketAddr,
}

impl Node {
    /// Each clip is a channel that begins at its first picture when it is asked for.
    pub fn start(settings: &str, clips: &[(&str, &[u8])]) -> Self {
        let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
        let channels: String = clips.iter().map(|(name, _)| on_demand(name, &format!("file://{name}.ts"))).collect();
        let settings = format!("rtsp_listen = '{address}'\n{settings}\n{channels}");
        let daemon = Daemon::with(&settings, &[], |command| {
            let folder = std::path::Path::new(command.get_args().last().unwrap()).parent().unwrap();
            clips.iter().for_each(|(name, clip)| std::fs::write(folder.join(format!("{name}.ts")), clip).unwrap());
            command.env("PATH", std::env::var_os("PATH").unwrap());
        });
        Self { daemon, address }
    }

    pub fn url(&self, path: &str) -> String {
        format!("rtsp://{}/{path}", self.address)
    }

    pub fn describe(&self, path: &str, headers: &str) -> String {
        Client::new(self.address).ask(&format!("DESCRIBE {}", self.url(path)), headers)
    }

    /// Sets these tracks up in a connection, and plays them.
    pub fn play(&self, path: &str, tracks: &[usize]) -> Playing {
        let mut client = Client::new(self.address);
        let sdp = client.ask(&format!("DESCRIBE {}", self.url(path)), "");
        let controls = values(&sdp, "a=control:rtsp");
        for track in tracks {
            let answer = client.ask(&format!("SETUP rtsp{}", controls[*track]), "Transport: RTP/AVP/TCP\r\n");
            assert!(answer.starts_with("RTSP/1.0 200"), "{answer}");
        }
        let answer = client.ask(&format!("PLAY {}", self.url(path)), "");
        Playing { client, sdp, answer, tracks: Default::default() }
    }
}

/// What follows `name`, each time, up to the end of its field.
pub fn values<'a>(text: &'a str, name: &str) -> Vec<&'a str> {
    text.split(name).skip(1).map(|rest| rest.split([';', ',', '\r', '\n']).next().unwrap()).collect()
}

pub fn encodings(sdp: &str) -> String {
    values(sdp, "a=rtpmap:").iter().map(|map| map.split_once(' ').unwrap().1).collect::<Vec<_>>().join(" ")
}

pub struct Packet {
    pub number: u16,
    pub timestamp: u32,
    pub marker: bool,
    pub payload: Vec<u8>,
}

impl Packet {
    pub fn read(bytes: &[u8]) -> Self {
        let packet = RtpPacket::parse(bytes).unwrap();
        let (number, timestamp) = (packet.sequence_number(), packet.timestamp());
        Self { number, timestamp, marker: packet.marker_bit(), payload: packet.payload().into() }
    }
}

pub struct SenderReport {
    pub unix_seconds: f64,
    pub timestamp: u32,
    pub packets: usize,
}

impl SenderReport {
    pub fn read(bytes: &[u8]) -> Self {
        let word = |at: usize| u32::from_be_bytes(bytes[4 * at..][..4].try_into().unwrap());
        assert_eq!(bytes[1], 200);
        let unix_seconds = f64::from(word(2).wrapping_sub(2_208_988_800)) + f64::from(word(3)) / 2f64.powi(32);
        Self { unix_seconds, timestamp: word(4), packets: word(5) as usize }
    }

    pub fn time_of(&self, timestamp: u32, rate: f64) -> f64 {
        self.unix_seconds + f64::from(timestamp.wrapping_sub(self.timestamp) as i32) / rate
    }
}

#[derive(Default)]
pub struct Track {
    pub packets: Vec<Packet>,
    pub reports: Vec<SenderReport>,
}

impl Track {
    pub fn frames(&self) -> impl Iterator<Item = &Packet> {
        self.packets.iter().filter(|packet| packet.marker)
    }

    /// The ticks from each frame to the next that is shown.
    pub fn steps(&self) -> Vec<i32> {
        let since_first = |packet: &Packet| packet.timestamp.wrapping_sub(self.packets[0].timestamp) as i32;
        let mut times: Vec<_> = self.frames().map(since_first).collect();
        times.sort();
        times.windows(2).map(|two| two[1] - two[0]).collect()
    }
}

pub struct Playing {
    pub client: Client,
    pub sdp: String,
    /// To PLAY.
    pub answer: String,
    /// In the order in which they were set up.
    pub tracks: [Track; 2],
}

impl Playing {
    /// Returns false if an answer or the end of the connection comes first.
    pub fn read_until(&mut self, is_enough: impl Fn(&[Track; 2]) -> bool) -> bool {
        let began = std::time::Instant::now();
        while !is_enough(&self.tracks) {
            assert!(began.elapsed() < PATIENCE);
            if self.client.0.fill_buf().is_ok_and(|bytes| bytes.starts_with(b"R")) {
                return false;
            }
            let mut head = [0; 4];
            let Ok(()) = self.client.0.read_exact(&mut head) else { return false };
            assert_eq!(head[0], b'$');
            let mut bytes = vec![0; u16::from_be_bytes([head[2], head[3]]).into()];
            self.client.0.read_exact(&mut bytes).unwrap();
            let track = &mut self.tracks[usize::from(head[1] / 2)];
            if head[1] % 2 == 0 {
                let packet = Packet::read(&bytes);
                assert!(track.packets.last().is_none_or(|last| last.number.wrapping_add(1) == packet.number));
                track.packets.push(packet);
            } else {
                track.reports.push(SenderReport::read(&bytes));
                assert_eq!(track.reports.last().unwrap().packets, track.packets.len());
            }
        }
        true
    }

    /// Sends these requests at once. Their answers must come with no media between them.
    pub fn interrupt(&mut self, methods: &[&str]) {
        let requests = methods.iter().map(|method| format!("{method} rtsp://n/tv RTSP/1.0\r\nCSeq: 7\r\n\r\n"));
        self.client.0.get_mut().write_all(requests.collect::<Vec<_>>().concat().as_bytes()).unwrap();
        self.read_until(|_| false);
        for method in methods {
            let lines = (&mut self.client.0).lines().map(Result::unwrap);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            assert!(head[0].starts_with("RTSP/1.0 200"), "{method}: {head:?}");
        }
    }
}
