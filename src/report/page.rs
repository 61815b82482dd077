//! The report as one HTML page that needs no other file, no script and no network.

use maud::{Markup, html};

use super::charts::Section;
use super::html::{document, linked_figures};
use super::outline::Outline;
use super::table::{Table, Tone, headline};
use super::text::plain;
use super::values::Room;
use super::{remarks, scores, values};
use crate::results::Results;

pub(super) fn page(outline: &Outline<'_>, sections: &[Section]) -> Markup {
    let results = outline.results;
    let title = plain(outline.title());
    let cautions = [remarks::gaps(results), remarks::warnings(results)].concat();
    let omissions = remarks::omissions(results);
    let body = html! {
        (verdict(results))
        @if !cautions.is_empty() { section class="box doubtful" { h2 { "Warnings" } (list(&cautions)) } }
        h2 { "Model" }
        @for line in remarks::model(outline).into_iter().chain(remarks::run(results)) { p { (plain(&line)) } }
        @for section in sections {
            h2 { (section.heading) }
            (linked_figures(&section.figures))
        }
        @for each in scores::tables(outline, Room::PAGE).iter().chain(&values::table(outline, Room::PAGE)) { (table(each)) }
        @if !omissions.is_empty() { h2 { "Left out" } (list(&omissions)) }
        (scenario(results))
        footer {
            "Made by slotq " (plain(&results.version)) ". All rows are in "
            a href="result.json" { "result.json" } " and " a href="result.csv" { "result.csv" } "."
        }
    };
    document(&title, body)
}

/// The verdict, the tables and the figures, with no style of their own and no links.
pub(super) fn fragment(outline: &Outline<'_>, sections: &[Section]) -> Markup {
    let results = outline.results;
    html! {
        div {
            h2 { (plain(outline.title())) }
            @if results.verdict.is_some() { (verdict(results)) }
            (list(&[remarks::gaps(results), remarks::warnings(results)].concat()))
            @for line in remarks::model(outline).into_iter().chain(remarks::run(results)) { p { (plain(&line)) } }
            @for each in values::table(outline, Room::TERMINAL).iter().chain(&scores::tables(outline, Room::TERMINAL)) { (table(each)) }
            (list(&remarks::omissions(results)))
            @for figure in sections.iter().flat_map(|section| &section.figures) {
                div style="display: inline-block; width: 460px; max-width: 100%" { (figure.svg()) }
            }
        }
    }
}

fn class(tone: Tone) -> Option<&'static str> {
    match tone {
        Tone::Plain => None,
        Tone::Good => Some("good"),
        Tone::Doubtful => Some("doubtful"),
        Tone::Bad => Some("bad"),
    }
}

fn list(lines: &[String]) -> Markup {
    html! { @if !lines.is_empty() { ul { @for line in lines { li { (plain(line)) } } } } }
}

fn verdict(results: &Results) -> Markup {
    html! {
        @if let Some(verdict) = &results.verdict {
            @let (word, tone) = headline(verdict);
            section class={ "box " (class(tone).unwrap_or_default()) } {
                h2 { "Verdict: " (word) }
                p { (plain(&verdict.summary)) }
                (list(&verdict.details))
            }
        } @else {
            section.box {
                h2 { "No verdict" }
                p { "This result does not hold a simulation against an exact solution; " code { "slotq compare" } " does." }
            }
        }
    }
}

fn table(table: &Table) -> Markup {
    html! {
        h2 { (table.title) }
        div.scroll {
            table {
                thead { tr { th {} @for head in &table.columns { th scope="col" { (plain(head)) } } } }
                @for group in &table.groups {
                    tbody {
                        @if !group.heading.is_empty() {
                            tr { th scope="rowgroup" colspan=(table.columns.len() + 1) { (plain(&group.heading)) } }
                        }
                        @for line in &group.lines {
                            tr {
                                th scope="row" class=[group.heading.is_empty().then_some("alone")] { (plain(&line.label)) }
                                @for (index, cell) in line.cells.iter().enumerate() {
                                    td class=[class(line.tone).filter(|_| index + 1 == line.cells.len())] { (plain(cell)) }
                                }
                            }
                        }
                    }
                }
            }
        }
        @for note in &table.notes { p.note { (note) } }
    }
}

fn scenario(results: &Results) -> Markup {
    html! {
        @if let Some(text) = &results.scenario {
            h2 { "Scenario" }
            @if !results.set.is_empty() {
                p { "Run with" @for (name, value) in &results.set { " " code { "--set " (plain(name)) "=" (plain(value)) } } "." }
            }
            pre { @for line in text.lines() { (plain(line)) "\n" } }
        }
    }
}
