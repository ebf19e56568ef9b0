//! Recordings that are shrunk as they age.
