//! Jobs that compute for a given time.

use std::hint::black_box;
use std::sync::LazyLock;
use std::time::Instant;

/// A fixed amount of arithmetic. Watching the clock instead would credit a preempted job with work.
#[derive(Clone, Copy)]
pub struct Work {
    steps: u64,
}

impl Work {
    pub const NONE: Self = Self { steps: 0 };

    pub fn micros(micros: u64) -> Self {
        static STEPS_PER_MICRO: LazyLock<f64> = LazyLock::new(|| {
            let trial = Work { steps: 200_000 };
            let rates = (0..50).map(|_| {
                let start = Instant::now();
                trial.perform();
                trial.steps as f64 / start.elapsed().as_secs_f64() / 1e6
            });
            rates.fold(0.0, f64::max)
        });
        Self { steps: (*STEPS_PER_MICRO * micros as f64) as u64 }
    }

    #[inline(never)]
    pub fn perform(self) {
        let mix = |state: u64, step: u64| (state ^ step).wrapping_mul(0x9e37_79b9).rotate_left(23);
        black_box((0..black_box(self.steps)).fold(1, mix));
    }
}
