//! Throughput and latency of jobs that services really offload.
//!
//! `cargo bench --bench real_jobs [-- FILTER...]`

mod common;

use std::cell::RefCell;
use std::convert::identity;
use std::fs;
use std::hint::black_box;
use std::path::Path;
use std::time::{Duration, Instant};

use argon2::{Algorithm, Argon2, Params, Version};
use common::contender::{Caller, Contender, install_subscriber};
use common::report::{self, Table};
use common::rounds::{interleave, median, median_ratio, percentile};
use common::{Filter, cpus};
use millpond::{Builder, Resources};
use rusqlite::Connection;
use serde_json::{Value, json};

const ROUNDS: usize = 7;
const USERS: u32 = 10_000;
const TOKIO_DEFAULT_THREADS: usize = 512;
const CONNECTIONS: usize = 20;

struct Job {
    name: &'static str,
    run: fn(&Inputs),
    /// Long enough for each of 64 clients to get several answers.
    window: Duration,
}

const JOBS: [Job; 4] = [
    Job { name: "SQLite point read", run: read_row, window: Duration::from_millis(100) },
    Job { name: "cached 4 KiB file read", run: read_file, window: Duration::from_millis(100) },
    Job { name: "parse 100 KB of JSON", run: parse_json, window: Duration::from_millis(150) },
    Job { name: "argon2id, 4 MiB, 2 passes", run: hash, window: Duration::from_millis(350) },
];

/// Makes a new pool of connections to a database, for one round.
type Start = fn(&'static Path) -> (Contender, Call);

const CONNECTION_POOLS: [(&str, Start); 3] = [
    ("r2d2 on spawn_blocking", |database| r2d2_on(TOKIO_DEFAULT_THREADS, database)),
    ("r2d2 on spawn_blocking, capped", |database| r2d2_on(cpus(), database)),
    ("Resources on adaptive(256)", |database| {
        let (pool, open) =
            (Builder::adaptive(256).build().unwrap(), move || Connection::open(database));
        let db = pool.resources(CONNECTIONS, 1000, open, |db| db.is_autocommit());
        // It has its own pool, and needs only the runtime.
        (Contender::Global, Call::ReadThroughResources(db))
    }),
];

fn r2d2_on(threads: usize, database: &'static Path) -> (Contender, Call) {
    let db = r2d2::Pool::builder().max_size(CONNECTIONS as u32).build(Opener(database));
    (Contender::SpawnBlocking { threads }, Call::ReadThroughR2d2(db.unwrap()))
}

struct Inputs {
    database: Box<Path>,
    file: Box<Path>,
    json: String,
}

impl Inputs {
    fn create(folder: &Path) -> Self {
        let (database, file) = (folder.join("users.db"), folder.join("page"));
        let fill = format!(
            "PRAGMA journal_mode = WAL;
             CREATE TABLE users (id INTEGER PRIMARY KEY, email TEXT);
             WITH RECURSIVE ids(id) AS (SELECT 1 UNION SELECT id + 1 FROM ids WHERE id < {USERS})
             INSERT INTO users SELECT id, 'user' || id || '@example.com' FROM ids;"
        );
        Connection::open(&database).unwrap().execute_batch(&fill).unwrap();
        fs::write(&file, [b'x'; 4096]).unwrap();

        let order = |id: u32| {
            let lines =
                json!([{ "sku": id * 7, "price": 19.5 }, { "sku": id * 11, "price": 4.25 }]);
            json!({ "id": id, "customer": format!("user{id}"), "paid": true, "lines": lines })
        };
        let json = Value::from_iter((0..950).map(order)).to_string();
        assert_eq!(json.len() / 1000, 100);
        Self { database: database.into(), file: file.into(), json }
    }
}

fn read_row(inputs: &Inputs) {
    // The same for every pool: a connection for each thread, opened on first use.
    thread_local!(static CONNECTION: RefCell<Option<Connection>> = const { RefCell::new(None) });
    CONNECTION.with_borrow_mut(|slot| {
        read_row_from(slot.get_or_insert_with(|| Connection::open(&inputs.database).unwrap()));
    });
}

fn read_row_from(connection: &mut Connection) {
    let mut query = connection.prepare_cached("SELECT email FROM users WHERE id = ?").unwrap();
    let email = query.query_row([fastrand::u32(1..=USERS)], |row| row.get::<_, String>(0));
    black_box(email.unwrap());
}

fn read_file(inputs: &Inputs) {
    black_box(fs::read(&inputs.file).unwrap());
}

fn parse_json(inputs: &Inputs) {
    black_box(serde_json::from_str::<Value>(&inputs.json).unwrap());
}

fn hash(_: &Inputs) {
    let params = Params::new(4096, 2, 1, None).unwrap();
    let mut hash = [0; 32];
    Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
        .hash_password_into(black_box(b"a long passphrase"), b"a pinch of salt", &mut hash)
        .unwrap();
    black_box(hash);
}

/// Times are in seconds.
struct Sample {
    jobs_per_second: f64,
    p50: f64,
    p99: f64,
    cpu_per_job: f64,
}

/// What each client does, over and over.
#[derive(Clone)]
enum Call {
    Job(fn(&Inputs)),
    ReadThroughResources(Resources<Connection>),
    ReadThroughR2d2(r2d2::Pool<Opener>),
}

impl Call {
    async fn make(&self, client: &Caller, inputs: &'static Inputs) {
        match self {
            &Self::Job(run) => client.run(move || run(inputs)).await,
            Self::ReadThroughResources(db) => db.run(read_row_from).await.unwrap(),
            Self::ReadThroughR2d2(db) => {
                let db = db.clone();
                client.run(move || read_row_from(&mut db.get().unwrap())).await;
            }
        }
    }
}

struct Opener(&'static Path);

impl r2d2::ManageConnection for Opener {
    type Connection = Connection;
    type Error = rusqlite::Error;

    fn connect(&self) -> rusqlite::Result<Connection> {
        Connection::open(self.0)
    }

    fn is_valid(&self, _: &mut Connection) -> rusqlite::Result<()> {
        Ok(())
    }

    fn has_broken(&self, connection: &mut Connection) -> bool {
        !connection.is_autocommit()
    }
}

fn measure(
    (contender, call): (Contender, Call),
    window: Duration,
    clients: usize,
    inputs: &'static Inputs,
) -> Sample {
    let round = contender.round(clients, window, |client: Caller| {
        let call = call.clone();
        async move {
            let mut latencies = Vec::new();
            while !client.time_is_up() {
                let start = Instant::now();
                call.make(&client, inputs).await;
                latencies.push(start.elapsed().as_secs_f64());
            }
            latencies
        }
    });
    let mut latencies = round.callers.concat();
    let jobs = latencies.len() as f64;
    Sample {
        jobs_per_second: jobs / round.wall.as_secs_f64(),
        p50: percentile(&mut latencies, 50),
        p99: percentile(&mut latencies, 99),
        cpu_per_job: round.cpu.as_secs_f64() / jobs,
    }
}

fn main() {
    let filter = Filter::from_args();
    let folder = tempfile::tempdir().unwrap();
    let inputs: &Inputs = Box::leak(Box::new(Inputs::create(folder.path())));
    let threads = cpus();
    let pools = [
        ("spawn_blocking", Contender::SpawnBlocking { threads: TOKIO_DEFAULT_THREADS }),
        ("spawn_blocking, capped", Contender::SpawnBlocking { threads }),
        ("millpond", Contender::Millpond { threads, configure: identity }),
        ("millpond::spawn_blocking", Contender::Global),
        ("rayon + oneshot", Contender::Rayon { threads }),
    ];

    install_subscriber();
    report::print_hardware();
    println!(
        "\nMedians of {ROUNDS} interleaved rounds. Each client awaits one job at a time. \
         Both `spawn_blocking`s may use {TOKIO_DEFAULT_THREADS} threads; the capped one, \
         millpond and rayon have a thread per CPU. Jobs run in their client's span, and millpond \
         is called through `run`."
    );
    for (title, clients) in [("1 client", 1), ("64 clients", 64)] {
        let heads = ["Job", "Pool", "Jobs/s", "Speed-up", "p50", "p99", "CPU per job"];
        let mut table = Table::new(format!("{title}:"), heads);
        // One client never needs a second thread, so a cap would change nothing.
        let pools: Vec<_> =
            pools.iter().filter(|p| clients > 1 || !p.0.ends_with("capped")).collect();
        for job in JOBS.iter().filter(|job| filter.keeps(&format!("{}, {title}", job.name))) {
            let samples = interleave(ROUNDS, &pools, |pool| {
                measure((pool.1, Call::Job(job.run)), job.window, clients, inputs)
            });
            add_rows(&mut table, job.name, pools.iter().map(|pool| pool.0), &samples);
        }
        let name = format!("point read through {CONNECTIONS} connections");
        if filter.keeps(&format!("{name}, {title}")) {
            let samples = interleave(ROUNDS, &CONNECTION_POOLS, |(_, start)| {
                measure(start(&inputs.database), JOBS[0].window, clients, inputs)
            });
            add_rows(&mut table, &name, CONNECTION_POOLS.map(|pool| pool.0), &samples);
        }
        table.print();
    }
}

/// The first pool is the baseline.
fn add_rows<'a>(
    table: &mut Table,
    job: &str,
    pools: impl IntoIterator<Item = &'a str>,
    samples: &[Vec<Sample>],
) {
    let baseline = &samples[0];
    for (index, (pool, samples)) in pools.into_iter().zip(samples).enumerate() {
        let rate = median(samples, |sample| sample.jobs_per_second);
        let figures = [
            pool.to_owned(),
            report::count(rate.round() as usize),
            report::ratio(median_ratio(samples, baseline, |sample| sample.jobs_per_second)),
            report::time(median(samples, |sample| sample.p50)),
            report::time(median(samples, |sample| sample.p99)),
            report::time(median(samples, |sample| sample.cpu_per_job)),
        ];
        table.row(if index == 0 { job } else { "" }, figures);
    }
}
