//! Constant-rate multiplexes, of files and of live channels.
