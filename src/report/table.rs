//! A table of text, which the terminal and the page each lay out in their own way.

use crate::results::{Agreement, Outcome, Verdict};

#[derive(Debug, Default)]
pub(super) struct Table {
    pub title: &'static str,
    /// The heads of the columns after the first, which holds the labels.
    pub columns: Vec<String>,
    pub groups: Vec<Group>,
    /// What was left out, or how to read it.
    pub notes: Vec<String>,
}

#[derive(Debug)]
pub(super) struct Group {
    /// Empty for lines that speak for themselves.
    pub heading: String,
    pub lines: Vec<Line>,
}

#[derive(Debug)]
pub(super) struct Line {
    pub label: String,
    pub cells: Vec<String>,
    /// The colour of the last cell.
    pub tone: Tone,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Tone {
    Plain,
    Good,
    Doubtful,
    Bad,
}

impl Tone {
    pub fn of(agreement: Agreement) -> Self {
        match agreement {
            Agreement::Agrees => Self::Good,
            Agreement::Uncertain => Self::Plain,
            Agreement::Doubtful => Self::Doubtful,
            Agreement::Disagrees => Self::Bad,
        }
    }
}

/// The verdict in a word.
pub(super) fn headline(verdict: &Verdict) -> (&'static str, Tone) {
    match (verdict.outcome, verdict.passed) {
        (Some(Outcome::Disagree), _) => ("disagree", Tone::Bad),
        (_, false) => ("failed", Tone::Bad),
        (Some(Outcome::Agree), _) => ("agree", Tone::Good),
        (Some(Outcome::Inconclusive), _) => ("inconclusive", Tone::Doubtful),
        (None, true) => ("no fault found", Tone::Plain),
    }
}

impl Table {
    pub fn new(title: &'static str, columns: &[&str]) -> Self {
        Self {
            title,
            columns: columns.iter().map(|&head| head.to_owned()).collect(),
            ..Self::default()
        }
    }

    /// Adds `line` under `heading`, which starts a group unless it is that of the last one.
    pub fn push(&mut self, heading: String, line: Line) {
        match self.groups.last_mut().filter(|group| group.heading == heading) {
            Some(group) => group.lines.push(line),
            None => self.groups.push(Group { heading, lines: vec![line] }),
        }
    }

    pub fn lines(&self) -> impl Iterator<Item = &Line> {
        self.groups.iter().flat_map(|group| &group.lines)
    }

    /// Its lines and headings.
    pub fn height(&self) -> usize {
        self.lines().count() + self.groups.len()
    }

    /// The table without its empty columns, or `None` if it has no lines.
    pub fn finished(mut self) -> Option<Self> {
        for column in (0..self.columns.len()).rev() {
            if self.lines().all(|line| line.cells[column].is_empty()) {
                self.columns.remove(column);
                for line in self.groups.iter_mut().flat_map(|group| &mut group.lines) {
                    line.cells.remove(column);
                }
            }
        }
        (!self.groups.is_empty()).then_some(self)
    }
}
