//! Frames of AAC (RFC 3640) and of MPEG audio (RFC 2250) in RTP payloads. A frame has one to itself, or several.

const HEADER_BYTES: usize = 4;

/// For a raw frame, in the AAC-hbr mode (3.3.6). Each fragment states the size of the whole frame, in 13 bits.
pub fn aac_payloads(frame: &[u8], most_bytes: usize) -> Vec<Vec<u8>> {
    const AU_HEADER_BITS: u16 = 16;
    const INDEX_BITS: u32 = 3;
    let au_header = (frame.len() as u16) << INDEX_BITS;
    let payload = |fragment| [&AU_HEADER_BITS.to_be_bytes()[..], &au_header.to_be_bytes(), fragment].concat();
    frame.chunks(most_bytes - HEADER_BYTES).map(payload).collect()
}

/// For a frame with its header. Each fragment states where in the frame it begins (3.5).
pub fn mpeg_audio_payloads(frame: &[u8], most_bytes: usize) -> Vec<Vec<u8>> {
    let room = most_bytes - HEADER_BYTES;
    let payload = |(index, fragment)| [&((index * room) as u32).to_be_bytes()[..], fragment].concat();
    frame.chunks(room).enumerate().map(payload).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fragments_of_aac_state_the_whole_size_and_those_of_mpeg_audio_their_offset() {
        let frame = [1, 2, 3, 4, 5];
        assert_eq!(aac_payloads(&frame, 7), [&[0, 16, 0, 40, 1, 2, 3][..], &[0, 16, 0, 40, 4, 5]]);
        assert_eq!(mpeg_audio_payloads(&frame, 7), [&[0, 0, 0, 0, 1, 2, 3][..], &[0, 0, 0, 3, 4, 5]]);
    }
}
