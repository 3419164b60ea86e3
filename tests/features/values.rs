//! Seeded properties of the parsers of values.

use std::panic;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use fastrand::Rng;
use millpond::ConfigPatch;
use serde_json::json;

use crate::formats::Read;
use crate::support::isolated;

const FIELDS: &str = "core_threads max_threads keep_alive allow_core_timeout queue_capacity growth \
                      rejection shed_target shed_interval stuck_after";
/// Small numbers, and those at which a sum of seconds or of nanoseconds carries or overflows.
const NUMBERS: &str = "0 1 15 0.5 .5 1.25 500 999 1000 1000000 999999999 1000000000 0.999999999 \
                       4294967296 307445734561825860 18446744073709551614 18446744073709551615 \
                       18446744073709551615.5 18446744073709551616 0.00000000000000000001";
const UNITS: &str = "ns us µs ms s s s sec m min h d w months y";
const OTHERS: &str = "x X . , - + _ e e400 inf NaN off true unbounded Policy \" ' \0 \t \u{a0} \
                      \u{feff} é ٣ 🦀 S M ThreadPoolExecutor.";

fn read(field: &str, text: &str) -> Read<ConfigPatch> {
    serde_json::from_value(json!({ field: text })).map_err(|error| error.to_string())
}

fn pick(rng: &mut Rng, words: &'static str) -> &'static str {
    rng.choice(Vec::from_iter(words.split(' '))).unwrap()
}

/// A few terms, each a number and a unit.
fn duration_text(rng: &mut Rng) -> String {
    let terms = 0..rng.usize(1..4);
    let term = |_| {
        let [inner, outer] = [(); 2].map(|()| if rng.bool() { " " } else { "" });
        [pick(rng, NUMBERS), inner, pick(rng, UNITS), outer].concat()
    };
    terms.map(term).collect()
}

/// The same words, and some that do not belong, in any order.
fn jumble(rng: &mut Rng) -> String {
    let words = 0..rng.usize(0..5);
    let word = |_| {
        let kind = rng.choice([NUMBERS, UNITS, OTHERS, " "]).unwrap();
        pick(rng, kind)
    };
    words.map(word).collect()
}

#[test]
fn any_text_gives_a_value_or_names_its_field_and_never_fires_the_panic_hook() {
    static PANICS: AtomicUsize = AtomicUsize::new(0);
    isolated(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            PANICS.fetch_add(1, SeqCst);
            report(info);
        }));
        let mut rng = Rng::with_seed(1);
        let random = (0..2000).flat_map(|_| [duration_text(&mut rng), jumble(&mut rng)]);
        let known = ["18446744073709551615s 1000ms", "18446744073709551615.5s 500ms"];
        for text in known.map(String::from).into_iter().chain(random) {
            for field in FIELDS.split(' ') {
                match read(field, &text) {
                    Ok(patch) => assert_ne!(patch, ConfigPatch::default(), "{field} = {text:?}"),
                    Err(error) => assert!(error.contains(&format!("`{field}` to be ")), "{error}"),
                }
                assert_eq!(PANICS.load(SeqCst), 0, "{field} = {text:?}");
            }
        }
    });
}

#[test]
fn a_duration_with_units_means_what_it_does_to_humantime() {
    let mut rng = Rng::with_seed(2);
    let mut valid = 0;
    for text in (0..5000).map(|_| duration_text(&mut rng)) {
        let expected =
            panic::catch_unwind(|| humantime::parse_duration(&text).ok()).unwrap_or(None);
        let read = read("keep_alive", &text).ok().and_then(|patch| patch.keep_alive);
        // humantime sums nanoseconds in 64 bits, so it refuses a few sums that do fit a `Duration`.
        let is_past_its_sum = expected.is_none() && read > Some(Duration::from_nanos(u64::MAX));
        assert!(read == expected || is_past_its_sum, "{text:?}: {read:?}, not {expected:?}");
        valid += usize::from(expected.is_some());
    }
    assert!(valid > 1000, "only {valid} were valid");
}

#[test]
fn any_duration_that_is_written_is_read_back_exactly() {
    let mut rng = Rng::with_seed(3);
    for _ in 0..2000 {
        let duration = Duration::new(rng.u64(..) >> rng.u32(..64), rng.u32(..1_000_000_000));
        let text = humantime::format_duration(duration).to_string();
        assert_eq!(read("stuck_after", &text).unwrap().stuck_after, Some(duration), "{text}");
    }
}
