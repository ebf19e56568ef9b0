//! Picture order counts (H.264 8.2.1). A damaged stream may overflow them, so the sums wrap.

use crate::h264::syntax::{OrderCoding, PictureIdentity, Sps, Structure};

/// What the pictures so far mean for the next one's count.
#[derive(Clone, Default)]
pub struct OrderCounter {
    /// Of the last reference picture.
    msb: i32,
    lsb: i32,
    /// Of the last picture.
    frame_num: u32,
    frame_num_offset: i32,
}

impl OrderCounter {
    /// The counts of the top and the bottom field. A field picture has its own in both places.
    pub fn next(&mut self, sps: &Sps, picture: &PictureIdentity) -> [i32; 2] {
        if picture.idr_pic_id.is_some() {
            *self = Self::default();
        }
        if self.frame_num > picture.frame_num {
            self.frame_num_offset = self.frame_num_offset.wrapping_add(sps.max_frame_num() as i32);
        }
        self.frame_num = picture.frame_num;
        let frames = self.frame_num_offset.wrapping_add(picture.frame_num as i32);
        let [delta, bottom_delta] = picture.order_deltas;
        match &sps.order {
            OrderCoding::Explicit { lsb_bits } => {
                let top = self.unwrap_lsb(picture, 1 << lsb_bits);
                [top, top.wrapping_add(bottom_delta)]
            }
            OrderCoding::Cyclic { non_reference_offset, bottom_offset, cycle, .. } => {
                let expected = match picture.is_reference {
                    true => expected_count(cycle, frames),
                    false => expected_count(cycle, frames.wrapping_sub(1)).wrapping_add(*non_reference_offset),
                };
                let top = expected.wrapping_add(delta);
                let bottom = top.wrapping_add(*bottom_offset).wrapping_add(bottom_delta);
                match picture.structure {
                    Structure::Frame => [top, bottom],
                    Structure::Top => [top; 2],
                    Structure::Bottom => [bottom; 2],
                }
            }
            OrderCoding::Sequential => [frames.wrapping_mul(2).wrapping_sub(i32::from(!picture.is_reference)); 2],
        }
    }

    fn unwrap_lsb(&mut self, picture: &PictureIdentity, span: i32) -> i32 {
        let lsb = picture.order_lsb as i32;
        let msb = match lsb.wrapping_sub(self.lsb) {
            step if step <= -span / 2 => self.msb.wrapping_add(span),
            step if step > span / 2 => self.msb.wrapping_sub(span),
            _ => self.msb,
        };
        if picture.is_reference {
            self.msb = msb;
            self.lsb = lsb;
        }
        msb.wrapping_add(lsb)
    }

    /// Follows a picture with operation 5, and gives its counts from then on.
    pub fn reset(&mut self, orders: [i32; 2]) -> [i32; 2] {
        let orders = orders.map(|order| order.wrapping_sub(orders[0].min(orders[1])));
        *self = Self { lsb: orders[0], ..Self::default() };
        orders
    }
}

/// The sum of the first `frames` offsets of the endless cycle.
fn expected_count(cycle: &[i32], frames: i32) -> i32 {
    if cycle.is_empty() || frames <= 0 {
        return 0;
    }
    let sum = |offsets: &[i32]| offsets.iter().fold(0i32, |sum, &offset| sum.wrapping_add(offset));
    let length = cycle.len() as i32;
    sum(cycle).wrapping_mul(frames / length).wrapping_add(sum(&cycle[..(frames % length) as usize]))
}
