use super::*;
use crate::focus::detection::{Bounds, ObjectId};

/// 50 by 20 macroblocks, so that one is 2% across.
const LAYOUT: Layout = Layout::whole(50, 20);
const PICTURE: Duration = Duration::from_millis(40);

/// Three macroblocks wide and six high.
#[derive(Clone, Copy)]
struct Walker {
    column: f32,
    speed: f32,
}

impl Walker {
    fn at(self, picture: u32) -> usize {
        (self.column + self.speed * picture as f32).round() as usize
    }

    fn seen(self, picture: u32, delay: u32) -> Detection {
        let left = 2.0 * self.at(picture) as f64;
        Detection::Seen(Sighting {
            object: ObjectId(1),
            label: "person".into(),
            bounds: Bounds::between([left, 25.0], [left + 6.0, 55.0]),
            delay: delay * PICTURE,
            lifetime: Duration::from_secs(60),
        })
    }
}

struct Street {
    tracker: Tracker,
    /// Later ones walk in front.
    walkers: Vec<Walker>,
    began: Instant,
    picture: u32,
}

impl Street {
    fn new(walkers: &[Walker]) -> Self {
        Self { tracker: Tracker::default(), walkers: walkers.into(), began: Instant::now(), picture: 0 }
    }

    fn now(&self) -> Instant {
        self.began + self.picture * PICTURE
    }

    fn run(&mut self, pictures: u32) {
        for _ in 0..pictures {
            self.picture += 1;
            let mut shifts = vec![Some([0.0; 2]); LAYOUT.columns * LAYOUT.rows];
            for (walker, row) in self.walkers.iter().flat_map(|walker| (5..11).map(move |row| (walker, row))) {
                shifts[row * LAYOUT.columns + walker.at(self.picture)..][..3].fill(Some([walker.speed, 0.0]));
            }
            self.tracker.expire(self.now());
            self.tracker.advance(self.now(), LAYOUT, Some(Motions::new(LAYOUT, shifts)));
        }
    }

    /// The detector tells of the first walker as it was so many pictures ago.
    fn detect(&mut self, delay: u32) {
        self.tracker.hear(&self.walkers[0].seen(self.picture - delay, delay), &Labels::default(), self.now());
    }

    fn is_sharp(&mut self, walker: usize) -> bool {
        let middle = 8 * LAYOUT.columns + self.walkers[walker].at(self.picture) + 1;
        self.tracker.map(LAYOUT).is_some_and(|map| map.focal[middle])
    }
}

#[test]
fn a_late_box_is_brought_up_to_date_and_what_else_has_long_moved_gets_nothing() {
    let mut street = Street::new(&[Walker { column: 0.0, speed: 0.4 }, Walker { column: 46.0, speed: -0.2 }]);
    street.run(40);
    assert!(!street.is_sharp(0));
    street.detect(20);
    let area = street.tracker.areas()[0];
    assert!(((area.x0 + area.x1) / 2.0 - 35.0).abs() < 3.0, "{area:?}");
    assert!(street.is_sharp(0) && !street.is_sharp(1));
}

#[test]
fn after_a_crossing_both_walkers_are_sharp_until_the_detector_tells_which_it_is() {
    let mut street = Street::new(&[Walker { column: 10.0, speed: 0.3 }, Walker { column: 40.0, speed: -0.3 }]);
    street.detect(0);
    street.run(100);
    assert!(street.is_sharp(0) && street.is_sharp(1));
    street.detect(5);
    assert!(street.is_sharp(0) && !street.is_sharp(1));
}

#[test]
fn an_object_that_is_no_longer_told_of_or_that_stays_in_one_place_loses_its_area() {
    let mut street = Street::new(&[Walker { column: 10.0, speed: 0.0 }]);
    street.detect(0);
    street.run(25 * 59);
    assert!(street.is_sharp(0));
    street.run(25 * 2);
    assert!(!street.is_sharp(0));
    let told_again = |_| {
        street.detect(0);
        street.run(25 * 6);
        street.is_sharp(0)
    };
    assert_eq!([(); 6].map(told_again), [true, true, true, true, false, false]);
    street.walkers[0].column = 12.0;
    street.detect(0);
    assert!(street.is_sharp(0));
}
