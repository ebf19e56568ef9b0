//! Transport and program streams (ITU-T H.222.0), MP4, FLV's tags, and the framing of audio. No I/O.
//!
//! | to | use |
//! |---|---|
//! | cut bytes into packets, and follow their tables, time and faults | `Scanner`, `Tables`, `Clock`, `Health` |
//! | put new frames in the places of the old | `Track`, `Remuxer`, `Interleaver` |
//! | replace one stream by another of any coding | `Substitute` |
//! | make a transport stream of `Sample`s, or take one apart | `Multiplexer`, `Demultiplexer` |
//! | pick one programme out of several | `Selector` |
//! | list the services of a multiplex, and move their packets into it | `directory`, `edit` |
//! | join parts or sources into one stream | `Splice`, `Counters`, `Restamper`, `Conformer` |

pub mod audio;
mod audio_tracks;
mod bitrate;
mod clock;
mod conformer;
mod counters;
mod demultiplexer;
pub mod directory;
pub mod edit;
pub mod flv;
mod format;
mod health;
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
mod segment;
mod selector;
mod sniffer;
mod splice;
mod substitute;
mod tables;

pub use audio_tracks::AudioTrack;
pub use bitrate::{Bitrate, BitrateError};
pub use clock::Clock;
pub use conformer::Conformer;
pub use counters::Counters;
pub use demultiplexer::{Demultiplexer, video_sample};
pub use format::{ForeignFormat, Format, Framing, NotTransportStream};
pub use health::{Fault, Health};
pub use multiplexer::{Multiplexer, write_pcr};
pub use packet::{PACKET, PAYLOAD, Packet, Pid, SYNC, write_packet};
pub use pes::{PesHeader, Pts, Times};
pub use programme::{Codec, Programme, Stream};
pub use remux::{Batch, Carriage, Content, Interleaver, Owner, Remainder, Remuxer, Rewrapped, Timed, Track};
pub use restamp::{Restamper, set_pcr, set_times};
pub use sample::{Coding, Sample};
pub use scanner::{Piece, Scanner};
pub use sections::{write_section, write_tables};
pub use segment::as_segment;
pub use selector::{Choice, Selector};
pub use sniffer::Sniffer;
pub use splice::Splice;
pub use substitute::Substitute;
pub use tables::Tables;
