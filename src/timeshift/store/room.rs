//! How much of its disk the store may take, and how much it gives up to other programs. No I/O.
//!
//! It leaves a reserve, so that its writes never meet a full disk. If another program eats into that, the store makes room
//! again, but only down to nine tenths of its size: one that never stops would else cost the whole archive.

use std::time::{Duration, Instant};

/// The reserve is this part of what the store has and could get, up to a limit.
const RESERVE_DIVISOR: u64 = 20;
const LARGEST_RESERVE: u64 = 5_000_000_000;
/// Of its greatest size.
const KEPT_SHARE: f64 = 0.9;
/// A store that is under this share of its greatest size, with room to spare, has been made smaller on purpose.
const SHRUNK_SHARE: f64 = 0.8;
/// A limit that the disk's figures do not show, such as a quota, is tried again after this long.
const CEILING_MEMORY: Duration = Duration::from_hours(1);

#[derive(Default)]
pub struct Room {
    /// The store's greatest size.
    peak: u64,
    ceiling: Option<Ceiling>,
}

/// The store's size when a write last found no room, though the disk had some by its own account.
#[derive(Clone, Copy)]
struct Ceiling {
    bytes: u64,
    met_at: Instant,
}

/// For one round of writing. All are bytes.
#[derive(Clone, Copy)]
pub struct Allowance {
    /// The size that leaves the reserve free.
    pub most: u64,
    reserve: u64,
    coming: u64,
    peak: u64,
}

impl Room {
    /// `free` is None where the disk does not say.
    pub fn allowance(&mut self, stored: u64, coming: u64, free: Option<u64>, now: Instant) -> Allowance {
        self.ceiling.take_if(|ceiling| now - ceiling.met_at > CEILING_MEMORY);
        let by_disk = free.map_or(u64::MAX, |free| stored.saturating_add(free));
        let room = self.ceiling.map_or(by_disk, |ceiling| ceiling.bytes.min(by_disk));
        let reserve = (room / RESERVE_DIVISOR).min(LARGEST_RESERVE);
        let most = room - reserve;
        let has_shrunk = (stored as f64) < SHRUNK_SHARE * self.peak as f64 && stored + coming <= most;
        if stored > self.peak || has_shrunk {
            self.peak = stored;
        }
        Allowance { most, reserve, coming, peak: self.peak }
    }

    /// A write has found no room, with so many bytes `free` right after it.
    pub fn note_full(&mut self, stored: u64, free: Option<u64>, now: Instant) {
        // The write that failed has been taken back, so a disk that is really full has a little room again.
        let is_unexplained = free.is_none_or(|free| free > (stored / 2).clamp(64 << 20, LARGEST_RESERVE));
        if is_unexplained && stored > 0 {
            self.ceiling = Some(Ceiling { bytes: stored, met_at: now });
        }
    }
}

impl Allowance {
    /// Whether another program has taken half of the reserve. Less may be only our own files' last blocks, which the disk
    /// counts whole.
    pub fn lacks_reserve(&self, stored: u64) -> bool {
        stored + self.coming > self.most.saturating_add(self.reserve / 2)
    }

    fn is_exceeded(&self, stored: u64) -> bool {
        stored + self.coming > self.most
    }

    /// Whether the oldest segment, of so many bytes, is to go.
    pub fn evicts(&self, stored: u64, oldest: u64) -> bool {
        let is_own_growth = self.coming > 0 && stored + self.coming > self.peak;
        let keeps_enough = stored.saturating_sub(oldest) as f64 >= KEPT_SHARE * self.peak as f64;
        self.is_exceeded(stored) && (keeps_enough || is_own_growth)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DISK: u64 = 1_000_000_000;
    const SEGMENT: u64 = 4_000_000;

    /// A store that writes a segment each round, if the disk takes it.
    #[derive(Default)]
    struct Simulation {
        room: Room,
        stored: u64,
        others: u64,
        quota: Option<u64>,
        lost: usize,
    }

    impl Simulation {
        /// Another program takes up to `appetite` bytes each round, before the store can write.
        fn run(&mut self, rounds: usize, appetite: u64) {
            let now = Instant::now();
            for _ in 0..rounds {
                let allowance = self.room.allowance(self.stored, SEGMENT, Some(self.free()), now);
                while self.stored > 0 && allowance.evicts(self.stored, SEGMENT) {
                    self.stored -= SEGMENT;
                }
                self.others += appetite.min(self.free());
                if self.free() >= SEGMENT && self.quota.is_none_or(|quota| self.stored + SEGMENT <= quota) {
                    self.stored += SEGMENT;
                } else {
                    self.lost += 1;
                    self.room.note_full(self.stored, Some(self.free()), now);
                }
            }
        }

        fn free(&self) -> u64 {
            DISK - self.stored - self.others
        }
    }

    #[test]
    fn a_few_blocks_of_the_reserve_are_no_other_programs_doing() {
        let lacks_reserve = |free| Room::default().allowance(950, 0, Some(free), Instant::now()).lacks_reserve(950);
        assert_eq!([50, 40, 20, 0].map(lacks_reserve), [false, false, true, true]);
    }

    #[test]
    fn alone_it_takes_all_but_a_twentieth_of_the_room_and_loses_nothing() {
        for (others, stored) in [(0, 948_000_000), (960_000_000, 36_000_000)] {
            let mut disk = Simulation { others, ..Simulation::default() };
            disk.run(1000, 0);
            assert_eq!((disk.stored, disk.lost), (stored, 0));
        }
    }

    #[test]
    fn a_program_that_keeps_filling_the_disk_gets_a_tenth_at_any_pace_and_the_store_comes_back() {
        for appetite in [100_000, 10_000_000, DISK] {
            let mut disk = Simulation::default();
            disk.run(1000, 0);
            disk.run(5000, appetite);
            assert_eq!(disk.stored, 856_000_000, "{appetite}");
            disk.others = 0;
            disk.lost = 0;
            disk.run(100, 0);
            assert_eq!((disk.stored, disk.lost), (948_000_000, 0));
        }
    }

    #[test]
    fn a_program_that_fills_and_frees_the_disk_again_and_again_gets_no_more() {
        let mut disk = Simulation::default();
        disk.run(1000, 0);
        for _ in 0..50 {
            disk.run(5, DISK);
            assert!(disk.stored >= 856_000_000);
            disk.others = 0;
            disk.run(1, 0);
        }
    }

    #[test]
    fn a_quota_costs_one_gap_and_is_then_kept_clear_of() {
        let mut disk = Simulation { quota: Some(200_000_000), ..Simulation::default() };
        disk.run(1000, 0);
        assert_eq!((disk.stored, disk.lost), (188_000_000, 1));
    }
}
