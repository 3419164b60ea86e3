//! Captures `tracing` events from every thread.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::{Mutex, Once};

use tracing::field::{Field, Visit};
use tracing::{Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use super::wait_until;

static EVENTS: Mutex<Vec<Event>> = Mutex::new(Vec::new());

/// The events of one pool. Tests share the process's subscriber, so each needs its own pool name.
pub struct Logs {
    pool: String,
}

impl Logs {
    /// Starts to capture the events whose `pool` field is `pool`. Call it before building the pool.
    pub fn of(pool: &str) -> Self {
        static INSTALL: Once = Once::new();
        INSTALL.call_once(|| {
            tracing::subscriber::set_global_default(tracing_subscriber::registry().with(Capture))
                .expect("no other global subscriber");
            // Another test may have reached a call site, and found nobody listening.
            tracing::callsite::rebuild_interest_cache();
        });
        Self { pool: pool.to_owned() }
    }

    pub fn all(&self) -> Vec<Event> {
        let events = EVENTS.lock().unwrap();
        events.iter().filter(|event| event.field("pool") == Some(&self.pool)).cloned().collect()
    }

    /// The events so far with `text` in their message or in another field but `pool`.
    pub fn containing(&self, text: &str) -> Vec<Event> {
        self.all().into_iter().filter(|event| event.contains(text)).collect()
    }

    /// How many events of `level` the pool has said that it held back.
    pub fn suppressed(&self, level: Level) -> usize {
        let events = self.all().into_iter().filter(|event| event.level == level);
        events.filter_map(|event| event.field("suppressed")?.parse::<usize>().ok()).sum()
    }

    /// Waits for the first event that contains `text`.
    #[track_caller]
    pub fn wait_for(&self, text: &str) -> Event {
        wait_until(&format!("{text:?} is logged"), || !self.containing(text).is_empty());
        self.containing(text).remove(0)
    }
}

#[derive(Clone, Debug)]
pub struct Event {
    pub level: Level,
    fields: BTreeMap<&'static str, String>,
}

impl Event {
    /// A field's text. The message is the field `message`.
    pub fn field(&self, name: &str) -> Option<&str> {
        self.fields.get(name).map(String::as_str)
    }

    pub fn contains(&self, text: &str) -> bool {
        self.fields.iter().any(|(&name, value)| name != "pool" && value.contains(text))
    }
}

impl Visit for Event {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.fields.insert(field.name(), value.to_owned());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.fields.insert(field.name(), format!("{value:?}"));
    }
}

struct Capture;

impl<S: Subscriber> Layer<S> for Capture {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        let mut captured = Event { level: *event.metadata().level(), fields: BTreeMap::new() };
        event.record(&mut captured);
        EVENTS.lock().unwrap().push(captured);
    }
}
