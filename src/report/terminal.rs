//! The report as text for a terminal.

use unicode_width::UnicodeWidthStr;

use super::outline::Outline;
use super::table::{Table, Tone, headline};
use super::text::{shorten, wrap};
use super::values::Room;
use super::{changes, remarks, scores, values};
use crate::compare::Diff;
use crate::results::Results;

const COLUMNS: usize = 100;
const GAP: usize = 2;
/// The widest cell; only users' names come near it.
const WIDEST_CELL: usize = 28;
/// Text beyond this many characters in one paragraph is cut.
const LONGEST_PARAGRAPH: usize = 1000;

/// The model, the main rows, the scores and the verdict, in at most 100 columns.
///
/// Warnings are not part of it, as they belong on standard error. `colour` adds ANSI codes.
pub fn terminal(results: &Results, colour: bool) -> String {
    let outline = Outline::new(results);
    let mut screen = Screen { text: String::new(), colour };
    if let Some(title) = &results.title {
        screen.paragraph(title, 0, "1");
    }
    for line in remarks::model(&outline).into_iter().chain(remarks::run(results)) {
        screen.paragraph(&line, 0, "");
    }
    for table in values::table(&outline, Room::TERMINAL)
        .into_iter()
        .chain(scores::tables(&outline, Room::TERMINAL))
    {
        screen.table(&table);
    }

    let left_out = [remarks::gaps(results), remarks::omissions(results)].concat();
    if !left_out.is_empty() {
        screen.text.push('\n');
        screen.paragraph("Left out", 0, "1");
        left_out.iter().for_each(|line| screen.item(line));
    }

    if let Some(verdict) = &results.verdict {
        let (word, tone) = headline(verdict);
        screen.text.push('\n');
        let style = if tone == Tone::Plain { "1".into() } else { format!("1;{}", style(tone)) };
        screen.paragraph(&format!("Verdict: {word}"), 0, &style);
        screen.paragraph(&verdict.summary, GAP, "");
        verdict.details.iter().for_each(|detail| screen.item(detail));
    }
    screen.text
}

/// The rows in which two results differ, in at most 100 columns.
pub fn terminal_diff(diff: &Diff, colour: bool) -> String {
    let mut screen = Screen { text: String::new(), colour };
    screen.paragraph(
        &changes::summary(diff),
        0,
        style(if diff.differs() { Tone::Bad } else { Tone::Good }),
    );
    changes::table(diff).iter().for_each(|table| screen.table(table));
    screen.text
}

fn style(tone: Tone) -> &'static str {
    match tone {
        Tone::Plain => "",
        Tone::Good => "32",
        Tone::Doubtful => "33",
        Tone::Bad => "31",
    }
}

pub(super) struct Screen {
    pub text: String,
    pub colour: bool,
}

impl Screen {
    fn styled(&self, text: &str, style: &str) -> String {
        if self.colour && !style.is_empty() && !text.is_empty() {
            format!("\x1b[{style}m{text}\x1b[0m")
        } else {
            text.to_owned()
        }
    }

    pub fn paragraph(&mut self, text: &str, indent: usize, style: &str) {
        for line in wrap(&shorten(text, LONGEST_PARAGRAPH), COLUMNS - indent) {
            self.text += &format!("{:indent$}{}\n", "", self.styled(&line, style));
        }
    }

    pub fn item(&mut self, text: &str) {
        for (index, line) in wrap(&shorten(text, LONGEST_PARAGRAPH), COLUMNS - 4).iter().enumerate()
        {
            self.text += &format!("  {} {line}\n", if index == 0 { '-' } else { ' ' });
        }
    }

    pub fn table(&mut self, table: &Table) {
        let width = |column: usize| {
            table
                .lines()
                .map(|line| line.cells[column].width())
                .fold(table.columns[column].width(), usize::max)
        };
        let mut widths: Vec<usize> =
            (0..table.columns.len()).map(|column| width(column).min(WIDEST_CELL)).collect();
        let used = |widths: &[usize]| widths.iter().map(|width| width + GAP).sum::<usize>();
        while used(&widths) > COLUMNS - 16 {
            widths.iter_mut().max().into_iter().for_each(|widest| *widest -= 1);
        }
        let longest_label = table.lines().map(|line| line.label.width() + GAP).fold(20, usize::max);
        widths.insert(0, longest_label.min(COLUMNS - used(&widths)));

        self.text.push('\n');
        if table.title != "Values" {
            self.paragraph(table.title, 0, "1");
        }
        self.row("", &table.columns, &widths, |_| "2");
        for group in &table.groups {
            self.paragraph(&group.heading, 0, "");
            for line in &group.lines {
                let last = line.cells.len();
                let indent = if group.heading.is_empty() { "" } else { "  " };
                self.row(&format!("{indent}{}", line.label), &line.cells, &widths, |column| {
                    if column == last { style(line.tone) } else { "" }
                });
            }
        }
        table.notes.iter().for_each(|note| self.paragraph(note, 0, "2"));
    }

    fn row(
        &mut self,
        label: &str,
        cells: &[String],
        widths: &[usize],
        style: impl Fn(usize) -> &'static str,
    ) {
        let mut row = String::new();
        for (column, (cell, &width)) in
            std::iter::once(label).chain(cells.iter().map(String::as_str)).zip(widths).enumerate()
        {
            let cell = shorten(cell, width);
            row += &self.styled(&cell, style(column));
            row += &" ".repeat((width + GAP).saturating_sub(cell.width()));
        }
        self.text += row.trim_end();
        self.text.push('\n');
    }
}
