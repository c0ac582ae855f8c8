//! A run as one HTML page, with no script and nothing to fetch.

use super::outcome::{Curve, FlowOutcome, LinkOutcome, Outcome};
use super::summary::{self, Summary};
use crate::plot::{Plot, PlotError};

/// Lines of one plot, which is as many as there are colours.
const LINES: usize = 7;
/// Plots of one quantity.
const PLOTS: usize = 8;

const STYLE: &str = "body{font:15px/1.45 system-ui,sans-serif;color:#1c1c1c;background:#fff;\
max-width:1080px;margin:2em auto;padding:0 1em}h1{font-size:1.6em;overflow-wrap:anywhere}\
h2{font-size:1.2em;margin-top:1.8em}.table{overflow:auto;max-height:32em}\
table{border-collapse:collapse;font-variant-numeric:tabular-nums}\
th,td{padding:.25em .6em;text-align:right;white-space:nowrap;border-bottom:1px solid #ddd}\
th{position:sticky;top:0;background:#f3f3f3}th:first-child,td:first-child{text-align:left}\
svg{display:block;max-width:100%;height:auto;margin:.6em 0}.bad{color:#b3261e;font-weight:600}";

pub fn html(title: &str, outcome: &Outcome) -> Result<String, PlotError> {
    let title = escape(title);
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\n\
         <title>{title}: Ratewire simulation</title>\n<style>{STYLE}</style>\n<h1>{title}</h1>\n\
         <p>{}</p>\n",
        escape(&summary::headline(outcome))
    );
    if let Some(warning) = summary::warning(outcome) {
        page += &format!("<p class=\"bad\">{}</p>\n", escape(&warning));
    }
    page += &section("Flows", &table(&summary::flows(outcome)));
    page += &section("Throughput", &throughput(&outcome.flows)?);
    page += &section("Delay", &delays(&outcome.flows)?);
    page += &section("Links", &(table(&summary::links(outcome)) + &queues(&outcome.links)?));
    if !outcome.groups.is_empty() {
        page += &section("Groups", &table(&summary::groups(outcome)));
    }
    page += &section("Flow control", &gauges(outcome)?);
    Ok(page + "</html>\n")
}

fn section(heading: &str, body: &str) -> String {
    if body.is_empty() { String::new() } else { format!("<h2>{heading}</h2>\n{body}") }
}

fn table(summary: &Summary) -> String {
    fn row(tag: &str, cells: &[impl AsRef<str>]) -> String {
        let cell = |text: &str| format!("<{tag}>{}</{tag}>", escape(text));
        format!("<tr>{}</tr>\n", cells.iter().map(|text| cell(text.as_ref())).collect::<String>())
    }
    let rows: String = summary.rows.iter().map(|cells| row("td", cells)).collect();
    format!("<div class=\"table\"><table>\n{}{rows}</table></div>\n", row("th", summary.headings))
}

/// A plot for every few items, and a note of how many were left out.
fn plots<T>(items: &[T], draw: impl Fn(&[T]) -> Plot) -> Result<String, PlotError> {
    let drawn = items.chunks(LINES).take(PLOTS).map(|some| draw(some).svg());
    let mut html = drawn.collect::<Result<String, _>>()?;
    if items.len() > LINES * PLOTS {
        html += &format!("<p>Only the first {} are plotted.</p>\n", LINES * PLOTS);
    }
    Ok(html)
}

/// Short runs read better in milliseconds.
fn over_time<'a>(
    title: &str,
    y_label: &str,
    y_unit: f64,
    curves: impl Iterator<Item = (String, &'a Curve)> + Clone,
) -> Plot {
    let is_short = curves.clone().all(|(_, curve)| curve.last().is_none_or(|end| end.0 < 1.0));
    let (x_label, x_unit) = if is_short { ("Time (ms)", 1e-3) } else { ("Time (s)", 1.0) };
    let mut plot = Plot::new(title, x_label, y_label);
    for (name, curve) in curves {
        plot.line(&name, curve.iter().map(|&(x, y)| (x / x_unit, y / y_unit)));
    }
    plot
}

fn throughput(flows: &[FlowOutcome]) -> Result<String, PlotError> {
    plots(flows, |flows| {
        let points = flows.iter().flat_map(|flow| &flow.throughput_curve);
        let is_slow = points.map(|point| point.1).fold(0.0, f64::max) < 1e6;
        let (label, unit) = if is_slow { ("kbit/s", 1e3) } else { ("Mbit/s", 1e6) };
        let curves = flows.iter().map(|flow| (flow.name.clone(), &flow.throughput_curve));
        over_time("Delivered to the destination", label, unit, curves)
    })
}

/// Flows with a bound are plotted apart, since best effort may take far longer.
fn delays(flows: &[FlowOutcome]) -> Result<String, PlotError> {
    let measured = flows.iter().filter(|flow| !flow.delay_curve.is_empty());
    let (bounded, others): (Vec<_>, Vec<_>) =
        measured.partition(|flow| flow.delay_bound_s.is_some());
    let draw = |title: &str, flows: &[&FlowOutcome]| {
        let mut plot = Plot::new(title, "End-to-end delay (ms)", "Packets within it (%)");
        for flow in flows {
            plot.line(&flow.name, flow.delay_curve.iter().map(|&(x, y)| (x * 1e3, y * 100.0)));
            if let Some(bound) = flow.delay_bound_s {
                plot.dashed("its bound", [(bound * 1e3, 0.0), (bound * 1e3, 100.0)]);
            }
        }
        plot
    };
    Ok(plots(&bounded, |flows| draw("Flows with a promise", flows))?
        + &plots(&others, |flows| draw("Flows without a promise", flows))?)
}

fn queues(links: &[LinkOutcome]) -> Result<String, PlotError> {
    let queueing: Vec<_> = links.iter().filter(|link| link.peak_queue > 0).collect();
    plots(&queueing, |links| {
        let name = |link: &LinkOutcome| format!("{} to {}", link.name, link.to);
        let curves = links.iter().map(|link| (name(link), &link.queue_curve));
        over_time("Queue depth, the peak of each interval", "Frames or cells", 1.0, curves)
    })
}

fn gauges(outcome: &Outcome) -> Result<String, PlotError> {
    let mut quantities = Vec::new();
    for gauge in &outcome.gauges {
        if !quantities.contains(&gauge.quantity) {
            quantities.push(gauge.quantity);
        }
    }
    let of_quantity = |quantity: &str| {
        let gauges: Vec<_> =
            outcome.gauges.iter().filter(|gauge| gauge.quantity == quantity).collect();
        plots(&gauges, |gauges| {
            over_time(
                quantity,
                "",
                1.0,
                gauges.iter().map(|gauge| (gauge.of.clone(), &gauge.curve)),
            )
        })
    };
    quantities.into_iter().map(of_quantity).collect()
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
