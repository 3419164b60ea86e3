//! One-shot and periodic schedules.

use std::pin::pin;
use std::time::{Duration, Instant};

use futures::StreamExt;
use futures::channel::mpsc;
use futures::future::{Either, select};
use millpond::{ErrorKind, ScheduleError};
use tokio::time::MissedTickBehavior::{Burst, Delay, Skip};

use super::{Client, Scene};
use crate::faults::planted_panic;
use crate::job::Act;
use crate::support::HOUR;

impl Client {
    pub async fn schedule(&mut self) {
        let mut watched = Vec::new();
        for _ in 0..self.size(64) {
            let (job, receipt) = self.job();
            receipt.protect();
            let far_off = self.one_in(8);
            let delay = if far_off { HOUR } else { self.moment() };
            let due = Instant::now() + delay;
            let job = move || {
                assert!(Instant::now() >= due, "a scheduled job ran early");
                job.run()
            };
            let handle = match self.rng.bool() {
                true => self.scene.pool.schedule(delay, job),
                false => self.scene.pool.schedule_at(due, job),
            };
            if far_off || self.one_in(8) {
                receipt.excuse(ErrorKind::Cancelled);
                // A far-off job may instead be left for the shutdown to resolve.
                if far_off && self.rng.bool() {
                    continue;
                }
                handle.cancel();
            }
            watched.push((handle, receipt));
        }
        for (handle, receipt) in watched {
            let result = self.join(handle).await;
            self.settle_waiter(receipt, result);
        }
    }

    /// Lets a series tick a few times, and ends it by a cancel or a panic.
    pub async fn schedule_periodic(&mut self) {
        let (delay, period) = (self.moment(), self.moment() + Duration::from_micros(50));
        let (last_tick, panics) = (self.rng.u32(1..4), self.one_in(4));
        // Never run: its entry stays open for as long as the series holds its closure.
        let (keepsake, receipt) = self.job_that(Act::Return);
        receipt.excuse(ErrorKind::Cancelled);

        let (sender, ticks) = mpsc::unbounded();
        let (mut count, first_due) = (0, Instant::now() + delay);
        let tick = move || {
            let _keepsake = &keepsake;
            assert!(Instant::now() >= first_due + period * count, "a tick came early");
            count += 1;
            if panics && count == last_tick {
                planted_panic();
            }
            _ = sender.unbounded_send(());
        };
        let series = match self.rng.bool() {
            true => self.scene.pool.schedule_at_fixed_rate(delay, period, tick),
            false => self.scene.pool.schedule_with_fixed_delay(delay, period, tick),
        };
        let mut series = match series {
            Ok(series) => series,
            Err(error) => {
                let shut_down = matches!(error, ScheduleError::ShutDown);
                return assert!(shut_down && self.scene.pool.is_shutdown(), "{error}");
            }
        };
        series.set_missed_tick_behavior(self.rng.choice([Burst, Delay, Skip]).unwrap());

        if panics && self.rng.bool() {
            // The last of these follows the panic.
            let has_gone_on = ticks.take(last_tick as usize).count().await == last_tick as usize;
            let end = series.await;
            let Scene { pool, ledger, .. } = &self.scene;
            let may_have_ended = pool.is_shutdown() || ledger.excuses(ErrorKind::SpawnFailed);
            assert!(has_gone_on || may_have_ended, "a panic has ended a series: {end}");
            if !end.is_panic() {
                assert!(!has_gone_on, "a panic was forgotten: {end}");
                self.assert_excused(&end);
            }
            return;
        }
        let enough_ticks = pin!(ticks.take(last_tick as usize).count());
        let (end, cancelled) = match select(&mut series, enough_ticks).await {
            Either::Left((end, _)) => (end, false),
            Either::Right(_) => {
                let cancelled = series.cancel();
                (series.await, cancelled)
            }
        };
        if !(cancelled && end.is_cancelled() || panics && end.is_panic()) {
            self.assert_excused(&end);
        }
    }
}
