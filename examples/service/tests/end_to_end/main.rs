//! Drives the real binary over HTTP and with signals.

mod incidents;
mod settings;
mod support;

use std::fs;
use std::path::Path;
use std::time::Duration;

use reqwest::StatusCode;
use rustix::process::Signal;
use serde_json::{Value, json};
use support::{CROWD, PASSWORD, Service, WATCHDOG, fetch};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::{JoinHandle, JoinSet};

const ONE_DB_THREAD: &str = "db = { max_threads = 1, queue_capacity = 0 }";

/// Starts a query that holds a database thread until its task is aborted.
async fn hold_db_thread(service: &Service) -> JoinHandle<(StatusCode, String)> {
    let query = tokio::spawn(fetch(service.get("/lookalikes")));
    service.wait_for_metric(r#"millpond_jobs_active{pool="db"} 1"#).await;
    query
}

#[tokio::test]
async fn a_user_signs_up_and_logs_in() {
    let service = Service::start();
    let log_in =
        |password| service.post("/login").json(&json!({ "name": "ann", "password": password }));
    let ann = r#"{"id":1,"name":"ann"}"#.to_owned();

    assert_eq!(fetch(service.get("/users/ann")).await.0, 404);
    assert_eq!(fetch(service.sign_up("ann")).await, (StatusCode::CREATED, ann.clone()));
    assert_eq!(fetch(service.sign_up("ann")).await.0, 409);
    assert_eq!(fetch(service.get("/users/ann")).await, (StatusCode::OK, ann));
    assert_eq!(fetch(log_in(PASSWORD)).await.0, 204);
    assert_eq!(fetch(log_in("a guess")).await.0, 401);

    assert_eq!(fetch(service.sign_up("o'bannon")).await.0, 201);
    assert_eq!(fetch(service.get("/lookalikes")).await.1, r#"{"pairs":1}"#);
}

#[tokio::test]
async fn a_bad_body_gets_a_4xx_that_names_the_cause() {
    let service = Service::start();
    let oversized = json!({ "name": "ann", "password": "x".repeat(5000) }).to_string();
    let cases = [
        ("application/json", r#"{"name": "ann""#, 400, "EOF while parsing"),
        ("application/json", r#"{"name": "ann"}"#, 422, "missing field `password`"),
        ("application/json", r#"{"name": 7, "password": "x"}"#, 422, "name: invalid type"),
        ("application/json", r#"{"name": "", "password": "x"}"#, 422, "`name` must be 1 to 64"),
        ("application/json", r#"{"name": "ann", "password": ""}"#, 422, "`password` must not"),
        ("application/json", &oversized, 413, "larger than 4096 bytes"),
        ("text/plain", "ann", 415, "application/json"),
    ];
    for (content_type, body, expected, cause) in cases {
        let request = service.post("/users").header("content-type", content_type);
        let (status, answer) = fetch(request.body(body.to_owned())).await;
        assert_eq!(status, expected, "{answer}");
        assert!(answer.contains(cause), "{answer}");
    }
}

#[tokio::test]
async fn a_bad_path_or_method_gets_the_json_error() {
    let service = Service::start();
    for (request, expected, cause) in [
        (service.get("/users/%FF"), 400, "Invalid UTF-8 in `name`"),
        (service.get(&format!("/users/{}", "x".repeat(65))), 404, "no such user"),
        (service.get("/user"), 404, "no such route"),
        (service.get("/login"), 405, "does not take that method"),
        (service.post("/metrics"), 405, "does not take that method"),
    ] {
        let response = request.send().await.unwrap();
        assert_eq!(response.status(), expected);
        assert_eq!(response.headers()["content-type"], "application/json");
        let answer: Value = response.json().await.unwrap();
        assert!(answer["error"].as_str().unwrap().contains(cause), "{answer}");
    }
}

#[tokio::test]
async fn a_body_that_is_too_large_gets_413_before_it_has_all_been_sent() {
    let service = Service::start();
    let chunk = format!("1388\r\n{}\r\n", "x".repeat(0x1388));
    for (framing, sent) in
        [("content-length: 1000000000", ""), ("transfer-encoding: chunked", &chunk)]
    {
        let mut socket =
            TcpStream::connect(service.url.trim_start_matches("http://")).await.unwrap();
        let head = format!("POST /users HTTP/1.1\r\ncontent-type: application/json\r\n{framing}");
        let request = format!("{head}\r\nhost: localhost\r\nconnection: close\r\n\r\n{sent}");
        socket.write_all(request.as_bytes()).await.unwrap();

        let mut answer = String::new();
        socket.read_to_string(&mut answer).await.unwrap();
        assert!(answer.starts_with("HTTP/1.1 413"), "{answer}");
        assert!(answer.ends_with(r#"{"error":"the body is larger than 4096 bytes"}"#), "{answer}");
    }
}

#[tokio::test]
async fn a_fault_of_the_service_is_logged_and_kept_from_the_client() {
    let service = Service::start();
    service.database().execute_batch("DROP TABLE users").unwrap();

    let (status, answer) = fetch(service.get("/users/ann")).await;
    assert_eq!((status.as_u16(), &*answer), (500, r#"{"error":"internal error"}"#));
    service.wait_for_line(&["request failed", "/users/{name}", "no such table"]).await;
}

#[tokio::test]
async fn reads_fail_only_while_the_database_cannot_be_opened_and_do_not_show_its_path() {
    let service = Service::start_with("", 1, WATCHDOG);
    let file = Path::new(service.database().path().unwrap()).to_owned();
    let hidden = file.with_extension("hidden");
    fs::rename(&file, &hidden).unwrap();

    let (status, answer) = fetch(service.get("/users/user-0")).await;
    assert_eq!((status.as_u16(), &*answer), (500, r#"{"error":"internal error"}"#));
    service.wait_for_line(&["WARN millpond", "cannot open a resource"]).await;
    fs::rename(&hidden, &file).unwrap();
    assert_eq!(fetch(service.get("/users/user-0")).await.0, 200);
}

#[tokio::test]
async fn a_full_pool_answers_503_until_the_client_that_fills_it_hangs_up() {
    let service = Service::start_with(ONE_DB_THREAD, CROWD, WATCHDOG * 2);
    let query = hold_db_thread(&service).await;

    let refused = service.get("/users/user-1").send().await.unwrap();
    assert_eq!(refused.status(), 503);
    assert_eq!(refused.headers()["retry-after"], "1");
    assert_eq!(fetch(service.get("/health")).await.0, 200);

    query.abort();
    service.wait_for_metric(r#"millpond_jobs_active{pool="db"} 0"#).await;
    assert_eq!(fetch(service.get("/users/user-1")).await.0, 200);
}

#[tokio::test]
async fn a_timeout_interrupts_its_query() {
    let service = Service::start_with(ONE_DB_THREAD, CROWD, Duration::from_secs(2));

    let (status, answer) = fetch(service.get("/lookalikes")).await;
    assert_eq!(status, 504);
    assert!(answer.contains("timed out after 2s"), "{answer}");

    // Completed, not cancelled: the query had started, and has ended.
    service.wait_for_metric(r#"millpond_jobs_completed_total{pool="db"} 1"#).await;
}

#[tokio::test]
async fn metrics_are_prometheus_text_for_each_pool() {
    let service = Service::start();
    assert_eq!(fetch(service.sign_up("ann")).await.0, 201);
    assert_eq!(fetch(service.get("/users/ann")).await.0, 200);

    service.wait_for_metric("# TYPE millpond_run_time_seconds histogram").await;
    service.wait_for_metric(r#"millpond_run_time_seconds_count{pool="hash"} 1"#).await;
    service.wait_for_metric(r#"millpond_jobs_completed_total{pool="db"} 2"#).await;
    let response = service.get("/metrics").send().await.unwrap();
    assert_eq!(response.headers()["content-type"], "text/plain; version=0.0.4");
}

#[tokio::test]
async fn every_series_that_the_alert_rules_use_is_exported() {
    let service = Service::start();
    assert_eq!(fetch(service.sign_up("ann")).await.0, 201);
    service.wait_for_metric(r#"millpond_queue_wait_seconds_count{pool="db"} 1"#).await;

    let rules = include_str!("../../../../docs/alerts/rules.yml");
    let words = rules.split(|c: char| !(c.is_alphanumeric() || c == '_' || c == ':'));
    let series: Vec<_> = words.filter(|word| word.starts_with("millpond_")).collect();
    assert!(series.contains(&"millpond_jobs_stuck"));
    for name in series {
        assert!(service.metric(&format!(r#"{name}{{pool="db"}}"#)).await.is_some(), "{name}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_under_load_keeps_every_acknowledged_write() {
    const EARLY: usize = 4;
    const IN_FLIGHT: usize = 16;
    const LATE: usize = 16;

    // Room for every sign-up, so that only the signal can turn one away.
    let settings = "db.max_threads = 1\nhash.queue_capacity = 'unbounded'";
    let mut service = Service::start_with(settings, CROWD, WATCHDOG);
    let mut clients = JoinSet::new();
    let mut sign_up = |batch: &str, count: usize| {
        for name in (0..count).map(|n| format!("{batch}-{n}")) {
            let response = service.sign_up(&name).send();
            clients.spawn(async { (name, response.await.is_ok_and(|r| r.status() == 201)) });
        }
    };

    sign_up("early", EARLY);
    service
        .wait_for_metric(&format!(r#"millpond_jobs_completed_total{{pool="db"}} {EARLY}"#))
        .await;

    // These are held up behind the query, so they are surely unanswered when the signal comes.
    let query = hold_db_thread(&service).await;
    sign_up("in-flight", IN_FLIGHT);
    let accepted = EARLY + IN_FLIGHT;
    service
        .wait_for_metric(&format!(r#"millpond_jobs_accepted_total{{pool="hash"}} {accepted}"#))
        .await;

    // These race with the signal, and may go either way.
    sign_up("late", LATE);
    service.signal(Signal::TERM);
    service.wait_for_log("draining").await;
    query.abort();

    let answers = clients.join_all().await;
    assert!(service.exit_status().await.success());
    let database = service.database();
    for (name, acknowledged) in answers {
        assert!(acknowledged || name.starts_with("late"), "{name} was not drained");
        let stored = service::db::find_user(&database, &name).unwrap().is_some();
        assert_eq!(stored, acknowledged, "{name}");
    }
}
