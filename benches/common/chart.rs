//! Line charts as SVG. They have no background, and use mid-tones that read on white and on black.

use std::error::Error;
use std::ops::Range;
use std::path::Path;

use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::element::DashedPathElement;
use plotters::prelude::*;

pub const BLUE: RGBColor = RGBColor(0x2f, 0x81, 0xf7);
pub const GREEN: RGBColor = RGBColor(0x1b, 0x9e, 0x77);
pub const ORANGE: RGBColor = RGBColor(0xdd, 0x6b, 0x10);
pub const PINK: RGBColor = RGBColor(0xcc, 0x55, 0xaa);
pub const GREY: RGBColor = RGBColor(0x74, 0x7c, 0x86);

const SIZE: (u32, u32) = (1040, 460);
const LEGEND_WIDTH: u32 = 200;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), Box<dyn Error>>;

/// Panels side by side, with the same axes and one legend.
pub struct Chart {
    pub title: &'static str,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
    pub panels: Vec<Panel>,
}

pub struct Series {
    pub name: &'static str,
    pub color: RGBColor,
    pub dashed: bool,
}

pub struct Panel {
    pub title: String,
    /// The points of each series.
    pub lines: Vec<Vec<(f64, f64)>>,
}

/// An axis that runs from its first tick to its last.
#[derive(Clone)]
pub struct Axis {
    pub title: &'static str,
    pub ticks: Vec<(f64, String)>,
    pub logarithmic: bool,
}

impl Chart {
    /// Writes `docs/charts/{file}`.
    pub fn save(&self, file: &str) {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/charts").join(file);
        self.draw(&SVGBackend::new(&path, SIZE).into_drawing_area())
            .expect("cannot draw the chart");
        eprintln!("\nDrew docs/charts/{file}");
    }

    fn draw(&self, root: &Area) -> Drawn {
        let body = root.margin(10, 0, 0, 0).titled(self.title, text(23))?;
        let (panels, legend) = body.split_horizontally(SIZE.0 - LEGEND_WIDTH);
        for (panel, area) in self.panels.iter().zip(panels.split_evenly((1, self.panels.len()))) {
            self.draw_panel(panel, &area)?;
        }
        for (series, y) in self.series.iter().zip((60..).step_by(28)) {
            let (ends, pen) = ([(0, y), (28, y)], series.color.stroke_width(3));
            legend.draw(&DashedPathElement::new(ends, 7, series.gap(), pen))?;
            legend.draw_text(series.name, &text(17), (36, y - 6))?;
        }
        Ok(root.present()?)
    }

    fn draw_panel(&self, panel: &Panel, area: &Area) -> Drawn {
        let mut plot = ChartBuilder::on(area)
            .caption(&panel.title, text(18))
            .margin(10)
            .margin_right(22)
            .x_label_area_size(48)
            .y_label_area_size(62)
            .build_cartesian_2d(self.x.clone(), self.y.clone())?;
        plot.configure_mesh()
            .x_desc(self.x.title)
            .y_desc(self.y.title)
            .label_style(text(16))
            .axis_style(GREY)
            .bold_line_style(GREY.mix(0.25))
            .light_line_style(TRANSPARENT)
            .draw()?;
        // Dots shrink from one line to the next, so that lines which coincide all stay visible.
        let mut dot = 1 + 2 * self.series.iter().filter(|series| !series.dashed).count() as u32;
        for (series, line) in self.series.iter().zip(&panel.lines) {
            let pen = series.color.stroke_width(2);
            if series.dashed {
                plot.draw_series(DashedLineSeries::new(line.clone(), 7, series.gap(), pen))?;
            } else {
                plot.draw_series(LineSeries::new(line.clone(), pen.filled()).point_size(dot))?;
                dot -= 2;
            }
        }
        Ok(())
    }
}

impl Series {
    fn gap(&self) -> i32 {
        if self.dashed { 4 } else { 0 }
    }
}

fn text(size: u32) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(&GREY)
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn range(&self) -> Range<f64> {
        self.ticks[0].0..self.ticks[self.ticks.len() - 1].0
    }

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        let scale = |value: f64| if self.logarithmic { value.ln() } else { value };
        let Range { start, end } = self.range();
        let share = (scale(*value) - scale(start)) / (scale(end) - scale(start));
        first + (share * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        self.ticks.iter().map(|tick| tick.0).collect()
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        self.ticks.iter().filter(|tick| tick.0 == *value).map(|tick| tick.1.as_str()).collect()
    }
}
