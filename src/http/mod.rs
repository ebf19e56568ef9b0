//! What every route builds on: the server, its connections, who may use a route, and errors.

mod body;
mod connection;
mod guard;
mod lookup;
mod origins;
mod post;
mod problem;
mod query;
mod server;
mod websocket;

pub use body::{BuildQueue, LISTS, in_chunks, unmeasured};
pub use connection::{CorsHeaders, EndsInSlash, Line, Scheme, ensure_room};
pub use guard::{Admin, Audience, Scraper, viewer_options};
pub use lookup::{channel_named, focus_with_key, viewer_with_id, viewers_with_key};
pub use origins::frame_ancestors;
pub use post::{LARGEST_BODY, count_post, read_body};
pub use problem::{Done, Problem, Segment};
pub use query::{carried_query, escaped, parameter};
pub use server::Server;
pub use websocket::{Handshake, ensure_origin};
