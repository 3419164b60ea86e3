//! Values as text. Each parser gives `None` for what is wrong or ambiguous.

use std::time::Duration;

use serde::{Serialize, Serializer};

use crate::base::limits::{Growth, cpu_count};
use crate::pool::RejectionPolicy;

const UNBOUNDED: &str = "unbounded";

pub(crate) fn write_duration<S: Serializer>(value: &Duration, to: S) -> Result<S::Ok, S::Error> {
    to.collect_str(&humantime::format_duration(*value))
}

pub(crate) fn write_capacity<S: Serializer>(
    value: &Option<usize>,
    to: S,
) -> Result<S::Ok, S::Error> {
    match value {
        Some(capacity) => capacity.serialize(to),
        None => to.serialize_str(UNBOUNDED),
    }
}

/// The text without the spaces around it, or the quotes that `docker --env-file` leaves in.
pub(super) fn bare(text: &str) -> &str {
    let text = text.trim();
    let unquoted = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
    unquoted('"').or_else(|| unquoted('\'')).map_or(text, str::trim)
}

/// What `caller_runs`, `CallerRuns` and `CALLER-RUNS` have in common.
pub(super) fn without_case(name: &str) -> String {
    name.replace(['_', '-', ' '], "").to_ascii_lowercase()
}

pub(super) fn threads(text: &str) -> Option<usize> {
    match text.strip_suffix(['x', 'X']) {
        Some(factor) => multiple(factor.trim_end(), cpu_count()),
        None => text.parse().ok(),
    }
}

/// `factor` × `cpus`, rounded down but at least 1, for a decimal `factor` above zero.
fn multiple(factor: &str, cpus: usize) -> Option<usize> {
    let (whole, fraction) = factor.split_once('.').unwrap_or((factor, ""));
    let digits = || whole.bytes().chain(fraction.bytes());
    if !digits().all(|digit| digit.is_ascii_digit()) || digits().all(|digit| digit == b'0') {
        return None;
    }
    let whole: usize = if whole.is_empty() { 0 } else { whole.parse().ok()? };
    // Long multiplication, because in floating point 0.29 × 100 is just under 29.
    let carry =
        fraction.bytes().rfold(0, |carry, digit| (usize::from(digit - b'0') * cpus + carry) / 10);
    Some(whole.checked_mul(cpus)?.checked_add(carry)?.max(1))
}

pub(super) fn capacity(text: &str) -> Option<Option<usize>> {
    if text.eq_ignore_ascii_case(UNBOUNDED) { Some(None) } else { text.parse().ok().map(Some) }
}

pub(super) fn duration(text: &str) -> Option<Duration> {
    if let Ok(seconds) = text.parse() {
        return Some(Duration::from_secs(seconds));
    }
    if let Ok(seconds) = text.parse() {
        return Duration::try_from_secs_f64(seconds).ok();
    }
    // humantime panics on terms that add up to exactly 2^64 seconds, so it gets one at a time.
    let (mut sum, mut rest) = (Duration::ZERO, text);
    loop {
        let unit = rest.find(char::is_alphabetic)?;
        let end =
            rest[unit..].find(|c: char| c.is_ascii_digit()).map_or(rest.len(), |at| unit + at);
        // It is months to humantime, and minutes to whoever writes `30S`.
        if rest[unit..end].trim() == "M" {
            return None;
        }
        sum =
            sum.checked_add(humantime::parse_duration(&rest[..end].to_ascii_lowercase()).ok()?)?;
        rest = &rest[end..];
        if rest.is_empty() {
            return Some(sum);
        }
    }
}

/// YAML 1.1, as in Helm, turns `off` into `false` before it gets here.
pub(super) fn duration_or_off(text: &str) -> Option<Duration> {
    let is_off = text.eq_ignore_ascii_case("off") || text.eq_ignore_ascii_case("false");
    if is_off { Some(Duration::MAX) } else { duration(text) }
}

pub(super) fn boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Some(true),
        "false" | "no" | "off" | "0" => Some(false),
        _ => None,
    }
}

pub(super) fn growth(text: &str) -> Option<Growth> {
    match without_case(text).as_str() {
        "queuefirst" => Some(Growth::QueueFirst),
        "threadsfirst" => Some(Growth::ThreadsFirst),
        "adaptive" => Some(Growth::Adaptive),
        _ => None,
    }
}

pub(super) fn rejection(text: &str) -> Option<RejectionPolicy> {
    // Java's are classes within `ThreadPoolExecutor`, and its files often give the whole path.
    let outer_classes = ["ThreadPoolExecutor.", "ThreadPoolExecutor$"];
    let path = text.strip_prefix("java.util.concurrent.").unwrap_or(text);
    let name = outer_classes.iter().find_map(|outer| path.strip_prefix(outer)).unwrap_or(text);
    let name = without_case(name);
    match name.strip_suffix("policy").unwrap_or(&name) {
        "abort" => Some(RejectionPolicy::Abort),
        "callerruns" => Some(RejectionPolicy::CallerRuns),
        "discard" => Some(RejectionPolicy::Discard),
        "discardoldest" => Some(RejectionPolicy::DiscardOldest),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_multiple_is_rounded_down_exactly_on_any_number_of_cpus() {
        for cpus in 1..=256 {
            for hundredths in 1..=300 {
                let factor = format!("{}.{:02}", hundredths / 100, hundredths % 100);
                let expected = (hundredths * cpus / 100).max(1);
                assert_eq!(multiple(&factor, cpus), Some(expected), "{factor}x on {cpus} CPUs");
            }
        }
        assert_eq!(multiple(&usize::MAX.to_string(), 2), None);
    }
}
