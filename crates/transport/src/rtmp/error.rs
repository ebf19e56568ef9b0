//! Why an RTMP connection cannot go on. No message repeats the peer's text, which may hold a stream key.

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RtmpError {
    #[error("the peer does not speak plain RTMP: its first byte is {0}, not 3")]
    Version(u8),
    #[error("chunk stream {0} begins with no header")]
    MissingHeader(u32),
    #[error("a message on chunk stream {0} begins before the last has ended")]
    InterruptedMessage(u32),
    #[error("the peer uses more than {0} chunk streams")]
    TooManyChunkStreams(usize),
    #[error("the messages that the peer has begun have {length} bytes, which is past the limit of {limit}")]
    TooLarge { length: usize, limit: usize },
    #[error("the peer sent more than {0} bytes before it published")]
    Flood(u64),
    #[error("the peer asks for answers faster than it takes them")]
    AnswersUnread,
    #[error("the peer set a chunk size of zero")]
    ZeroChunkSize,
    #[error("a message of type {0} is damaged")]
    Damaged(u8),
    #[error("a command came before connect")]
    NotConnected,
    #[error("the command {0} came twice")]
    Repeated(&'static str),
    /// With RTMP's own code for it, like `NetStream.Publish.BadName`.
    #[error("the server refused the stream ({0}); check the URL and its stream key")]
    Refused(String),
    #[error("the server ended the stream")]
    Ended,
}
