//! The pool as a tower service.

use futures::FutureExt;
use tower::ServiceExt;

use super::Client;
use crate::job::Job;

impl Client {
    /// Sends requests past a service that was polled once and forgotten, whose room must lapse.
    pub async fn use_services(&mut self) {
        let service = self.scene.pool.service(Job::run);
        let mut forgotten = self.one_in(16).then(|| service.clone());
        // One that is ready at once would rightly keep its room.
        forgotten.take_if(|it| it.ready().now_or_never().is_some());

        for _ in 0..self.size(16) {
            let (job, receipt) = self.job();
            let result = service.clone().oneshot(job).await;
            self.settle_waiter(receipt, result);
        }
    }
}
