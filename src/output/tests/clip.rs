//! What a clip's file is made of.

use super::H264;
use crate::output::clip::Assembler;
use test_support::media::{self, Harm};

#[test]
fn a_flawed_gop_is_coded_anew_or_else_ends_before_its_flaw() {
    let stream = media::harmed(&media::clip(3.0, &format!("{H264} -qp 15 -bf 0 -an")), 35, Harm::Garbled(1));
    for (can_afford, shown) in [(true, 75), (false, 60)] {
        let mut assembler = Assembler::default();
        for packets in stream.chunks(20 * 188) {
            assembler.push(packets, Vec::new()).unwrap();
            if !can_afford {
                assembler.give_up_flawed_gop();
            }
        }
        assembler.finish().unwrap();
        assert_eq!(media::strictly_shown(&[assembler.head(0.0).unwrap(), assembler.take_data()].concat()), shown);
    }
}
