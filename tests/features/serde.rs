//! `Config` as people write it, and `Stats` as programs read it.

use std::time::Duration;

use millpond::{Builder, Config, Growth, RejectionPolicy, ThreadPool};
use serde::Deserialize;
use serde_json::json;

use crate::formats::{self, from_env, from_json, from_toml, from_yaml, in_each_format};
use crate::support::{block_on, terminate};

const TOML_V1: &str = include_str!("../fixtures/config-v1/pool.toml");
const JSON_V1: &str = include_str!("../fixtures/config-v1/pool.json");
const YAML_V1: &str = include_str!("../fixtures/config-v1/pool.yaml");
const ENV_V1: &str = include_str!("../fixtures/config-v1/pool.env");

#[track_caller]
fn assert_reads(field: &str, values: &[&str], builder: Builder) {
    let expected = Ok(builder.build().unwrap().config());
    for value in values {
        for read in in_each_format(field, value) {
            assert_eq!(read, expected, "{field} = {value}");
        }
    }
}

#[track_caller]
fn assert_refuses(read: formats::Read<Config>, words: &str) {
    formats::assert_refuses(read, words);
}

fn version_1() -> Config {
    let builder = ThreadPool::builder()
        .core_threads(2)
        .max_threads(16)
        .keep_alive(Duration::from_secs(90))
        .allow_core_timeout(true)
        .queue_capacity(256)
        .growth(Growth::ThreadsFirst)
        .rejection(RejectionPolicy::DiscardOldest);
    builder.build().unwrap().config()
}

#[test]
fn version_1_is_read_from_each_format_with_either_line_ending() {
    for ending in ["\n", "\r\n"] {
        assert_eq!(from_toml(&TOML_V1.replace('\n', ending)), Ok(version_1()));
        assert_eq!(from_json(&JSON_V1.replace('\n', ending)), Ok(version_1()));
        assert_eq!(from_yaml(&YAML_V1.replace('\n', ending)), Ok(version_1()));
        assert_eq!(from_env(&ENV_V1.replace('\n', ending)), Ok(version_1()));
    }
}

#[test]
fn version_1_is_what_gets_written() {
    assert_eq!(toml::to_string(&version_1()).unwrap(), TOML_V1);
    assert_eq!(serde_json::to_string_pretty(&version_1()).unwrap(), JSON_V1.trim_end());
    assert_eq!(yaml_serde::to_string(&version_1()).unwrap(), YAML_V1);
}

#[test]
fn an_empty_source_gives_the_defaults() {
    for read in [from_toml(""), from_json("{}"), from_yaml(""), from_env("HOME=/")] {
        assert_eq!(read, Ok(Config::default()));
    }
}

#[test]
fn core_and_max_default_to_each_other() {
    assert_reads("core_threads", &["37", r#""37""#], Builder::fixed(37));
    assert_reads("max_threads", &["37", r#"" 37 ""#], Builder::fixed(37));
    assert_reads("core_threads", &["0"], ThreadPool::builder().core_threads(0).max_threads(1));
}

#[test]
fn a_duration_is_text_or_seconds() {
    let keep_alive = |millis| ThreadPool::builder().keep_alive(Duration::from_millis(millis));
    let ninety = ["90", "90.0", r#""90""#, r#""90s""#, r#""1m 30s""#, r#""1.5 minutes""#];
    assert_reads("keep_alive", &ninety, keep_alive(90_000));
    assert_reads("keep_alive", &["0.1", r#""0.1""#, r#""100ms""#], keep_alive(100));
    assert_reads("keep_alive", &["0", r#""0s""#], keep_alive(0));
}

#[test]
fn whole_seconds_are_exact_at_any_size() {
    let read = from_json::<Config>(r#"{"keep_alive": 18446744073709551615}"#);
    assert_eq!(read.unwrap().keep_alive, Duration::from_secs(u64::MAX));
}

#[test]
fn a_capacity_is_a_number_or_unbounded() {
    let pool = ThreadPool::builder;
    assert_reads("queue_capacity", &["0", r#""0""#], pool().queue_capacity(0));
    assert_reads("queue_capacity", &[r#""unbounded""#, r#""UNBOUNDED""#], pool().unbounded_queue());
}

#[test]
fn a_boolean_may_be_spelled_as_in_a_shell() {
    let allow = |allow| ThreadPool::builder().allow_core_timeout(allow);
    let yes = ["true", r#""True""#, r#""yes""#, r#""ON""#, "1"];
    let no = ["false", r#""FALSE""#, r#""no""#, r#""off""#, "0"];
    assert_reads("allow_core_timeout", &yes, allow(true));
    assert_reads("allow_core_timeout", &no, allow(false));
}

#[test]
fn enums_are_read_in_any_usual_letter_case() {
    let policy = ["caller_runs", "CallerRuns", "callerRuns", "CALLER-RUNS", "Caller runs"];
    for name in policy {
        let expected = ThreadPool::builder().rejection(RejectionPolicy::CallerRuns);
        assert_reads("rejection", &[&format!("{name:?}")], expected);
    }
    for name in ["ThreadsFirst", "threads-first", "THREADS_FIRST"] {
        let expected = ThreadPool::builder().growth(Growth::ThreadsFirst);
        assert_reads("growth", &[&format!("{name:?}")], expected);
    }
}

#[test]
fn enums_go_both_ways_on_their_own() {
    use RejectionPolicy::{Abort, CallerRuns, Discard, DiscardOldest};
    let enums = (
        [Abort, CallerRuns, Discard, DiscardOldest],
        [Growth::QueueFirst, Growth::ThreadsFirst, Growth::Adaptive],
    );
    let names = json!([
        ["abort", "caller_runs", "discard", "discard_oldest"],
        ["queue_first", "threads_first", "adaptive"]
    ]);
    assert_eq!(serde_json::to_value(&enums).unwrap(), names);
    assert_eq!(enums, serde_json::from_value(names).unwrap());
}

#[test]
fn an_unknown_field_is_named_beside_the_known_ones() {
    for typo in ["max_thread", "threads", "name"] {
        for read in in_each_format(typo, "4") {
            assert_refuses(
                read,
                &format!("unknown field `{typo}`, expected one of `core_threads`"),
            );
        }
    }
    assert_refuses(from_json(r#"{"maxThread": 4}"#), "unknown field `maxThread`");
}

#[test]
fn a_wrong_value_names_its_field() {
    let wrong_anywhere = ["-1", r#""""#, r#""many""#, "[4]", "{}"];
    let wrong_in: [(&str, &[&str]); 7] = [
        ("core_threads", &["2.5", "true"]),
        ("max_threads", &[r#""unbounded""#, r#""99999999999999999999""#]),
        ("keep_alive", &["-0.5", "1e30", r#""NaN""#, r#""1,5s""#, r#""1:30""#, r#""5 moons""#]),
        ("allow_core_timeout", &["2", r#""ture""#]),
        ("queue_capacity", &["1.000", r#""1,000""#, r#""1k""#, "false"]),
        ("growth", &["0", r#""thread_first""#]),
        ("rejection", &[r#""custom""#, r#""discard_newest""#]),
    ];
    for (field, values) in wrong_in {
        let names_it = format!("expected `{field}` to be ");
        for value in values.iter().chain(&wrong_anywhere) {
            for read in in_each_format(field, value) {
                assert_refuses(read, &names_it);
            }
        }
        assert_refuses(from_json(&format!(r#"{{"{field}": null}}"#)), &names_it);
        assert_refuses(from_yaml(&format!("{field}:")), &names_it);
    }
}

#[test]
fn a_message_gives_the_value_the_choices_and_the_place() {
    assert_eq!(
        from_json::<Config>("{\n\"growth\": \"fast\"\n}").unwrap_err(),
        "invalid value: string \"fast\", expected `growth` to be \"queue_first\", \
         \"threads_first\" or \"adaptive\" at line 2 column 16"
    );
}

#[test]
fn a_duration_just_past_the_largest_is_an_error() {
    let read = from_env("POOL_KEEP_ALIVE=18446744073709551615s 1000ms");
    assert_refuses(read, "expected `keep_alive` to be ");
}

#[test]
fn a_repeated_field_is_an_error() {
    let read = from_json(r#"{"max_threads": 4, "max_threads": 8}"#);
    assert_refuses(read, "duplicate field `max_threads`");
}

#[test]
fn only_a_map_is_a_config() {
    for text in ["[2, 16]", "8", "null"] {
        assert_refuses(from_json(text), "expected a map of thread pool settings");
    }
}

#[test]
fn values_that_do_not_fit_together_are_refused_by_build() {
    let config: Config = from_toml("core_threads = 8\nmax_threads = 2").unwrap();
    let expected = ThreadPool::builder().core_threads(8).max_threads(2).build().unwrap_err();
    assert_eq!(Builder::from(config).build().unwrap_err(), expected);
}

#[test]
fn extreme_values_survive_a_round_trip() {
    let durations = [Duration::ZERO, Duration::from_nanos(1_001), Duration::MAX];
    for (keep_alive, capacity) in durations.into_iter().zip([Some(0), None, Some(usize::MAX)]) {
        let mut config = Config::default();
        (config.keep_alive, config.queue_capacity) = (keep_alive, capacity);
        config.max_threads = usize::MAX;
        assert_eq!(config, from_json(&serde_json::to_string(&config).unwrap()).unwrap());
        assert_eq!(config, from_yaml(&yaml_serde::to_string(&config).unwrap()).unwrap());
    }
}

#[test]
fn a_custom_policy_cannot_be_written() {
    let mut config = Config::default();
    config.rejection = RejectionPolicy::custom(|job, _| Err(job));
    let error = serde_json::to_string(&config).unwrap_err();
    assert_eq!(error.to_string(), "cannot serialize a custom `rejection` policy");
}

#[test]
fn a_config_can_be_flattened_beside_other_settings() {
    #[derive(Deserialize)]
    struct Settings {
        port: u16,
        #[serde(flatten)]
        pool: Config,
    }
    let settings: Settings = toml::from_str(&format!("port = 80\n{TOML_V1}")).unwrap();
    assert_eq!((settings.port, settings.pool), (80, version_1()));
}

#[test]
fn a_file_builds_a_pool_and_another_reconfigures_it() {
    let pool = Builder::from(from_toml::<Config>("max_threads = 1").unwrap()).build().unwrap();
    let reloaded = from_toml(TOML_V1).unwrap();
    pool.reconfigure(|config| *config = reloaded).unwrap();
    assert_eq!(pool.config(), version_1());
}

#[test]
fn stats_are_written_as_plain_numbers() {
    let pool = Builder::fixed(1).build().unwrap();
    block_on(pool.submit(|| ())).unwrap();
    terminate(&pool);
    let mut stats = pool.stats();
    (stats.queue_time, stats.busy_time) = (Duration::from_millis(250), Duration::from_secs(90));
    let expected = json!({
        "threads": 0, "largest_threads": 1, "active": 0, "queued": 0, "waiting": 0, "permits": 0,
        "accepted": 1, "rejected": 0, "completed": 1, "panicked": 0, "cancelled": 0,
        "expired": 0, "evicted": 0, "drained": 0, "queue_time": 0.25, "busy_time": 90.0,
        "in_lanes": 0, "scheduled": 0, "stuck": 0, "abandoned": 0, "shed": 0, "flagged": 0,
    });
    assert_eq!(serde_json::to_value(stats).unwrap(), expected);
}
