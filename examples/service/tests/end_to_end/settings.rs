//! The settings file, at the start and on SIGHUP.

use std::fs;

use serde_json::json;

use crate::support::{CROWD, Service, WATCHDOG, fetch, service_command};
use crate::{ONE_DB_THREAD, hold_db_thread};

#[tokio::test]
async fn sighup_changes_only_the_fields_that_the_file_gives() {
    let settings = "db = { queue_capacity = 16, keep_alive = '5s' }\nhash.queue_capacity = 3";
    let service = Service::start_with(settings, 0, WATCHDOG);
    let before = service.pools().await;
    assert_eq!(before["db"]["limits"]["queue_capacity"], 16);

    service.reload("db.max_threads = 7");
    service.wait_for_log("applied new settings").await;
    let after = service.pools().await;
    let mut expected = before["db"]["limits"].clone();
    expected["max_threads"] = json!(7);
    assert_eq!(after["db"]["limits"], expected);
    assert_eq!(after["hash"]["limits"], before["hash"]["limits"]);

    service.wait_for_line(&["INFO millpond", r#"pool="db""#, "max_threads", "7"]).await;
    service.wait_for_metric(r#"millpond_max_threads{pool="db"} 7"#).await;
    service.wait_for_metric(r#"millpond_queue_capacity{pool="db"} 16"#).await;
}

#[tokio::test]
async fn a_patch_that_one_pool_refuses_changes_neither() {
    let service = Service::start_with("db.allow_core_timeout = true", 0, WATCHDOG);
    let before = service.pools().await;

    // Sound alone, but not on top of what the pool has.
    service.reload("hash.queue_capacity = 1\ndb.keep_alive = 0");
    service.wait_for_line(&["kept the old settings", "in [db]", "keep_alive"]).await;
    assert_eq!(service.pools().await, before);
}

#[tokio::test]
async fn sighup_resizes_a_busy_pool() {
    let service = Service::start_with(ONE_DB_THREAD, CROWD, WATCHDOG);
    let _query = hold_db_thread(&service).await;
    assert_eq!(fetch(service.get("/users/user-1")).await.0, 503);

    service.reload(include_str!("../../pools.toml"));
    service.wait_for_log("applied new settings").await;
    assert_eq!(fetch(service.get("/users/user-1")).await.0, 200);
}

#[tokio::test]
async fn a_bad_settings_file_is_logged_and_changes_nothing() {
    let service = Service::start_with(ONE_DB_THREAD, CROWD, WATCHDOG);
    let _query = hold_db_thread(&service).await;

    for (mistake, cause) in [
        ("[hash", "unclosed table"),
        ("hash.max_treads = 2", "unknown field `max_treads`"),
        ("hash = { core_threads = 3, max_threads = 2 }", "in [hash]"),
        ("hash.rejection = 'caller_runs'", "would block the async runtime"),
    ] {
        // The first line is sound, and would make room if it were applied.
        service.reload(&format!("db.max_threads = 2\n{mistake}"));
        service.wait_for_log(cause).await;
        assert_eq!(fetch(service.get("/users/user-1")).await.0, 503);
    }
}

#[test]
fn a_bad_settings_file_stops_the_start() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("pools.toml"), "db.max_threads = 'many'").unwrap();

    let mut command = service_command("users.db".as_ref(), WATCHDOG);
    let output = command.args(["--config", "pools.toml"]).current_dir(&folder).output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success());
    assert!(message.contains("pools.toml") && message.contains("max_threads"), "{message}");
}
