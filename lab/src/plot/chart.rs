//! Line charts.

use std::ops::Range;

use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::style::{GREY, GRID, font, svg, tick};

pub struct Chart {
    pub title: String,
    pub x_label: &'static str,
    pub y_label: &'static str,
    pub series: Vec<Series>,
    pub regions: Vec<Region>,
    pub legend: SeriesLabelPosition,
}

pub struct Series {
    pub label: String,
    pub colour: RGBColor,
    pub points: Vec<(f64, f64)>,
    /// How far a shaded band reaches to either side of each point; empty for no band.
    pub spread: Vec<f64>,
    /// A line that was worked out is dashed, and one that was measured has dots.
    pub measured: bool,
}

/// A shaded stretch of the x axis.
pub struct Region {
    pub label: &'static str,
    pub colour: RGBColor,
    pub x: Range<f64>,
}

impl Series {
    pub fn measured(label: impl Into<String>, colour: RGBColor, points: Vec<(f64, f64)>) -> Self {
        Self { label: label.into(), colour, points, spread: Vec::new(), measured: true }
    }

    pub fn bound(label: &str, points: Vec<(f64, f64)>) -> Self {
        Self { measured: false, ..Self::measured(label, GREY, points) }
    }

    fn band(&self) -> Vec<(f64, f64)> {
        let edge = |sign: f64| {
            let points = self.points.iter().zip(&self.spread);
            points.map(move |(&(x, y), spread)| (x, y + sign * spread))
        };
        edge(1.0).chain(edge(-1.0).rev()).collect()
    }
}

fn extent(values: impl Iterator<Item = f64> + Clone) -> Range<f64> {
    values.clone().fold(f64::INFINITY, f64::min)..values.fold(f64::NEG_INFINITY, f64::max)
}

impl Chart {
    pub fn to_svg(&self) -> anyhow::Result<String> {
        let points: Vec<_> =
            self.series.iter().flat_map(|s| [s.points.clone(), s.band()]).flatten().collect();
        let x = extent(points.iter().map(|point| point.0));
        let y = extent(points.iter().map(|point| point.1).chain([0.0, 1.0]));
        let height = y.end - y.start;
        let y = y.start - 0.04 * height..y.end + 0.14 * height;

        svg((720, 440), |canvas| {
            let mut chart = ChartBuilder::on(canvas)
                .caption(&self.title, font(20))
                .margin(16)
                .x_label_area_size(46)
                .y_label_area_size(58)
                .build_cartesian_2d(x, y.clone())?;
            chart
                .configure_mesh()
                .max_light_lines(0)
                .bold_line_style(GRID)
                .label_style(font(16))
                .x_label_formatter(&tick)
                .y_label_formatter(&tick)
                .x_desc(self.x_label)
                .y_desc(self.y_label)
                .draw()?;
            for Region { label, colour, x } in self.regions.iter().filter(|r| !r.x.is_empty()) {
                let corners = [(x.start, y.start), (x.end, y.end)];
                chart.draw_series([Rectangle::new(corners, colour.mix(0.12).filled())])?;
                let style = font(15).pos(Pos::new(HPos::Center, VPos::Top));
                let top = ((x.start + x.end) / 2.0, y.end);
                chart.draw_series((0..).zip(label.lines()).map(|(line, text)| {
                    EmptyElement::at(top) + Text::new(text, (0, 5 + 14 * line), style.clone())
                }))?;
            }
            for series in &self.series {
                let (colour, points) = (series.colour, series.points.iter().copied());
                let stroke = colour.stroke_width(2);
                if !series.spread.is_empty() {
                    chart.draw_series([Polygon::new(series.band(), colour.mix(0.15))])?;
                }
                if series.measured {
                    chart.draw_series(
                        points.clone().map(|at| Circle::new(at, 3, colour.filled())),
                    )?;
                    chart
                        .draw_series(LineSeries::new(points, stroke))?
                        .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], stroke))
                } else {
                    chart.draw_series(DashedLineSeries::new(points, 8, 5, stroke))?.legend(
                        move |(x, y)| DashedPathElement::new([(x, y), (x + 20, y)], 8, 4, stroke),
                    )
                }
                .label(&series.label);
            }
            chart
                .configure_series_labels()
                .position(self.legend.clone())
                .label_font(font(16))
                .background_style(WHITE.mix(0.85))
                .border_style(GRID)
                .draw()?;
            Ok(())
        })
    }
}
