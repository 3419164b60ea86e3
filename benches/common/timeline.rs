//! Charts against time as SVG, one above another, in the style of [`super::chart`].

use std::error::Error;
use std::path::Path;

use plotters::element::DashedPathElement;
use plotters::prelude::*;

use super::chart::{Axis, GREY, Series};

const SIZE: (u32, u32) = (1040, 640);
const LEGEND_WIDTH: u32 = 200;

pub struct Timeline {
    pub title: &'static str,
    pub time: Axis,
    /// Names for stretches of time, each with the moment at its middle.
    pub phases: Vec<(f64, &'static str)>,
    pub series: Vec<Series>,
    pub rows: Vec<Row>,
}

pub struct Row {
    pub y: Axis,
    /// The points of each series. The first is drawn boldest, and on top.
    pub lines: Vec<Vec<(f64, f64)>>,
}

impl Timeline {
    /// Writes `docs/charts/{file}`.
    pub fn save(&self, file: &str) {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/charts").join(file);
        self.draw(&path).expect("cannot draw the chart");
        eprintln!("\nDrew docs/charts/{file}");
    }

    fn draw(&self, path: &Path) -> Result<(), Box<dyn Error>> {
        let text = |size: u32| ("sans-serif", size).into_font().color(&GREY);
        let root = SVGBackend::new(path, SIZE).into_drawing_area();
        let body = root.margin(10, 0, 0, 0).titled(self.title, text(23))?;
        let (rows, legend) = body.margin(30, 0, 0, 0).split_horizontally(SIZE.0 - LEGEND_WIDTH);
        let areas = rows.split_evenly((self.rows.len(), 1));
        for (index, (row, area)) in self.rows.iter().zip(areas).enumerate() {
            let mut plot = ChartBuilder::on(&area)
                .margin(10)
                .margin_right(22)
                .x_label_area_size(44)
                .y_label_area_size(72)
                .build_cartesian_2d(self.time.clone(), row.y.clone())?;
            plot.configure_mesh()
                .x_desc(if index + 1 == self.rows.len() { self.time.title } else { "" })
                .y_desc(row.y.title)
                .label_style(text(16))
                .axis_style(GREY)
                .bold_line_style(GREY.mix(0.25))
                .light_line_style(TRANSPARENT)
                .draw()?;
            for (rank, (series, line)) in self.series.iter().zip(&row.lines).enumerate().rev() {
                let pen = series.color.stroke_width(if rank == 0 { 3 } else { 2 });
                if series.dashed {
                    plot.draw_series(DashedLineSeries::new(line.clone(), 7, 4, pen))?;
                } else {
                    plot.draw_series(LineSeries::new(line.clone(), pen))?;
                }
            }
            if index == 0 {
                use plotters::style::text_anchor::{HPos, Pos, VPos};
                let style = text(18).pos(Pos::new(HPos::Center, VPos::Bottom));
                for &(middle, name) in &self.phases {
                    let (x, top) = plot.backend_coord(&(middle, row.y.range().end));
                    root.draw_text(name, &style, (x, top - 8))?;
                }
            }
        }
        for (series, y) in self.series.iter().zip((20..).step_by(28)) {
            let (gap, pen) = (if series.dashed { 4 } else { 0 }, series.color.stroke_width(3));
            legend.draw(&DashedPathElement::new([(0, y), (28, y)], 7, gap, pen))?;
            legend.draw_text(series.name, &text(17), (36, y - 6))?;
        }
        Ok(root.present()?)
    }
}
