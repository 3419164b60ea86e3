//! Whatever the samples say, the limit stays in bounds.

use std::time::Duration;

use proptest::prelude::*;

use crate::sizing::sample::Usage;
use crate::sizing::{Controller, Sample, TICK};

#[derive(Clone, Debug)]
enum Step {
    /// Repeated, since it takes several like samples to get a trial going.
    Ticks(Sample, usize),
    Bounds(usize, usize),
}

fn count() -> impl Strategy<Value = usize> {
    prop_oneof![4 => 0..4usize, 4 => 0..300usize, 1 => any::<usize>(), 1 => Just(usize::MAX)]
}

fn time() -> impl Strategy<Value = Duration> {
    prop_oneof![
        2 => Just(Duration::ZERO),
        6 => (0..100_000u64).prop_map(Duration::from_micros),
        1 => any::<u64>().prop_map(Duration::from_nanos),
        1 => Just(Duration::MAX),
    ]
}

fn bounds() -> impl Strategy<Value = (usize, usize)> {
    (count(), count()).prop_map(|(a, b)| (a.min(b).max(1), a.max(b).max(1)))
}

fn step() -> impl Strategy<Value = Step> {
    let sample = ([time(), time(), time(), time()], count(), count(), any::<bool>()).prop_map(
        |([elapsed, busy, cpu, delay], ended, active, has_backlog)| {
            let usage = Usage { cpu, delay };
            Sample { elapsed, ended: ended as u64, busy, usage, active, has_backlog }
        },
    );
    prop_oneof![
        9 => (sample, 1..40usize).prop_map(|(sample, times)| Step::Ticks(sample, times)),
        1 => bounds().prop_map(|(floor, ceiling)| Step::Bounds(floor, ceiling)),
    ]
}

proptest! {
    #[test]
    fn any_samples_keep_the_limit_in_bounds(
        (mut floor, mut ceiling) in bounds(),
        cores in count(),
        steps in prop::collection::vec(step(), 0..30),
    ) {
        let mut controller = Controller::new(floor, ceiling, cores);
        prop_assert!((floor..=ceiling).contains(&controller.limit()));
        for step in steps {
            match step {
                Step::Ticks(sample, times) => for _ in 0..times {
                    let limit = controller.tick(sample);
                    prop_assert!((floor..=ceiling).contains(&limit));
                    prop_assert_eq!(limit, controller.limit());
                },
                Step::Bounds(new_floor, new_ceiling) => {
                    (floor, ceiling) = (new_floor, new_ceiling);
                    let clamped = controller.limit().clamp(floor, ceiling);
                    controller.set_bounds(floor, ceiling);
                    prop_assert_eq!(controller.limit(), clamped);
                }
            }
        }
    }
}

#[test]
fn samples_without_jobs_leave_the_limit_alone() {
    let mut controller = Controller::new(1, 100, 8);
    let limit = controller.limit();
    for elapsed in [Duration::ZERO, TICK, Duration::MAX] {
        for _ in 0..100 {
            assert_eq!(controller.tick(Sample { elapsed, ..Sample::default() }), limit);
        }
    }
}
