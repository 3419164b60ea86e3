//! Jobs that need a value, while the rules for values change.

use std::time::Duration;

use millpond::{ErrorKind, JobError};

use super::Client;
use crate::database::Connection;
use crate::job::Act;

impl Client {
    pub async fn use_resources(&mut self) {
        let (resources, mut watched) = (self.scene.database.resources.clone(), Vec::new());
        for _ in 0..self.size(64) {
            let limit = if self.one_in(4) { self.moment() } else { Duration::MAX };
            match self.rng.u8(..32) {
                0 => resources.invalidate(),
                1 => resources.set_max_idle(limit),
                2 => resources.set_max_age(limit),
                _ => {}
            }

            let act = Act::random(&mut self.rng, &self.scene);
            let (job, receipt) = self.job_that(act);
            let job = move |connection: &mut Connection| connection.run(job);
            receipt.protect();
            receipt.excuse(ErrorKind::Unavailable);
            // `shutdown_now` ends a wait for a value.
            receipt.excuse_if_stopped(ErrorKind::Cancelled);
            let options = resources.job().priority(self.rng.i32(-1..=1));
            let admitted = match self.rng.u8(..8) {
                0 => {
                    self.settle_waiter(receipt, options.run(job).await);
                    continue;
                }
                1..3 => {
                    receipt.excuse(ErrorKind::Expired);
                    options.start_within(4 * self.moment()).try_submit(job).map_err(JobError::from)
                }
                _ => Ok(options.force_submit(job)),
            };
            watched
                .extend(self.watch(admitted, receipt).and_then(|job| self.cancel_or_detach(job)));
        }
        self.join_all(watched).await;
    }
}
