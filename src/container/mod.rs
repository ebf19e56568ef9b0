//! Transport and program streams (ITU-T H.222.0): packets, tables, PES, and putting new video where the old was. No I/O.
//!
//! A `Scanner` cuts the input into pieces. A `Track` takes the pieces of one video stream, gives up their video
//! bytes, and remembers for each frame how it was carried. A `Remuxer` fits other bytes into that `Carriage`.

mod format;
mod health;
mod muxer;
mod packet;
mod pes;
mod remux;
mod restamp;
mod scanner;
mod selector;
mod sniffer;
mod splice;
mod tables;
mod track;

pub use format::{Format, Framing};
pub use health::{Fault, Health};
pub use muxer::{Batch, Muxer, Owner};
pub use packet::{PACKET, Packet, Pid, write_packet};
pub use pes::{PesHeader, Pts};
pub use remux::{Content, Remuxer};
pub use restamp::Restamper;
pub use scanner::{Piece, Scanner};
pub use selector::Selector;
pub use sniffer::Sniffer;
pub use splice::Splice;
pub use tables::{Codec, Programme, Stream, Tables, write_tables};
pub use track::{Carriage, Timed, Track};
