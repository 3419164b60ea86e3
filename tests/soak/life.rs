//! One pool, from `build` to termination, and the audit that follows.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use futures::executor::block_on;
use futures::future::{self, FutureExt, try_join_all};
use millpond::{Builder, Config, Stats, ThreadPool, WeakPool};
use tokio::runtime::{self, Runtime};

use crate::client::{Client, Scene, Settings};
use crate::faults::Faults;
use crate::ledger::Ledger;
use crate::support::{Drops, OnDrop, checked_stats};

const TASKS_PER_RUNTIME: usize = 5;

#[derive(Clone, Copy, Debug)]
enum Ending {
    // While the clients are busy:
    Shutdown,
    ShutdownNow,
    ShutdownGracefully,
    // After they are done. No later traffic can then hide a lost wake-up.
    IdleThenShutdown,
    DropLastClone,
}

pub struct Life {
    rng: Rng,
    scene: Scene,
    faults: Arc<Faults>,
    jobs: u64,
    ending: Ending,
}

impl Life {
    pub fn new(mut rng: Rng, jobs: u64, ledger: Arc<Ledger>) -> Self {
        use Ending::*;

        // For jobs that the pool refuses or hands back.
        let spare = Builder::elastic(1).name("spare").queue_capacity(16).build().unwrap();
        let settings = Settings { lossy: rng.u8(..3) == 0, steady: rng.u8(..3) == 0, spare };
        let mut config = Config::default();
        settings.randomize(&mut config, &mut rng, &ledger);

        let faults = Faults::new(&mut rng);
        let builder = Builder::from(config).patch(&settings.random_patch(&mut rng, &ledger));
        let builder = faults.install(builder.name("soak"), &ledger);
        let pool = builder.spin(rng.u8(..4) > 0).build().unwrap();

        let endings = [Shutdown, ShutdownNow, ShutdownGracefully, IdleThenShutdown, DropLastClone];
        let ending = rng.choice(endings).unwrap();
        Self { scene: Scene::new(pool, settings, ledger), rng, faults, jobs, ending }
    }

    pub fn describe(&self) -> String {
        let Self { jobs, ending, faults, scene, .. } = self;
        let Settings { lossy, steady, .. } = scene.settings;
        format!("{jobs} jobs, then {ending:?}; lossy: {lossy}, steady: {steady}\n{faults:?}")
    }

    pub fn weak_pool(&self) -> WeakPool {
        self.scene.pool.downgrade()
    }

    pub fn run(mut self) {
        self.drive_clients();
        let Scene {
            pool,
            ledger,
            settings,
            outer_lanes,
            inner_lanes,
            database,
            local,
            local_values,
        } = self.scene;
        // They count as clones of the pool.
        let keyed = (!matches!(self.ending, Ending::DropLastClone))
            .then(|| [&outer_lanes, &inner_lanes].map(|lanes| lanes.keyed.clone()));
        let (server, resources) = (database.server.clone(), keyed.is_some().then_some(database));
        drop((outer_lanes, inner_lanes, local));
        let terminated = pool.await_termination();
        let pool = match self.ending {
            Ending::DropLastClone => {
                drop(pool);
                None
            }
            Ending::IdleThenShutdown => {
                block_on(pool.wait_idle());
                pool.shutdown();
                Some(pool)
            }
            _ => Some(pool),
        };
        block_on(terminated);

        assert_eq!(server.connections(), 0, "a value has outlived its pool");
        drop(resources);
        let stats = pool.as_ref().map(assert_empty);
        self.faults.audit(stats.as_ref());
        settings.spare.shutdown();
        settings.spare.blocking_await_termination(None);
        assert_empty(&settings.spare);

        // These may lag a moment. If a job or a key has leaked, the watchdog reports it.
        while ledger.still_open() > 0 || keyed.iter().flatten().any(|lanes| !lanes.is_empty()) {
            thread::sleep(Duration::from_micros(100));
        }
        assert_eq!(local_values.strong_count(), 0, "a `WorkerLocal` value was never dropped");
    }

    /// Two runtimes, a plain thread, and this one, which ends the pool when the time comes.
    fn drive_clients(&mut self) {
        let ends_busy = !matches!(self.ending, Ending::IdleThenShutdown | Ending::DropLastClone);
        let jobs = if ends_busy { 2 * self.jobs + 500 } else { self.jobs };
        let largest_burst = (self.jobs as usize / 32).max(4);
        let is_paused = self.rng.bool();
        let mut client =
            |may_block| Client::new(self.scene.clone(), self.rng.fork(), may_block, largest_burst);
        let runtimes = [
            runtime::Builder::new_multi_thread().worker_threads(2).build().unwrap(),
            runtime::Builder::new_current_thread()
                .enable_time()
                .start_paused(is_paused)
                .build()
                .unwrap(),
        ];
        thread::scope(|scope| {
            for runtime in runtimes {
                let tasks =
                    [(); TASKS_PER_RUNTIME].map(|()| runtime.spawn(client(false).work(jobs)));
                let spare = &self.scene.settings.spare;
                scope.spawn(move || {
                    runtime.block_on(try_join_all(tasks)).unwrap();
                    drop_with_work_left(runtime, spare);
                });
            }
            let plain = client(true);
            scope.spawn(move || block_on(plain.work(jobs)));

            let mut conductor = block_on(client(true).work(self.jobs));
            match self.ending {
                Ending::Shutdown => self.scene.pool.shutdown(),
                Ending::ShutdownNow => conductor.shutdown_now(),
                Ending::ShutdownGracefully => block_on(conductor.shutdown_gracefully()),
                Ending::IdleThenShutdown | Ending::DropLastClone => {}
            }
        });
    }
}

/// The runtime must wait for a job, for one from a task's destructor, and for a closure's drop.
fn drop_with_work_left(runtime: Runtime, pool: &ThreadPool) {
    let drops = Drops::new();
    let (same_pool, late_job) = (pool.clone(), drops.job());
    let late = OnDrop::new(move || drop(same_pool.force_submit(late_job)));
    runtime.spawn(future::pending().map(move |()| drop(late)));
    runtime.block_on(async {
        drop(pool.force_submit(drops.job()));
        drop(pool.force_submit(drops.job()).cancel_on_drop());
    });
    drop(runtime);
    assert_eq!(drops.count(), 3, "a runtime did not wait");
}

fn assert_empty(pool: &ThreadPool) -> Stats {
    let stats = checked_stats(pool);
    let left = [stats.threads, stats.active, stats.queued, stats.waiting, stats.permits];
    assert_eq!((pool.is_terminated(), left), (true, [0; 5]), "{stats:?}");
    assert_eq!([stats.in_lanes, stats.scheduled, stats.stuck], [0; 3], "{stats:?}");
    stats
}
