//! A client does one random operation after another. It needs no particular executor.

mod batches;
mod control;
mod lanes;
mod resources;
mod schedules;
#[cfg(feature = "tower")]
mod service;
mod submit;

use std::sync::{Arc, Weak};
use std::time::Duration;

pub use control::Settings;
use fastrand::Rng;
use millpond::{ErrorKind, JobError, Stats, ThreadPool, WorkerLocal};

use crate::database::Database;
use crate::job::{Act, Job};
use crate::lanes::{INNER_SERIAL, Lanes, OUTER_SERIAL};
use crate::ledger::{Ledger, Receipt};

const OPERATIONS_AFTER_SHUTDOWN: usize = 3;

/// What the clients of one pool share.
#[derive(Clone)]
pub struct Scene {
    pub pool: ThreadPool,
    pub settings: Settings,
    pub ledger: Arc<Ledger>,
    /// For jobs that may join those of `inner_lanes`.
    pub outer_lanes: Arc<Lanes>,
    pub inner_lanes: Arc<Lanes>,
    pub database: Arc<Database>,
    pub local: WorkerLocal<Arc<()>>,
    /// Counts `local`'s values, and its factory.
    pub local_values: Weak<()>,
}

impl Scene {
    pub fn new(pool: ThreadPool, settings: Settings, ledger: Arc<Ledger>) -> Self {
        let value = Arc::new(());
        Self {
            outer_lanes: Arc::new(Lanes::new(&pool, OUTER_SERIAL)),
            inner_lanes: Arc::new(Lanes::new(&pool, INNER_SERIAL)),
            database: Arc::new(Database::new(&pool)),
            local_values: Arc::downgrade(&value),
            local: WorkerLocal::new(move || value.clone()),
            pool,
            settings,
            ledger,
        }
    }
}

pub struct Client {
    scene: Scene,
    rng: Rng,
    /// True on a thread of its own.
    may_block: bool,
    /// Keeps a short life from being one client's single burst.
    largest_burst: usize,
    last_stats: Stats,
}

impl Client {
    pub fn new(scene: Scene, rng: Rng, may_block: bool, largest_burst: usize) -> Self {
        Self { scene, rng, may_block, largest_burst, last_stats: Stats::default() }
    }

    /// Works until the pool has been offered `jobs` by all its clients, or a little past shutdown.
    pub async fn work(mut self, jobs: u64) -> Self {
        let mut late_operations = 0;
        while self.scene.ledger.opened() < jobs && late_operations < OPERATIONS_AFTER_SHUTDOWN {
            late_operations += usize::from(self.scene.pool.is_shutdown());
            match self.rng.u8(..100) {
                0..22 => self.submit_burst().await,
                22..24 => self.crowd_with_joiners().await,
                24..26 => self.limit_runs().await,
                26..27 => self.starve_background().await,
                27..30 => self.use_keys_in_order().await,
                30..35 => self.flood().await,
                35..46 => self.run_burst().await,
                46..50 => self.use_resources().await,
                50..55 => self.abandon_waits().await,
                55..61 => self.invoke_all().await,
                61..63 => self.invoke_all_timeout().await,
                63..66 => self.invoke_any().await,
                66..68 => self.stream().await,
                68..70 => self.produce().await,
                70..71 => self.cancel_group().await,
                71..72 => self.give_up_on_the_oldest().await,
                72..76 => self.use_lanes().await,
                76..80 => self.use_serial().await,
                80..84 => self.schedule().await,
                84..86 => self.schedule_periodic().await,
                86..92 => self.reconfigure(),
                #[cfg(feature = "tower")]
                92..94 => self.use_services().await,
                _ => self.inspect().await,
            }
        }
        self
    }

    #[track_caller]
    fn job(&mut self) -> (Job, Receipt) {
        let act = Act::random(&mut self.rng, &self.scene);
        self.job_that(act)
    }

    #[track_caller]
    fn job_that(&self, act: Act) -> (Job, Receipt) {
        let (ticket, receipt) = self.scene.ledger.open();
        (Job::new(ticket, act), receipt)
    }

    /// Call it once the job is admitted or refused. A job admitted before `shutdown` must still run.
    fn excuse_if_shut_down(&self, receipt: &Receipt) {
        if self.scene.pool.is_shutdown() {
            receipt.excuse(ErrorKind::ShutDown);
        }
    }

    /// Settles a job that may have been waiting for room when the pool shut down.
    fn settle_waiter(&self, receipt: Receipt, result: Result<u64, JobError>) {
        self.excuse_if_shut_down(&receipt);
        receipt.settle(result);
    }

    /// Checks an error that belongs to no one entry, such as the end of a stream.
    #[track_caller]
    fn assert_excused(&self, error: &JobError) {
        let excused = match error.kind() {
            ErrorKind::ShutDown => self.scene.pool.is_shutdown(),
            ErrorKind::Cancelled => self.scene.ledger.is_stopping(),
            kind => self.scene.ledger.excuses(kind),
        };
        assert!(excused, "no excuse for: {error}");
    }

    fn one_in(&mut self, odds: u32) -> bool {
        self.rng.u32(..odds) == 0
    }

    /// From 1 to `most`, and small as often as large.
    fn size(&mut self, most: usize) -> usize {
        let bound = most >> self.rng.u32(..most.ilog2());
        self.rng.usize(1..=bound.min(self.largest_burst))
    }

    /// Short enough to race with the work around it.
    fn moment(&mut self) -> Duration {
        Duration::from_micros(self.rng.u64(..500))
    }
}
