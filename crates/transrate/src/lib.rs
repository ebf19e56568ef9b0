//! Makes video smaller. It opens no file or socket.
//!
//! `file` shrinks one input, and `live` serves many viewers of a channel. Both run the same stages: decode, requantise and
//! re-encode, with `rate` to choose the quantisers and `focus` to weigh them. `convert` and `layered` code pictures from
//! their pixels instead. `budget` divides one rate between many streams, and `mux` puts them in one of constant rate.

pub mod budget;
pub mod convert;
pub mod demo;
pub mod duration;
pub mod file;
pub mod focus;
pub mod layered;
pub mod live;
pub mod mux;
pub mod rate;
pub mod stages;
