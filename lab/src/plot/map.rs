//! Maps of stations around the access point.

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::labels::{self, FONT_SIZE, Pixel, Rectangle};
use super::layout;
use super::style::{Canvas, GREY, GRID, PALETTE, font, svg, tick};
use crate::output::width;
use crate::scenario::{AP, Scenario};

/// What a station does in a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Direct,
    Helper,
    Helped,
    Unserved,
}

impl Part {
    fn look(self) -> (&'static str, RGBColor) {
        match self {
            Self::Direct => ("direct", GREY),
            Self::Helper => ("helper", PALETTE[2]),
            Self::Helped => ("helped", PALETTE[0]),
            Self::Unserved => ("cannot be served", PALETTE[1]),
        }
    }
}

pub struct Map<'a> {
    pub title: String,
    pub scenario: &'a Scenario,
    /// By station. With none, the map has no names and no legend.
    pub parts: Vec<Part>,
    /// A station, its helper, and the fraction of its airtime that goes there.
    pub routes: Vec<(usize, usize, f64)>,
}

impl Map<'_> {
    pub fn to_svg(&self) -> anyhow::Result<String> {
        svg((720, 780), |canvas| {
            let (map, legend) = canvas.split_vertically(740);
            self.draw(&map)?;
            draw_legend(&legend)
        })
    }

    /// Four maps in two rows.
    pub fn grid_svg(maps: &[Self]) -> anyhow::Result<String> {
        svg((720, 760), |canvas| {
            maps.iter().zip(canvas.split_evenly((2, 2))).try_for_each(|(map, cell)| map.draw(&cell))
        })
    }

    fn draw(&self, canvas: &Canvas) -> anyhow::Result<()> {
        let nodes = 1..self.scenario.node_count();
        let places = layout::places(self.scenario);
        let place = |node: usize| (places[node].x, places[node].y);
        let distance = |node: usize| places[node].distance(places[AP]);
        let (x_label, y_label) = if self.scenario.has_places() {
            ("x", "y")
        } else {
            ("No places were given: nodes are drawn near where their link is strong", "")
        };
        let radius = nodes.clone().map(distance).fold(1e-3, f64::max);
        let axis = -1.15 * radius..1.15 * radius;
        let mut chart = ChartBuilder::on(canvas)
            .caption(&self.title, font(20))
            .margin(10)
            .x_label_area_size(40)
            .y_label_area_size(50)
            .build_cartesian_2d(axis.clone(), axis)?;
        chart
            .configure_mesh()
            .disable_mesh()
            .x_labels(5)
            .y_labels(5)
            .label_style(font(15))
            .x_label_formatter(&tick)
            .y_label_formatter(&tick)
            .x_desc(x_label)
            .y_desc(y_label)
            .draw()?;
        let rim = (0..=72).map(|step| f64::from(5 * step).to_radians().sin_cos());
        let rim = rim.map(|(sin, cos)| (radius * cos, radius * sin));
        chart.draw_series(LineSeries::new(rim, GRID.stroke_width(2)))?;

        chart.draw_series(self.routes.iter().map(|&(station, helper, share)| {
            PathElement::new([place(station), place(helper)], route_style(share))
        }))?;
        chart.draw_series([TriangleMarker::new(place(AP), 8, BLACK.filled())])?;
        for node in nodes {
            let colour = self.parts.get(node - 1).map_or(PALETTE[0], |part| part.look().1);
            chart.draw_series([Circle::new(place(node), 5, colour.filled())])?;
        }

        let (left, top) = canvas.get_base_pixel();
        let pixel = |node| {
            let (x, y) = chart.backend_coord(&place(node));
            (x - left, y - top)
        };
        let name = |node| if node == AP { "AP" } else { self.scenario.name(node) };
        let named: Vec<_> = (0..=self.parts.len()).map(|node| (pixel(node), name(node))).collect();
        let (x, y) = chart.plotting_area().get_pixel_range();
        let frame = Rectangle {
            left: x.start - left,
            top: y.start - top,
            right: x.end - left,
            bottom: y.end - top,
        };
        draw_labels(canvas, &named, frame)
    }
}

fn draw_labels(canvas: &Canvas, named: &[(Pixel, &str)], frame: Rectangle) -> anyhow::Result<()> {
    /// A label that is farther from its point gets a line to it.
    const ADJACENT: f64 = 12.0;
    let points: Vec<_> = named.iter().map(|&(at, name)| (at, width(name))).collect();
    let labels = labels::place(&points, frame);
    for (&(at, _), label) in named.iter().zip(&labels) {
        let edge = label.nearest_to(at);
        if f64::from(edge.0 - at.0).hypot(f64::from(edge.1 - at.1)) > ADJACENT {
            canvas.draw(&PathElement::new([at, edge], GREY))?;
        }
    }
    // plotters writes a font 1.24 times smaller than it is asked to.
    let style = font(FONT_SIZE as u32 * 124 / 100).pos(Pos::new(HPos::Center, VPos::Center));
    for (&(_, name), label) in named.iter().zip(&labels) {
        let corners = [(label.left, label.top), (label.right, label.bottom)];
        canvas.draw(&plotters::element::Rectangle::new(corners, WHITE.mix(0.75).filled()))?;
        canvas.draw(&Text::new(name, label.centre(), &style))?;
    }
    Ok(())
}

fn route_style(share: f64) -> ShapeStyle {
    PALETTE[0].mix(0.45).stroke_width(1 + (4.0 * share).round() as u32)
}

fn draw_legend(canvas: &Canvas) -> anyhow::Result<()> {
    let parts = [Part::Direct, Part::Helper, Part::Helped, Part::Unserved];
    for (x, part) in (60..).step_by(80).zip(parts) {
        let (label, colour) = part.look();
        canvas.draw(&Circle::new((x, 16), 5, colour.filled()))?;
        canvas.draw(&Text::new(label, (x + 10, 10), font(15)))?;
    }
    canvas.draw(&PathElement::new([(440, 16), (464, 16)], route_style(0.5)))?;
    canvas.draw(&Text::new("to a helper; wider for more airtime", (470, 10), font(15)))?;
    Ok(())
}
