//! The submitting calls of a lane, and of the types that are a lane with something to lend.

/// `$target` must have `lane_and_work`, which wraps a closure so that it is the field `$closure`.
macro_rules! lane_calls {
    ($target:ident $(<$S:ident>)?, $closure:tt) => {
        impl$(<$S: Send + 'static>)? $target$(<$S>)? {
            /// Submits a job now. If the line is full, the handle resolves `Full`.
            #[track_caller]
            pub fn submit<F, T>(&self, job: F) -> JobHandle<T>
            where
                F: FnOnce($(&mut $S)?) -> T + Send + 'static,
                T: Send + 'static,
            {
                self.job().submit(job)
            }

            /// Submits a job now, if the line has room.
            ///
            /// # Errors
            ///
            /// If the line is full, the pool is shut down, a thread cannot be started, or a serial is
            /// closed or poisoned. The error has the closure.
            #[track_caller]
            pub fn try_submit<F, T>(&self, job: F) -> Result<JobHandle<T>, TrySubmitError<F>>
            where
                F: FnOnce($(&mut $S)?) -> T + Send + 'static,
                T: Send + 'static,
            {
                self.job().try_submit(job)
            }

            /// Submits a job now, however long the line. After shutdown it fares as
            /// [`ThreadPool::force_submit`] does.
            #[track_caller]
            pub fn force_submit<F, T>(&self, job: F) -> JobHandle<T>
            where
                F: FnOnce($(&mut $S)?) -> T + Send + 'static,
                T: Send + 'static,
            {
                self.job().force_submit(job)
            }

            /// Joins the line at the first poll, however long it is. Dropping the future cancels the
            /// job, so a write whose caller has timed out is lost: use [`submit`](Self::submit) for one
            /// that must not be.
            #[track_caller]
            #[doc(alias = "interact")]
            pub fn run<F, T>(&self, job: F) -> Run<T>
            where
                F: FnOnce($(&mut $S)?) -> T + Send + 'static,
                T: Send + 'static,
            {
                self.job().run(job)
            }
        }

        impl$(<$S: Send + 'static>)? JobBuilder<&$target$(<$S>)?> {
            #[doc = concat!("As [`", stringify!($target), "::submit`].")]
            #[track_caller]
            pub fn submit<F, T>(self, job: F) -> JobHandle<T>
            where
                F: FnOnce($(&mut $S)?) -> T + Send + 'static,
                T: Send + 'static,
            {
                let (lane, work) = self.target.lane_and_work(job);
                let job = lane.new_job(work, self.options);
                JobHandle::admit(job, lane.pool.engine(), Request::TRY.in_lane())
            }

            #[doc = concat!("As [`", stringify!($target), "::try_submit`].")]
            ///
            /// # Errors
            ///
            /// If the job is refused. The error has the closure.
            #[track_caller]
            pub fn try_submit<F, T>(self, job: F) -> Result<JobHandle<T>, TrySubmitError<F>>
            where
                F: FnOnce($(&mut $S)?) -> T + Send + 'static,
                T: Send + 'static,
            {
                let (lane, work) = self.target.lane_and_work(job);
                let job = lane.new_job(work, self.options);
                let request = Request::TRY.in_lane();
                TrySubmitError::attempt(job, lane.pool.engine(), request, |work| work.$closure)
            }

            #[doc = concat!("As [`", stringify!($target), "::force_submit`].")]
            #[track_caller]
            pub fn force_submit<F, T>(self, job: F) -> JobHandle<T>
            where
                F: FnOnce($(&mut $S)?) -> T + Send + 'static,
                T: Send + 'static,
            {
                let (lane, work) = self.target.lane_and_work(job);
                let job = lane.new_job(work, self.options);
                JobHandle::admit(job, lane.pool.engine(), Request::FORCE.in_lane())
            }

            #[doc = concat!("As [`", stringify!($target), "::run`].")]
            #[track_caller]
            pub fn run<F, T>(self, job: F) -> Run<T>
            where
                F: FnOnce($(&mut $S)?) -> T + Send + 'static,
                T: Send + 'static,
            {
                let (lane, work) = self.target.lane_and_work(job);
                let job = lane.new_job(work, self.options);
                Run::on_pool(job, &lane.pool, Request::WAIT.in_lane())
            }
        }
    };
}
pub(super) use lane_calls;
