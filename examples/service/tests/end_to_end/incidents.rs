//! Stages incidents, and finds each cause from the log, `/metrics` and `/debug/pools` alone.

use std::time::{Duration, Instant};

use reqwest::StatusCode;
use rusqlite::Connection;
use serde_json::{Value, json};
use tokio::task::JoinSet;

use crate::support::{CROWD, Service, WATCHDOG, fetch, until};

const LOCK_ERRORS: &str = r#"service_database_errors_total{code="DatabaseBusy"}"#;

/// Holds the write lock until it is dropped, as a forgotten `sqlite3` shell would.
fn lock_database(service: &Service) -> Connection {
    let outsider = service.database();
    outsider.execute_batch("BEGIN IMMEDIATE").unwrap();
    outsider
}

/// The names of a pool's running jobs.
fn running(pool: &Value) -> Vec<&str> {
    pool["running"].as_array().unwrap().iter().map(|job| job["name"].as_str().unwrap()).collect()
}

#[tokio::test]
async fn a_locked_database_shows_as_a_stuck_write_with_the_others_in_line() {
    let service = Service::start_with("db.stuck_after = '200ms'", 1, WATCHDOG);
    let lock = lock_database(&service);
    let first = tokio::spawn(fetch(service.sign_up("ann")));

    service.wait_for_line(&["WARN millpond", r#"pool="db""#, r#"job="insert_user ann""#]).await;
    let others: JoinSet<_> =
        ["bob", "cy"].map(|it| fetch(service.sign_up(it))).into_iter().collect();
    service.wait_for_metric(r#"millpond_jobs_in_lanes{pool="db"} 2"#).await;
    service.wait_for_metric(r#"millpond_jobs_stuck{pool="db"} 1"#).await;

    // It is not overload: threads are free, nothing is refused, and reads are served.
    let db = &service.pools().await["db"];
    assert_eq!(running(db), ["insert_user ann"]);
    assert!(db["running"][0]["run_time"].as_f64().unwrap() >= 0.2, "{db}");
    assert!(db["running"][0]["thread_name"].as_str().unwrap().starts_with("db-"), "{db}");
    assert_eq!(db["in_lanes"], json!({ "reports": 0, "writer": 2 }));
    assert_eq!((&db["counts"]["active"], &db["limits"]["max_threads"]), (&json!(1), &json!(4)));
    assert_eq!(db["counts"]["rejected"], 0);
    assert_eq!(fetch(service.get("/users/user-0")).await.0, 200);

    // When a request ends, its job stops waiting and says what for.
    first.abort();
    service.wait_for_line(&[r#"job="insert_user ann""#, "database is locked"]).await;
    service.wait_for_metric(&format!("{LOCK_ERRORS} 1")).await;

    drop(lock);
    assert!(others.join_all().await.iter().all(|(status, _)| *status == 201));
    assert_eq!(fetch(service.get("/users/ann")).await.0, 404);
    service.wait_for_metric(r#"millpond_jobs_stuck{pool="db"} 0"#).await;
}

#[tokio::test]
async fn a_write_to_a_locked_database_gets_504_and_is_logged_and_counted() {
    let service = Service::start_with("", 0, Duration::from_secs(1));
    let _lock = lock_database(&service);

    // On a busy machine, the time may run out before the write begins.
    let mut sent = 0;
    until("a write to meet the lock", async || {
        assert_eq!(fetch(service.sign_up("ann")).await.0, 504);
        sent += 1;
        service.metric(LOCK_ERRORS).await.is_some()
    })
    .await;

    service.wait_for_line(&["request failed", r#"route="/users""#, "status=504"]).await;
    service.wait_for_line(&["query failed", "database is locked"]).await;
    let timeouts = r#"service_responses_total{route="/users",status="504"}"#;
    assert_eq!(service.metric(timeouts).await, Some(f64::from(sent)));
    service.wait_for_metric(r#"millpond_jobs_active{pool="db"} 0"#).await;
    assert!(service.metric(r#"millpond_jobs_flagged_total{pool="db"}"#).await >= Some(1.0));
}

#[tokio::test]
async fn a_job_name_stays_text_in_the_log_and_in_json() {
    let service = Service::start_with("db.stuck_after = '50ms'", 0, WATCHDOG);
    let _lock = lock_database(&service);
    let name = "a\", \"id\": 1\nforged \x1b[31m";
    let escaped = r#"job="insert_user a\", \"id\": 1\nforged \u{1b}[31m""#;
    let sign_up = tokio::spawn(fetch(service.sign_up(name)));

    service.wait_for_line(&["WARN millpond", escaped]).await;
    assert_eq!(running(&service.pools().await["db"]), [format!("insert_user {name}")]);
    sign_up.abort();
    service.wait_for_line(&["query failed", escaped]).await;
    service.wait_for_metric(r#"service_job_run_seconds_count{kind="insert_user"} 1"#).await;
    assert!(!service.log().contains("\nforged") && !service.log().contains('\x1b'));
}

/// Sends as many endless reports as the pool has threads, and waits until it has them all.
async fn start_four_reports(service: &Service) -> JoinSet<(StatusCode, String)> {
    let reports = (0..4).map(|_| fetch(service.get("/lookalikes"))).collect();
    until("four reports in the pool", async || {
        let counts = &service.pools().await["db"]["counts"];
        counts["active"].as_u64().unwrap() + counts["in_lanes"].as_u64().unwrap() == 4
    })
    .await;
    reports
}

#[tokio::test]
async fn slow_reports_leave_threads_for_reads_and_sign_ups() {
    // With no queue, a read that found no thread would be refused.
    let service = Service::start_with("db.queue_capacity = 0", CROWD, WATCHDOG);
    let mut reports = start_four_reports(&service).await;

    assert_eq!(fetch(service.get("/users/user-1")).await.0, 200);
    assert_eq!(fetch(service.sign_up("ann")).await.0, 201);
    assert!(reports.try_join_next().is_none());

    // The line takes eight, of which three are there.
    (0..6).for_each(|_| _ = reports.spawn(fetch(service.get("/lookalikes"))));
    let (status, answer) = reports.join_next().await.unwrap().unwrap();
    assert_eq!(status, 503);
    assert!(answer.contains("lane is full"), "{answer}");
}

#[tokio::test]
async fn a_slow_kind_of_query_is_named_by_the_log_the_route_and_its_times() {
    let service = Service::start_with("db.stuck_after = '200ms'", CROWD, WATCHDOG);
    let reports = start_four_reports(&service).await;

    service.wait_for_line(&["WARN millpond", r#"job="count_lookalikes""#, "src/pools.rs"]).await;
    let db = &service.pools().await["db"];
    assert_eq!(running(db), ["count_lookalikes"]);
    assert_eq!(db["in_lanes"], json!({ "reports": 3, "writer": 0 }));
    assert_eq!(fetch(service.get("/users/user-1")).await.0, 200);
    let ran_for = service.pools().await["db"]["running"][0]["run_time"].as_f64().unwrap();
    assert!(ran_for >= 0.2, "{ran_for}");

    drop(reports);
    service.wait_for_metric(r#"millpond_jobs_in_lanes{pool="db"} 0"#).await;
    service.wait_for_metric(r#"millpond_jobs_active{pool="db"} 0"#).await;
    let slow = service.metric(r#"service_job_run_seconds_sum{kind="count_lookalikes"}"#).await;
    assert!(slow >= Some(ran_for), "{slow:?}");
    service.wait_for_metric(r#"service_job_run_seconds_count{kind="find_user"} 1"#).await;
    // Unlike a lock, it ends with no error.
    assert_eq!(service.metric(LOCK_ERRORS).await, None);
    assert!(!service.log().contains("query failed"));
}

/// Sends 24 sign-ups at once, and returns how many were refused. The rest are served.
async fn flood(service: &Service, round: u32) -> u32 {
    let sign_up = |n| fetch(service.sign_up(&format!("new-{round}-{n}")));
    let answers = (0..24).map(sign_up).collect::<JoinSet<_>>().join_all().await;
    assert!(answers.iter().all(|(status, _)| [201, 503].contains(&status.as_u16())), "{answers:?}");
    answers.iter().map(|(status, _)| u32::from(*status == 503)).sum()
}

#[tokio::test]
async fn overload_names_the_pool_and_its_limits_and_a_patch_ends_it() {
    let settings = "hash = { max_threads = 1, queue_capacity = 2 }";
    let service = Service::start_with(settings, 1, WATCHDOG);
    let started = Instant::now();
    let (mut rounds, mut refused) = (0, 0);
    until("many refusals", async || {
        rounds += 1;
        refused += flood(&service, rounds).await;
        refused >= 40
    })
    .await;

    let full = "the pool is full (max_threads 1, queue_capacity 2)";
    service.wait_for_line(&[r#"route="/users""#, "status=503", "hash", full]).await;
    let lines = service.log().matches("request failed").count() as u64;
    assert!(lines <= started.elapsed().as_secs() + 1, "the log is flooded");

    for series in [
        r#"millpond_jobs_rejected_total{pool="hash"}"#,
        r#"service_responses_total{route="/users",status="503"}"#,
    ] {
        service.wait_for_metric(&format!("{series} {refused}")).await;
    }
    // Nothing hangs, and the other pool is not to blame.
    let pools = service.pools().await;
    assert_eq!(pools["hash"]["counts"]["rejected"], refused);
    assert_eq!(pools["hash"]["counts"]["completed"], 24 * rounds - refused);
    assert_eq!(pools["hash"]["limits"]["queue_capacity"], 2);
    assert_eq!(pools["db"]["counts"]["rejected"], 0);

    service.reload("hash.queue_capacity = 24");
    service.wait_for_log("applied new settings").await;
    assert_eq!(flood(&service, 0).await, 0);
}
