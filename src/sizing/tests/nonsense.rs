//! Whatever the samples say, the limit stays in bounds.

use std::time::Duration;

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;

use crate::sizing::sample::Usage;
use crate::sizing::{Controller, Ended, Running, Sample, TICK};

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

fn runnable() -> impl Strategy<Value = f64> {
    prop_oneof![Just(0.0), 0.0..1.5, Just(1e20)]
}

fn bounds() -> impl Strategy<Value = (usize, usize)> {
    (count(), count()).prop_map(|(a, b)| (a.min(b).max(1), a.max(b).max(1)))
}

prop_compose! {
    fn ended()(
        times in vec(time(), 0..6),
        overloaded in option::weighted(0.2, count()),
        unreachable in option::weighted(0.2, time()),
    ) -> Ended {
        let mut ended = Ended::default();
        ended.overloaded = overloaded.unwrap_or(0) as u64;
        times.iter().for_each(|time| ended.add_served(time.as_nanos() as u64));
        unreachable.iter().for_each(|time| ended.add_unreachable(time.as_nanos() as u64));
        ended
    }
}

prop_compose! {
    fn sample()(
        [elapsed, busy, cpu] in [time(), time(), time()],
        [wall, delay] in [option::of(time()), option::of(time())],
        (ended, jobs, queued) in (ended(), vec((time(), runnable()), 0..12), count()),
    ) -> Sample {
        let running = jobs.into_iter().map(|(age, runnable)| Running { worker: 0, age, runnable }).collect();
        Sample { wall, elapsed, ended, busy, usage: Usage { cpu, delay }, running, queued }
    }
}

proptest! {
    #[test]
    fn any_samples_keep_the_limit_in_bounds(
        cores in count(),
        // Each is repeated, since it takes several like samples to get anything going.
        stretches in vec((bounds(), vec((sample(), 1..40), 0..8)), 0..4),
    ) {
        let mut controller = Controller::new(cores);
        for ((floor, ceiling), samples) in stretches {
            for (sample, times) in samples {
                for _ in 0..times {
                    let limit = controller.tick(&sample, floor, ceiling);
                    prop_assert!((floor..=ceiling).contains(&limit));
                }
                // That would last for good, and the clamp would hide it.
                prop_assert!(!format!("{controller:?}").contains("NaN"), "{controller:?}");
            }
        }
    }
}

#[test]
fn samples_without_jobs_leave_the_limit_alone() {
    let mut controller = Controller::new(8);
    let limit = controller.limit();
    for elapsed in [Duration::ZERO, TICK, Duration::MAX] {
        for _ in 0..100 {
            assert_eq!(controller.tick(&Sample { elapsed, ..Sample::default() }, 1, 100), limit);
        }
    }
}
