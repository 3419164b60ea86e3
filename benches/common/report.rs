//! Markdown, ready to paste into the docs.

use std::env::consts::{ARCH, OS};
use std::fs;

use super::cpus;

pub fn print_hardware() {
    let cpuinfo = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpuinfo.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    let model = model.map_or("unknown model", |(_, name)| name.trim());
    println!("Hardware: {} CPUs, {model}, {OS} {ARCH}.", cpus());
}

/// A table whose first column holds names, and the others figures.
pub struct Table {
    caption: String,
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new<'a>(caption: impl Into<String>, heads: impl IntoIterator<Item = &'a str>) -> Self {
        Self { caption: caption.into(), rows: vec![heads.into_iter().map(Into::into).collect()] }
    }

    pub fn row(&mut self, name: &str, figures: impl IntoIterator<Item = String>) {
        self.rows.push([name.to_owned()].into_iter().chain(figures).collect());
    }

    /// Prints nothing if the filter left the table empty.
    pub fn print(&self) {
        let (heads, body) = (&self.rows[0], &self.rows[1..]);
        if body.is_empty() {
            return;
        }
        let widths: Vec<usize> = (0..heads.len())
            .map(|column| self.rows.iter().map(|row| row[column].chars().count()).fold(3, Ord::max))
            .collect();
        let mut rule: Vec<_> = widths.iter().map(|width| "-".repeat(width - 1) + ":").collect();
        rule[0] = "-".repeat(widths[0]);

        println!("\n{}\n", self.caption);
        for row in [heads, &rule].into_iter().chain(body) {
            print!("| {:1$} |", row[0], widths[0]);
            for (cell, width) in row.iter().zip(&widths).skip(1) {
                print!(" {cell:>width$} |");
            }
            println!();
        }
    }
}

pub fn time(seconds: f64) -> String {
    scaled(seconds * 1e9, 1000.0, &["ns", "µs", "ms", "s"])
}

pub fn bytes(count: f64) -> String {
    if count < 1024.0 {
        return format!("{count:.0} B");
    }
    scaled(count, 1024.0, &["B", "KiB", "MiB", "GiB"])
}

pub fn ratio(ratio: f64) -> String {
    let decimals = if ratio < 9.995 { 2 } else { 1 };
    format!("{ratio:.decimals$}×")
}

/// A whole number with its thousands set apart.
pub fn count(count: usize) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", self::count(count / 1000), count % 1000),
    }
}

/// Three significant digits, in the largest of `units` that fits.
fn scaled(value: f64, step: f64, units: &[&str]) -> String {
    if value >= step && units.len() > 1 {
        return scaled(value / step, step, &units[1..]);
    }
    let decimals = usize::from(value < 9.995) + usize::from(value < 99.95);
    format!("{value:.decimals$} {}", units[0])
}
