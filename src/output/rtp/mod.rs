//! MPEG-TS in datagrams: bare UDP, RTP and RIST.

mod datagrams;

pub use datagrams::Datagrams;
