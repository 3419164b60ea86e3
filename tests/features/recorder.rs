//! A `metrics` recorder that can be read any number of times.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use metrics::{
    Counter, Gauge, Histogram, HistogramFn, Key, KeyName, Metadata, Recorder, SharedString, Unit,
};
use millpond::{Builder, ThreadPool};

/// Each series, under its name as Prometheus prints it: `name{label="value"}`.
type Series<T> = Mutex<BTreeMap<String, Arc<T>>>;

#[derive(Default)]
pub struct Recording {
    counters: Series<AtomicU64>,
    gauges: Series<AtomicU64>,
    histograms: Series<Samples>,
    descriptions: Mutex<BTreeMap<String, Description>>,
}

#[derive(Clone, Debug)]
pub struct Description {
    pub kind: &'static str,
    pub unit: Option<Unit>,
    pub text: String,
}

#[derive(Default)]
struct Samples(Mutex<Vec<f64>>);

impl Recording {
    /// Builds a pool that reports here.
    pub fn build(&self, builder: Builder) -> ThreadPool {
        metrics::with_local_recorder(self, || builder.build().unwrap())
    }

    /// The value of every counter and gauge.
    pub fn values(&self) -> BTreeMap<String, f64> {
        let mut values = read(&self.counters, |count| count.load(SeqCst) as f64);
        values.extend(read(&self.gauges, |bits| f64::from_bits(bits.load(SeqCst))));
        values
    }

    pub fn samples(&self) -> BTreeMap<String, Vec<f64>> {
        read(&self.histograms, |samples| samples.0.lock().unwrap().clone())
    }

    pub fn descriptions(&self) -> BTreeMap<String, Description> {
        self.descriptions.lock().unwrap().clone()
    }

    fn describe(&self, kind: &'static str, name: KeyName, unit: Option<Unit>, text: SharedString) {
        let description = Description { kind, unit, text: text.to_string() };
        self.descriptions.lock().unwrap().insert(name.as_str().to_owned(), description);
    }
}

fn read<T, V>(series: &Series<T>, value: impl Fn(&T) -> V) -> BTreeMap<String, V> {
    series.lock().unwrap().iter().map(|(name, cell)| (name.clone(), value(cell))).collect()
}

fn register<T: Default>(series: &Series<T>, key: &Key) -> Arc<T> {
    let labels: Vec<_> = key.labels().map(|it| format!("{}={:?}", it.key(), it.value())).collect();
    let name = format!("{}{{{}}}", key.name(), labels.join(","));
    Arc::clone(series.lock().unwrap().entry(name).or_default())
}

impl HistogramFn for Samples {
    fn record(&self, value: f64) {
        self.0.lock().unwrap().push(value);
    }
}

impl Recorder for Recording {
    fn describe_counter(&self, name: KeyName, unit: Option<Unit>, text: SharedString) {
        self.describe("counter", name, unit, text);
    }

    fn describe_gauge(&self, name: KeyName, unit: Option<Unit>, text: SharedString) {
        self.describe("gauge", name, unit, text);
    }

    fn describe_histogram(&self, name: KeyName, unit: Option<Unit>, text: SharedString) {
        self.describe("histogram", name, unit, text);
    }

    fn register_counter(&self, key: &Key, _: &Metadata<'_>) -> Counter {
        Counter::from(register(&self.counters, key))
    }

    fn register_gauge(&self, key: &Key, _: &Metadata<'_>) -> Gauge {
        Gauge::from(register(&self.gauges, key))
    }

    fn register_histogram(&self, key: &Key, _: &Metadata<'_>) -> Histogram {
        Histogram::from(register(&self.histograms, key))
    }
}
