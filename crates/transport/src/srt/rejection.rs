//! Why a listener turns a caller away, and the code for that in a handshake's type (draft-sharabayko-srt, 4.3).

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    #[error("the passphrase is wrong")]
    WrongPassphrase,
    #[error("only one side has a passphrase")]
    OneSidedPassphrase,
    #[error("only AES in counter mode is spoken")]
    Cipher,
    #[error(
        "one side speaks only version 4 of the handshake, which has no streamid and is not trusted with a passphrase"
    )]
    OldVersion,
    #[error("only live mode is spoken")]
    NotLive,
    #[error("packet filters, such as FEC, are not spoken")]
    PacketFilter,
    #[error("bonding is not spoken")]
    Bonding,
    #[error("the handshake is malformed")]
    Malformed,
    #[error("the streamid cannot be read")]
    BadStreamId,
    #[error("the key or the token in the streamid is wrong")]
    Unauthorised,
    #[error("the server is full")]
    Overloaded,
    #[error("the streamid is not known")]
    UnknownStreamId,
    #[error("the stream has a publisher already")]
    Conflict,
    #[error("reason {code}; check the streamid and the passphrase")]
    Other { code: u32 },
}

/// Types from here up are rejections.
pub const FIRST_CODE: u32 = 1000;
/// The codes of SRT's access control guidelines are HTTP's statuses above this. gosrt sends them 1000 lower.
const ACCESS_CODES: u32 = 2000;

const CODES: [(Rejection, u32); 13] = [
    (Rejection::Malformed, 1004),
    (Rejection::OldVersion, 1008),
    (Rejection::WrongPassphrase, 1010),
    (Rejection::OneSidedPassphrase, 1011),
    (Rejection::NotLive, 1013),
    (Rejection::PacketFilter, 1014),
    (Rejection::Bonding, 1015),
    (Rejection::Cipher, 1017),
    (Rejection::BadStreamId, ACCESS_CODES + 400),
    (Rejection::Unauthorised, ACCESS_CODES + 401),
    (Rejection::Overloaded, ACCESS_CODES + 402),
    (Rejection::UnknownStreamId, ACCESS_CODES + 404),
    (Rejection::Conflict, ACCESS_CODES + 409),
];

impl Rejection {
    pub(super) fn of_code(code: u32) -> Self {
        let is_meant = |own: u32| own == code || (own > ACCESS_CODES && own - FIRST_CODE == code);
        CODES.iter().find(|(_, own)| is_meant(*own)).map_or(Self::Other { code }, |(rejection, _)| *rejection)
    }

    pub(super) fn code(self) -> u32 {
        match self {
            Self::Other { code } => code,
            known => CODES.iter().find(|(own, _)| *own == known).map_or(FIRST_CODE, |(_, code)| *code),
        }
    }
}
