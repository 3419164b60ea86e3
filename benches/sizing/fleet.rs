//! Replicas in separate processes, which share one server and never talk to each other.

use std::env;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::server::{Capacity, Server};
use crate::trace::{self, Callers, Point, Pool, Trace};
use crate::work::{Work, World};

pub const REPLICAS: usize = 8;
pub const KNEE: usize = 48;
pub const CALLERS: Callers = Callers { clients: 100, poll_every: None };
const SERVICE: Duration = Duration::from_millis(10);
/// Makes this program a replica. It holds the server's address, the pool and the length of the run.
const ORDERS: &str = "SIZING_REPLICA";

/// Gives each replica's trace. Of each point, only the time and the jobs are filled in.
pub fn run(pool: Pool, length: Duration) -> Vec<Trace> {
    let server = Server::start(Capacity::Collapses(KNEE), SERVICE);
    let pool = match pool {
        Pool::Adaptive => "adaptive".to_owned(),
        Pool::SpawnBlocking => "spawn_blocking".to_owned(),
        Pool::Fixed(threads) | Pool::Elastic(threads) => threads.to_string(),
    };
    let mut command = Command::new(env::current_exe().unwrap());
    command.env(ORDERS, format!("{} {pool} {}", server.address, length.as_millis()));
    let replicas: Vec<_> =
        (0..REPLICAS).map(|_| command.stdout(Stdio::piped()).spawn().unwrap()).collect();
    replicas.into_iter().map(read_trace).collect()
}

fn read_trace(replica: Child) -> Trace {
    let output = replica.wait_with_output().unwrap();
    assert!(output.status.success(), "a replica failed: {}", output.status);
    let point = |line: &str| {
        let (at, ended) = line.split_once(' ').unwrap();
        Point { at: at.parse().unwrap(), ended: ended.parse().unwrap(), limit: 0, threads: 0 }
    };
    Trace(String::from_utf8(output.stdout).unwrap().lines().map(point).collect())
}

/// False if this process is no replica.
pub fn run_as_replica() -> bool {
    let Ok(orders) = env::var(ORDERS) else { return false };
    let [server, pool, millis] = orders.split(' ').collect::<Vec<_>>().try_into().unwrap();
    let pool = match pool {
        "adaptive" => Pool::Adaptive,
        "spawn_blocking" => Pool::SpawnBlocking,
        threads => Pool::Fixed(threads.parse().unwrap()),
    };
    let world = Box::new(World { database: PathBuf::new(), server: server.parse().unwrap() });
    let length = Duration::from_millis(millis.parse().unwrap());
    let traces = trace::run_for(CALLERS, pool, &[Work::Call], length, Box::leak(world));
    traces[0].0.iter().for_each(|point| println!("{} {}", point.at, point.ended));
    true
}
