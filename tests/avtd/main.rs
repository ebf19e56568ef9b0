//! The `avtd` command as its users meet it, judged by other people's programs.

mod backups;
mod browser;
mod cameras;
mod console;
mod daemon;
mod focus;
mod guards;
mod h264;
mod hls;
mod logs;
mod lossy;
mod machine;
mod media;
mod operating;
mod players;
mod ports;
mod providers;
mod server;
mod sources;
mod srt;
mod streaming;
mod tls;
mod transrate;
mod tuners;
mod versions;
mod watch;
