//! `ConfigPatch` as people write it, and the spellings that it shares with `Config`.

use std::fmt::Debug;
use std::thread::available_parallelism;
use std::time::Duration;

use millpond::{Builder, Config, ConfigPatch, Growth, RejectionPolicy};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::formats::{assert_refuses, from_env, from_json, from_toml, from_yaml, in_each_format};

#[derive(Debug, Deserialize)]
struct Flattened<T> {
    #[serde(flatten)]
    pool: T,
}

fn patch(edit: impl FnOnce(&mut ConfigPatch)) -> ConfigPatch {
    let mut patch = ConfigPatch::default();
    edit(&mut patch);
    patch
}

/// Reads one field from each format, by itself and under `#[serde(flatten)]`.
#[track_caller]
fn assert_reads_as<T: DeserializeOwned + PartialEq + Debug>(
    field: &str,
    value: &str,
    expected: &T,
) {
    let flattened = in_each_format(field, value).map(|read| read.map(|it: Flattened<T>| it.pool));
    for read in in_each_format(field, value).into_iter().chain(flattened) {
        assert_eq!(read.as_ref(), Ok(expected), "{field} = {value}");
    }
}

/// As a patch, and as the config that has that patch and the defaults.
#[track_caller]
fn assert_both_read(field: &str, value: &str, expected: &ConfigPatch) {
    assert_reads_as(field, value, expected);
    assert_reads_as(field, value, &Builder::new().patch(expected).build().unwrap().config());
}

#[track_caller]
fn assert_refused(field: &str, values: &[&str], advice: &str) {
    for value in values {
        for read in in_each_format::<ConfigPatch>(field, value) {
            assert_refuses(read.clone(), &format!("expected `{field}` to be "));
            assert_refuses(read, advice);
        }
    }
}

fn spellings(name: &str) -> [String; 9] {
    let words =
        name.split('_').map(|word| word[..1].to_uppercase() + &word[1..]).collect::<Vec<_>>();
    let (kebab, pascal) = (name.replace('_', "-"), words.concat());
    let camel = name[..1].to_owned() + &pascal[1..];
    let (upper, upper_kebab) = (name.to_uppercase(), kebab.to_uppercase());
    [
        name.to_owned(),
        kebab,
        camel,
        pascal,
        upper,
        upper_kebab,
        words.join("_"),
        words.join("-"),
        words.join(" "),
    ]
}

#[test]
fn an_empty_source_is_an_empty_patch() {
    for read in [from_toml(""), from_json("{}"), from_yaml(""), from_env("HOME=/")] {
        assert_eq!(read, Ok(ConfigPatch::default()));
    }
}

#[test]
fn each_field_is_read_alone_in_any_usual_case_and_when_flattened() {
    let time = Some(Duration::from_millis(250));
    let shared = [
        ("core_threads", "37", patch(|it| it.core_threads = Some(37))),
        ("max_threads", "37", patch(|it| it.max_threads = Some(37))),
        ("keep_alive", r#""250ms""#, patch(|it| it.keep_alive = time)),
        ("allow_core_timeout", "true", patch(|it| it.allow_core_timeout = Some(true))),
        ("queue_capacity", r#""unbounded""#, patch(|it| it.queue_capacity = Some(None))),
        ("growth", r#""adaptive""#, patch(|it| it.growth = Some(Growth::Adaptive))),
        ("rejection", r#""discard""#, patch(|it| it.rejection = Some(RejectionPolicy::Discard))),
    ];
    for (field, value, expected) in shared {
        spellings(field).iter().for_each(|field| assert_both_read(field, value, &expected));
    }
    let only_in_a_patch = [
        ("shed_target", patch(|it| it.shed_target = time)),
        ("shed_interval", patch(|it| it.shed_interval = time)),
        ("stuck_after", patch(|it| it.stuck_after = time)),
    ];
    for (field, expected) in only_in_a_patch {
        spellings(field).iter().for_each(|field| assert_reads_as(field, "0.25", &expected));
        for read in in_each_format::<Config>(field, "0.25") {
            assert_refuses(read, &format!("unknown field `{field}`"));
        }
    }
}

#[test]
fn two_spellings_of_one_field_are_a_repeat() {
    let text = "max_threads = 4\nmaxThreads = 4";
    let repeat = "duplicate field `max_threads`, as `";
    for words in ["as `max_threads`", "as `maxThreads`", "use one spelling"] {
        assert_refuses(from_toml::<ConfigPatch>(text), words);
    }
    assert_refuses(from_toml::<Config>(text), repeat);
    assert_refuses(from_toml::<ConfigPatch>(text), repeat);
    assert_refuses(from_toml::<Flattened<ConfigPatch>>(text), repeat);
}

#[test]
fn an_unknown_field_is_named_beside_one_spelling_of_each_known_one() {
    assert_eq!(
        from_toml::<ConfigPatch>("stuckAftr = 4").unwrap_err(),
        "unknown field `stuckAftr`, expected one of `core_threads`, `max_threads`, `keep_alive`, \
         `allow_core_timeout`, `queue_capacity`, `growth`, `rejection`, `shed_target`, \
         `shed_interval`, `stuck_after`"
    );
}

#[test]
fn a_flattened_config_leaves_other_keys_to_its_neighbours() {
    #[derive(Debug, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Settings {
        #[serde(flatten)]
        config: Config,
        #[serde(flatten)]
        rest: ConfigPatch,
    }
    let settings: Settings = from_toml("max-threads = 37\nstuck-after = 0").unwrap();
    assert_eq!(settings.config.max_threads, 37);
    assert_eq!(settings.rest, patch(|it| it.stuck_after = Some(Duration::ZERO)));
    assert_refuses(from_toml::<Settings>("max-thread = 37"), "unknown field `max-thread`");
}

#[test]
fn a_policy_is_read_under_its_java_name() {
    use RejectionPolicy::{Abort, CallerRuns, Discard, DiscardOldest};
    let names = [
        ("AbortPolicy", Abort),
        ("CallerRunsPolicy", CallerRuns),
        ("DiscardPolicy", Discard),
        ("DiscardOldestPolicy", DiscardOldest),
        ("CALLER_RUNS_POLICY", CallerRuns),
        ("ThreadPoolExecutor.CallerRunsPolicy", CallerRuns),
        ("java.util.concurrent.ThreadPoolExecutor$DiscardPolicy", Discard),
    ];
    for (name, policy) in names {
        assert_both_read(
            "rejection",
            &format!("{name:?}"),
            &patch(|it| it.rejection = Some(policy)),
        );
    }
    assert_refused("rejection", &[r#""Policy""#, r#""com.example.AbortPolicy""#], "caller_runs");
}

#[test]
fn a_thread_count_may_be_a_multiple_of_the_cpu_count() {
    let cpus = available_parallelism().unwrap().get();
    let half = (cpus / 2).max(1);
    let multiples = [
        ("2x", 2 * cpus),
        ("3 X", 3 * cpus),
        ("1.5x", cpus * 3 / 2),
        ("0.5x", half),
        (".5x", half),
        ("0.00001x", 1),
    ];
    for (text, threads) in multiples {
        let text = format!("{text:?}");
        assert_both_read("core_threads", &text, &patch(|it| it.core_threads = Some(threads)));
        assert_both_read("max_threads", &text, &patch(|it| it.max_threads = Some(threads)));
    }
    for text in [
        "0x",
        "0.0x",
        "-1x",
        "x",
        ".x",
        "x2",
        "1,5x",
        "1.2.3x",
        "infx",
        "NaNx",
        "99999999999999999999x",
    ] {
        assert_refused("max_threads", &[&format!("{text:?}")], r#""2x""#);
    }
    assert_refused("queue_capacity", &[r#""2x""#], "a whole number");
}

#[test]
fn off_is_the_largest_duration() {
    for off in [r#""off""#, r#""OFF""#, "false"] {
        assert_reads_as("shed_target", off, &patch(|it| it.shed_target = Some(Duration::MAX)));
        assert_reads_as("stuck_after", off, &patch(|it| it.stuck_after = Some(Duration::MAX)));
        assert_refused("shed_interval", &[off], "a number of seconds");
        assert_refused("keep_alive", &[off], "a number of seconds");
    }
    assert_refused("stuck_after", &["true", r#""on""#, "-1"], r#""off""#);
}

#[test]
fn what_is_ambiguous_is_an_error_that_says_how_to_write_it() {
    assert_refused("max_threads", &["1.000", r#""1,000""#], "a whole number like 8");
    assert_refused("queue_capacity", &["1.000", r#""1 000""#], "a thousand is written 1000");
    for field in ["keep_alive", "shed_target", "shed_interval", "stuck_after"] {
        assert_refused(field, &[r#""1m 30""#, r#""0,5""#], r#""1m 30s""#);
        assert_refused(field, &[r#""5M""#, r#""1H 30 M""#, r#""1M30S""#], "write `m` or `months`");
    }
    for field in ["queue_capacity", "stuck_after"] {
        assert_refuses(
            from_yaml::<ConfigPatch>(&format!("{field}:")),
            &format!("`{field}` to be "),
        );
        assert_refused(field, &[r#""""#], "");
    }
}

#[test]
fn quotes_and_spaces_that_an_env_file_leaves_in_are_ignored() {
    let read = from_env("POOL_KEEP_ALIVE=\"1m 30s\"\r\nPOOL_MAX_THREADS = '8' \r\n");
    let expected =
        patch(|it| (it.keep_alive, it.max_threads) = (Some(Duration::from_secs(90)), Some(8)));
    assert_eq!(read, Ok(expected));
}

/// The files are as 0.1.1 read them, and must never be edited.
#[test]
fn a_stored_patch_of_version_1_reads_in_each_format() {
    let expected = Ok(patch(|it| {
        (it.core_threads, it.max_threads) = (Some(2), Some(16));
        (it.keep_alive, it.allow_core_timeout) = (Some(Duration::from_secs(90)), Some(true));
        it.queue_capacity = Some(None);
        (it.growth, it.rejection) = (Some(Growth::Adaptive), Some(RejectionPolicy::CallerRuns));
        it.shed_target = Some(Duration::from_millis(15));
        it.shed_interval = Some(Duration::from_millis(250));
        it.stuck_after = Some(Duration::MAX);
    }));
    assert_eq!(from_toml(include_str!("../fixtures/patch-v1/pool.toml")), expected);
    assert_eq!(from_json(include_str!("../fixtures/patch-v1/pool.json")), expected);
    assert_eq!(from_yaml(include_str!("../fixtures/patch-v1/pool.yaml")), expected);
    assert_eq!(from_env(include_str!("../fixtures/patch-v1/pool.env")), expected);
}

#[test]
fn version_1_is_also_a_patch_that_sets_everything() {
    let text = include_str!("../fixtures/config-v1/pool.toml");
    let pool = Builder::fixed(37).build().unwrap();
    pool.patch(&from_toml(text).unwrap()).unwrap();
    assert_eq!(Ok(pool.config()), from_toml(text));
}

#[test]
fn the_units_of_a_duration_are_read_in_any_letter_case() {
    let cases = [
        ("30S", 30_000),
        ("500MS", 500),
        ("5 Minutes", 300_000),
        ("1H 1Min", 3_660_000),
        ("1 MONTH", 2_630_016_000),
    ];
    for (text, millis) in cases {
        let expected = patch(|it| it.keep_alive = Some(Duration::from_millis(millis)));
        assert_both_read("keep_alive", &format!("{text:?}"), &expected);
    }
}
