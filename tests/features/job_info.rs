//! `JobInfo` and `Stats` as JSON, for a debugging route.

use std::time::{Duration, Instant};

use millpond::Builder;
use serde_json::{Value, json, to_value};

use crate::support::{Gate, HOUR, busy_pool, wait_until};

#[test]
fn a_job_is_written_with_plain_numbers_and_text() {
    let (pool, gate) = (Builder::fixed(1).name("db").build().unwrap(), Gate::new());
    let (start, held) = (Instant::now(), Duration::from_millis(5));
    let running = pool.job().name("vacuum").submit(gate.job());
    gate.wait_for(1);
    let _queued = pool.submit(|| ());
    running.cancel();
    wait_until("time has passed", || pool.queued_jobs()[0].queue_wait() >= held);

    let jobs = [pool.running_jobs().remove(0), pool.queued_jobs().remove(0)];
    let [running, queued] = jobs.each_ref().map(|job| to_value(job).unwrap());
    let expected = json!({
        "id": running["id"].as_u64().unwrap(),
        "name": "vacuum",
        "location": jobs[0].location().to_string(),
        "queue_wait": jobs[0].queue_wait().as_secs_f64(),
        "run_time": jobs[0].run_time().as_secs_f64(),
        "thread_name": "db-1",
        "is_cancelled": true,
    });
    assert_eq!(running, expected);
    assert_ne!(running["id"], queued["id"]);
    let rest = ["name", "thread_name", "run_time", "is_cancelled"].map(|it| queued[it].clone());
    assert_eq!(rest, [Value::Null, Value::Null, json!(0.0), json!(false)]);
    let possible = held.as_secs_f64()..=start.elapsed().as_secs_f64();
    assert!(possible.contains(&queued["queue_wait"].as_f64().unwrap()));
    gate.open();
}

#[test]
fn a_name_stays_text_whatever_it_looks_like() {
    let (pool, gate) = busy_pool(8);
    let names = ["42", "1e3", "true", "null", "", "{\"a\":1}", "two\nlines\0", "größe"];
    names.iter().for_each(|&name| pool.job().name(name).execute(|| ()).unwrap());
    let text = serde_json::to_string(&pool.queued_jobs()).unwrap();
    let jobs: Vec<Value> = serde_json::from_str(&text).unwrap();
    assert_eq!(Vec::from_iter(jobs.iter().map(|job| job["name"].as_str().unwrap())), names);
    gate.open();
}

/// Formats without field names, such as CSV rows, depend on the order.
#[test]
fn stats_ends_with_the_counts_that_stand_outside_the_sum() {
    let pool = Builder::fixed(1).build().unwrap();
    let _far_off = pool.schedule(HOUR, || ());
    let text = serde_json::to_string(&pool.stats()).unwrap();
    let end = r#""busy_time":0.0,"in_lanes":0,"scheduled":1,"stuck":0,"abandoned":0,"shed":0,"flagged":0}"#;
    assert!(text.ends_with(end), "{text}");
}
