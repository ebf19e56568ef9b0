//! Transport and program streams (ITU-T H.222.0): packets, tables, PES, and putting new video where the old was. No I/O.
//!
//! A `Scanner` cuts the input into pieces. A `Track` takes the pieces of one video stream, gives up their video
//! bytes, and remembers for each frame how it was carried. A `Remuxer` fits other bytes into that `Carriage`.

pub mod audio;
mod bitrate;
mod clock;
mod conformer;
mod counters;
mod demultiplexer;
mod format;
mod health;
mod interleaver;
pub mod mp4;
mod multiplexer;
mod packet;
mod pes;
mod programme;
mod remux;
mod restamp;
mod sample;
mod scanner;
mod sections;
mod selector;
mod sniffer;
mod sound;
mod splice;
mod substitute;
mod tables;
mod track;

pub use bitrate::Bitrate;
pub use clock::Clock;
pub use conformer::Conformer;
pub use counters::Counters;
pub use demultiplexer::{Demultiplexer, video_sample};
pub use format::{Format, Framing};
pub use health::{Fault, Health};
pub use interleaver::{Batch, Interleaver, Owner};
pub use multiplexer::{Multiplexer, write_pcr};
pub use packet::{PACKET, PAYLOAD, Packet, Pid, SYNC, write_packet};
pub use pes::{PesHeader, Pts, Times};
pub use programme::{Codec, Programme, Stream};
pub use remux::{Content, Remuxer, Rewrapped};
pub use restamp::{Restamper, set_pcr, set_times};
pub use sample::{Coding, Sample};
pub use scanner::{Piece, Scanner};
pub use sections::write_tables;
pub use selector::{Choice, Selector};
pub use sniffer::Sniffer;
pub use sound::AudioTrack;
pub use splice::Splice;
pub use substitute::Substitute;
pub use tables::Tables;
pub use track::{Carriage, Remainder, Timed, Track};
