//! Line plots as SVG text, for reports and docs.

use plotters::prelude::*;
use plotters::series::DashedLineSeries;
use std::ops::Range;

const WIDTH: u32 = 860;
const HEIGHT: u32 = 320;
const LEGEND_WIDTH: u32 = 190;
const LEGEND_ROWS: usize = 14;
const LEGEND_CHARS: usize = 24;
const FONT: &str = "sans-serif";
/// Okabe and Ito's colours, which stay distinct under colour blindness, less their yellow.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
];

#[derive(Debug, thiserror::Error)]
#[error("cannot draw a plot: {0}")]
pub struct PlotError(String);

#[derive(Clone, Copy, PartialEq)]
enum Stroke {
    Plain,
    Marked,
    Dashed,
}

struct Line {
    name: String,
    points: Vec<(f64, f64)>,
    stroke: Stroke,
    colour: RGBColor,
}

/// Both axes include zero, and the y axis is linear. Points that are not finite are left out.
pub struct Plot {
    title: String,
    x_label: String,
    y_label: String,
    log_x: bool,
    lines: Vec<Line>,
}

impl Plot {
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        let (title, x_label, y_label) = (title.into(), x_label.into(), y_label.into());
        Self { title, x_label, y_label, log_x: false, lines: Vec::new() }
    }

    /// Makes the x axis logarithmic, from its least point to its greatest.
    pub fn log_x(&mut self) -> &mut Self {
        self.log_x = true;
        self
    }

    pub fn line(&mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> &mut Self {
        self.add(name, points, Stroke::Plain)
    }

    /// A line with a dot at each point, for a few measurements.
    pub fn marked(
        &mut self,
        name: &str,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> &mut Self {
        self.add(name, points, Stroke::Marked)
    }

    /// A bound or a target, in the colour of the line before it.
    pub fn dashed(
        &mut self,
        name: &str,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> &mut Self {
        self.add(name, points, Stroke::Dashed)
    }

    fn add(
        &mut self,
        name: &str,
        points: impl IntoIterator<Item = (f64, f64)>,
        stroke: Stroke,
    ) -> &mut Self {
        let solid = self.lines.iter().filter(|line| line.stroke != Stroke::Dashed).count();
        let index = if stroke == Stroke::Dashed { solid.saturating_sub(1) } else { solid };
        let (name, colour) = (name.into(), COLOURS[index % COLOURS.len()]);
        self.lines.push(Line { name, points: points.into_iter().collect(), stroke, colour });
        self
    }

    /// One `<svg>` element, with all text escaped.
    pub fn svg(&self) -> Result<String, PlotError> {
        let mut svg = String::new();
        self.draw(&mut svg).map_err(|error| PlotError(error.to_string()))?;
        Ok(svg)
    }

    fn placed(&self, line: &Line) -> Vec<(f64, f64)> {
        let points = line.points.iter().map(|&(x, y)| (if self.log_x { x.log10() } else { x }, y));
        points.filter(|(x, y)| x.is_finite() && y.is_finite()).collect()
    }

    fn draw(&self, svg: &mut String) -> Result<(), Box<dyn std::error::Error>> {
        let placed: Vec<_> = self.lines.iter().map(|line| self.placed(line)).collect();
        let x_range = span(placed.iter().flatten().map(|point| point.0), !self.log_x, 0.01);
        let y_range = span(placed.iter().flatten().map(|point| point.1), true, 0.06);
        let root = SVGBackend::with_string(svg, (WIDTH, HEIGHT)).into_drawing_area();
        root.fill(&WHITE)?;
        let (body, legend) = root.split_horizontally(WIDTH - LEGEND_WIDTH);
        let mut chart = ChartBuilder::on(&body)
            .caption(printable(&self.title), (FONT, 19))
            .margin(10)
            .margin_right(18)
            .x_label_area_size(42)
            .y_label_area_size(66)
            .build_cartesian_2d(x_range, y_range)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(228, 228, 228))
            .x_desc(printable(&self.x_label))
            .y_desc(printable(&self.y_label))
            .label_style((FONT, 15))
            .y_labels(7)
            .x_label_formatter(&|&x| if self.log_x { power_of_ten(x) } else { tick(x) })
            .y_label_formatter(&|&y| tick(y))
            .draw()?;
        for (line, points) in self.lines.iter().zip(placed) {
            let style = line.colour.stroke_width(2);
            match line.stroke {
                Stroke::Dashed => chart.draw_series(DashedLineSeries::new(points, 6, 5, style))?,
                Stroke::Plain => chart.draw_series(LineSeries::new(points, style))?,
                Stroke::Marked => {
                    chart.draw_series(LineSeries::new(points, style.filled()).point_size(3))?
                }
            };
        }
        for (line, y) in self.lines.iter().take(LEGEND_ROWS).zip((44..).step_by(18)) {
            let strokes: &[_] =
                if line.stroke == Stroke::Dashed { &[(0, 7), (12, 19)] } else { &[(0, 19)] };
            for &(from, to) in strokes {
                legend
                    .draw(&PathElement::new([(from, y), (to, y)], line.colour.stroke_width(2)))?;
            }
            let name: String = printable(&line.name).chars().take(LEGEND_CHARS).collect();
            legend.draw(&Text::new(name, (25, y - 6), (FONT, 15)))?;
        }
        Ok(root.present()?)
    }
}

/// The range of the values, never empty, with `headroom` of its width added above.
fn span(values: impl Iterator<Item = f64>, with_zero: bool, headroom: f64) -> Range<f64> {
    let ends = values.chain(with_zero.then_some(0.0)).map(|value| (value, value));
    let (low, high) = ends.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
    low..if high > low { high + (high - low) * headroom } else { low + 1.0 }
}

/// Control characters are not allowed in XML, escaped or not.
fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

fn tick(value: f64) -> String {
    format!("{:.6}", value + 0.0).trim_end_matches('0').trim_end_matches('.').to_string()
}

/// Two significant digits.
fn power_of_ten(exponent: f64) -> String {
    let unit = 10f64.powf(exponent.floor() - 1.0);
    tick((10f64.powf(exponent) / unit).round() * unit)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text() {
        let svg = Plot::new("a<b", "x", "y").line("<script>\u{1}", [(1.0, 2.0)]).svg().unwrap();
        assert!(svg.contains("a&lt;b") && svg.contains("&lt;script&gt;\u{fffd}"));
        assert!(!svg.contains("<script"));
    }

    #[test]
    fn empty_and_non_finite_data_still_give_a_plot() {
        let mut plot = Plot::new("t", "x", "y");
        assert!(plot.svg().unwrap().starts_with("<svg"));
        plot.log_x().marked("a", [(0.0, 1.0), (1.0, f64::NAN)]).dashed("b", []);
        assert!(!plot.svg().unwrap().contains("NaN"));
    }

    #[test]
    fn ticks_are_short() {
        assert_eq!([0.0, 0.1 + 0.2, 100.0].map(tick), ["0", "0.3", "100"]);
        assert_eq!([0.0, 1.5, 3.0].map(power_of_ten), ["1", "32", "1000"]);
    }
}
