//! Tuning, looking at and stopping a pool that is in use.

use std::time::Duration;

use fastrand::Rng;
use futures::FutureExt;
use millpond::{
    Config, ConfigPatch, ErrorKind, Growth, PendingJob, RejectionPolicy, Stats, ThreadPool,
};

use super::Client;
use crate::faults::planted_panic;
use crate::lanes::{INNER_SERIAL, OUTER_SERIAL};
use crate::ledger::Ledger;
use crate::support::{HOUR, checked_stats};

const MOST_THREADS: usize = 6;

/// The range of settings of one pool.
#[derive(Clone)]
pub struct Settings {
    /// Whether it may discard or shed jobs, which would excuse a lost one.
    pub lossy: bool,
    /// Whether it keeps its first settings, so that no new thread can undo a deadlock.
    pub steady: bool,
    pub spare: ThreadPool,
}

impl Settings {
    pub fn randomize(&self, config: &mut Config, rng: &mut Rng, ledger: &Ledger) {
        config.max_threads = rng.usize(1..=MOST_THREADS);
        config.core_threads = rng.usize(..=config.max_threads);
        config.keep_alive = Duration::from_micros(rng.choice([0, 100, 2000, 60_000_000]).unwrap());
        config.allow_core_timeout = rng.bool() && !config.keep_alive.is_zero();
        config.queue_capacity = rng.choice([0, 1, 8, 64, 1024, 4096, usize::MAX]);
        config.queue_capacity.take_if(|_| rng.u8(..4) == 0);
        config.growth =
            rng.choice([Growth::QueueFirst, Growth::ThreadsFirst, Growth::Adaptive]).unwrap();

        let spare = self.spare.clone();
        config.rejection = match rng.u8(..if self.lossy { 6 } else { 3 }) {
            0 => RejectionPolicy::Abort,
            1 => RejectionPolicy::CallerRuns,
            2 => RejectionPolicy::custom(move |job, _| {
                spare.resubmit(job).map_err(|refusal| refusal.into_inner())
            }),
            3 => RejectionPolicy::Discard,
            4 => RejectionPolicy::DiscardOldest,
            _ => RejectionPolicy::custom(|job, pool| {
                match fastrand::u8(..16) {
                    0 => planted_panic(),
                    1..8 => job.run(),
                    _ => drop(pool.resubmit(job)),
                }
                Ok(())
            }),
        };
        if self.lossy {
            ledger.excuse(ErrorKind::Discarded);
        }
    }

    /// Switches the watch for stuck jobs, and shedding, on or off.
    pub fn random_patch(&self, rng: &mut Rng, ledger: &Ledger) -> ConfigPatch {
        let mut patch = ConfigPatch::default();
        patch.stuck_after = rng.choice([Duration::from_micros(100), HOUR, Duration::MAX]);
        if self.lossy {
            ledger.excuse(ErrorKind::Overloaded);
            patch.shed_target = rng.choice([Duration::from_micros(200), Duration::MAX]);
            patch.shed_interval = Some(Duration::from_millis(1));
        }
        patch
    }
}

impl Client {
    pub fn reconfigure(&mut self) {
        let (scene, rng) = (&self.scene, &mut self.rng);
        if scene.settings.steady {
            return;
        }
        scene.pool.patch(&scene.settings.random_patch(rng, &scene.ledger)).unwrap();
        // Only the fields that a call changes are applied, so two at once may add up to a
        // configuration that is refused.
        _ = scene.pool.reconfigure(|config| scene.settings.randomize(config, rng, &scene.ledger));
        scene.pool.reconfigure(|config| config.max_threads = 0).unwrap_err();
        let config = scene.pool.config();
        assert!(config.max_threads >= config.core_threads.max(1), "{config:?}");
    }

    pub async fn inspect(&mut self) {
        let (moment, pool) = (self.moment(), &self.scene.pool);
        let state = pool.state();
        match self.rng.u8(..8) {
            0 => _ = pool.prestart_core_thread(),
            1 => _ = pool.prestart_all_core_threads(),
            2 => _ = (pool.queued_jobs(), pool.running_jobs()),
            3 => _ = pool.wait_idle().now_or_never(),
            4 => assert!(!pool.await_termination_timeout(moment).await || pool.is_terminated()),
            _ => {}
        }
        assert!(pool.state() >= state && !pool.owns_current_thread());

        let (stats, last) = (checked_stats(pool), &self.last_stats);
        let only_rose = totals(last).zip(totals(&stats)).all(|(then, now)| then <= now);
        assert!(only_rose, "from {last:?} to {stats:?}");
        assert!(stats.largest_threads <= MOST_THREADS, "{stats:?}");
        assert!((1..=MOST_THREADS).contains(&pool.thread_limit()));
        let parts_fit = stats.stuck <= stats.active
            && stats.shed <= stats.expired
            && stats.flagged <= stats.completed + stats.panicked;
        assert!(parts_fit, "{stats:?}");
        self.last_stats = stats;
    }

    /// Runs, resubmits or drops a job that the pool has handed back.
    pub(super) fn rehome(&mut self, job: PendingJob) {
        match self.rng.u8(..4) {
            0 => job.run(),
            1 => drop(self.scene.pool.resubmit(job)),
            2 => drop(self.scene.settings.spare.resubmit(job)),
            _ => drop(job),
        }
    }

    pub fn shutdown_now(&mut self) {
        self.scene.ledger.excuse(ErrorKind::ShutDown);
        let mut jobs = self.scene.pool.shutdown_now();
        // A serial's job waits for the one that has the state, which may be joining another of these.
        let mut take =
            |name| Vec::from_iter(jobs.extract_if(.., |it| it.info().name() == Some(name)));
        let of_serials = [take(INNER_SERIAL), take(OUTER_SERIAL)];
        jobs.into_iter().for_each(|job| self.rehome(job));
        of_serials.into_iter().flatten().filter(|_| self.rng.bool()).for_each(PendingJob::run);
    }

    pub async fn shutdown_gracefully(&mut self) {
        self.scene.ledger.excuse(ErrorKind::ShutDown);
        let (drain, grace) = (self.moment(), self.moment());
        let report = self.scene.pool.shutdown_gracefully(drain, grace).await;
        assert!(!report.terminated || (self.scene.pool.is_terminated() && report.stuck.is_empty()));
    }
}

fn totals(s: &Stats) -> impl Iterator<Item = u64> {
    let ends = [s.completed, s.panicked, s.cancelled, s.expired, s.evicted, s.drained];
    ends.into_iter().chain([s.accepted, s.rejected, s.abandoned, s.shed, s.flagged])
}
