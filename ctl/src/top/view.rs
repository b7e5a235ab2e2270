//! Draws the board. Colour only repeats what the text says.

use fairmac_files::text::printable;
use fairmac_protocol::{NodeStatus, Role};
use ratatui::Frame;
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span, Text};
use unicode_width::UnicodeWidthStr;

use super::board::{Board, HISTORY_LEN, Order, Sample};
use crate::table::Align::{self, Left, Right};
use crate::table::fit;
use crate::words;

/// Three lines of summary and the headings above the rows, and the keys below.
const FIXED_LINES: usize = 5;

/// What the terminal can show.
#[derive(Clone, Copy, Debug)]
pub struct Look {
    pub colour: bool,
    pub unicode: bool,
}

impl Look {
    fn style(self, colour: Color) -> Style {
        if self.colour { Style::new().fg(colour) } else { Style::new() }
    }

    /// From nothing to the most.
    fn bars(self) -> &'static [char] {
        match self.unicode {
            true => &['_', '▁', '▂', '▃', '▄', '▅', '▆', '▇'],
            false => &['_', '.', ':', '-', '=', '+', '*', '#'],
        }
    }
}

pub fn draw(frame: &mut Frame<'_>, board: &mut Board, look: Look) {
    let (width, height) = (usize::from(frame.area().width), usize::from(frame.area().height));
    board.page_len = height.saturating_sub(FIXED_LINES).max(1);
    board.scroll(0);

    let table = Table::new(board, look, width);
    let mut lines = Vec::from(summary(board, look, width));
    lines.push(table.headings());
    let rows = board.rows().into_iter().skip(board.first_row).take(board.page_len);
    lines.extend(rows.map(|node| table.row(node)));
    lines.resize(lines.len().max(height.saturating_sub(1)), Line::default());
    lines.push(fit(&footer(board), width, Left).reversed().into());
    frame.render_widget(Text::from(lines), frame.area());
}

fn summary(board: &Board, look: Look, width: usize) -> [Line<'static>; 3] {
    let status = &board.snapshot.status;
    let (link, remedy) = words::link(status);
    let stations = || status.nodes.iter().filter(|node| node.role == Role::Station);
    let uptime = words::duration(status.uptime_s);
    let title =
        format!("{} on {}, {uptime}   {}", status.name, status.network, words::scheme(status));

    let total_mbps = stations().fold(0.0, |sum, node| sum + node.goodput_mbps);
    let mut figures = format!("total {total_mbps:.2} Mbit/s");
    figures.extend(status.fairness.map(|index| format!("   fairness {index:.3}")));
    let worst = board.worst();
    figures.extend(worst.map(|node| format!("   worst {:.2} ({})", node.goodput_mbps, node.name)));

    if status.role == Role::Station {
        figures = "The other nodes' goodput and airtime show at the access point.".into();
    }

    let forced = status.nodes.iter().find(|node| node.forced_rate_mbps.is_some());
    let warning = (board.lost.as_ref().map(|reason| format!("STALE: {reason}")))
        .or_else(|| board.snapshot.host.radio_fault.as_ref().map(|fault| format!("RADIO: {fault}")))
        .or_else(|| remedy.map(|remedy| format!("LINK: {link}; {remedy}")))
        .or_else(|| (status.nodes.len() < 2).then(|| format!("LINK: {link}")))
        .or_else(|| forced.map(|node| format!("! {}'s adapter ignores the rate", node.name)));

    let line = |text: &str, style| Line::styled(fit(&printable(text), width, Left), style);
    [
        line(&title, Style::new().bold()),
        line(&figures, Style::new()),
        line(&warning.unwrap_or_default(), look.style(Color::Red).bold()),
    ]
}

fn footer(board: &Board) -> String {
    let order = match board.order {
        Order::Name => "name",
        Order::WorstGoodput => "worst goodput",
        Order::MostAirtime => "most airtime",
    };
    let mut footer = format!("q quit   s sort ({order})");
    let nodes = board.snapshot.status.nodes.len();
    if nodes > board.page_len {
        let (first, last) = (board.first_row + 1, board.first_row + board.page_len);
        footer += &format!("   arrows, space scroll ({first}-{last} of {nodes})");
    }
    footer
}

struct Table<'a> {
    board: &'a Board,
    look: Look,
    /// Name, signal, rate, goodput, its history, airtime, its history, and relaying.
    columns: [(usize, Align); 8],
    /// The highest values in view. All rows share them, so that rows can be compared.
    peak: Sample,
}

impl<'a> Table<'a> {
    fn new(board: &'a Board, look: Look, width: usize) -> Self {
        let (signal, rate, goodput, airtime, gaps) = (4, 5, 7, 7, 7);
        let names = board.snapshot.status.nodes.iter().map(|node| printable(&node.name).width());
        let name = names.max().unwrap_or(0).clamp(4, (width / 6).max(4));
        let spare = width.saturating_sub(name + signal + rate + goodput + airtime + gaps);
        let history = (spare * 2 / 7).min(HISTORY_LEN);
        let columns = [
            (name, Left),
            (signal, Right),
            (rate, Right),
            (goodput, Right),
            (history, Left),
            (airtime, Right),
            (history, Left),
            (spare - 2 * history, Left),
        ];
        let in_view = board.history.values().flat_map(|past| past.iter().rev().take(history));
        let peak =
            |read: fn(&Sample) -> f64| in_view.clone().flatten().map(read).fold(0.0, f64::max);
        let peak = Sample {
            // The floors keep an idle network's control frames from filling the bars.
            goodput_mbps: peak(|sample| sample.goodput_mbps).max(0.1),
            airtime_share: peak(|sample| sample.airtime_share).max(0.01),
        };
        Self { board, look, columns, peak }
    }

    fn line(&self, cells: [(String, Style); 8]) -> Line<'static> {
        let cell = |((text, style), &(width, align)): ((String, Style), _)| {
            Span::styled(fit(&text, width, align) + " ", style)
        };
        cells.into_iter().zip(&self.columns).map(cell).collect()
    }

    fn headings(&self) -> Line<'static> {
        let goodput = format!("0-{:.1} Mbit/s", self.peak.goodput_mbps);
        let airtime = format!("0-{:.0}%", 100.0 * self.peak.airtime_share);
        let goodput = if goodput.len() > self.columns[4].0 { "Mbit/s" } else { &goodput };
        let headings = ["NODE", "dBm", "RATE", "GOODPUT", goodput, "AIRTIME", &airtime, "RELAYING"];
        self.line(headings.map(|heading| (heading.into(), Style::new().reversed())))
    }

    fn row(&self, node: &NodeStatus) -> Line<'static> {
        let (status, plain) = (&self.board.snapshot.status, Style::new());
        let is_worst = self.board.worst().is_some_and(|worst| worst.mac == node.mac);
        let marked = if is_worst { self.look.style(Color::Yellow).bold() } else { plain };
        let goodput = self.history(node, |sample| sample.goodput_mbps);
        let airtime = self.history(node, |sample| sample.airtime_share);
        self.line([
            (printable(&node.name).into(), marked),
            (words::signal(node), plain),
            (words::rate(node), plain),
            (words::measured(node, status, format!("{:.2}", node.goodput_mbps)), marked),
            (goodput, self.look.style(Color::Green)),
            (words::measured(node, status, words::percent(node.airtime_share)), plain),
            (airtime, self.look.style(Color::Cyan)),
            (words::relaying(node, status), plain),
        ])
    }

    /// One bar a sample, with the newest at the right edge.
    fn history(&self, node: &NodeStatus, read: fn(&Sample) -> f64) -> String {
        let (bars, width) = (self.look.bars(), self.columns[4].0);
        let bar = |sample: &Sample| {
            let top = (bars.len() - 1) as f64;
            let fraction = read(sample) / read(&self.peak);
            // Anything above a trace gets at least the lowest bar.
            let least = if fraction > 0.005 { 1.0 } else { 0.0 };
            bars[(fraction * top).round().clamp(least, top) as usize]
        };
        let samples = &self.board.history[&node.mac];
        let shown = samples.iter().skip(samples.len().saturating_sub(width));
        let shown: String = shown.map(|sample| sample.as_ref().map_or(' ', bar)).collect();
        fit(&shown, width, Right)
    }
}
