//! What `status` prints.

use serde::Serialize;

use super::terminal::Screen;
use super::text::spread;
use crate::campaign::{ShardState, Status, ranges};
use crate::results::words::{brief, percent, significant};
use crate::results::{Kind, Point, Results, Row, Statistic};

const MOST_LINES: usize = 24;

/// One estimate so far.
#[derive(Serialize)]
struct Interim<'a> {
    /// The values of the swept parameters.
    point: String,
    #[serde(flatten)]
    row: &'a Row,
    /// The relative half-width of its interval.
    precision: Option<f64>,
}

/// The status with the estimates so far, which are taken from `results`, as `--json` gives them.
pub fn json<'a>(status: &'a Status, results: &'a Results) -> impl Serialize + 'a {
    #[derive(Serialize)]
    struct Json<'a> {
        #[serde(flatten)]
        status: &'a Status,
        estimates: Vec<Interim<'a>>,
    }

    Json { status, estimates: interims(results) }
}

/// The means and the requested tails, over all packets.
fn interims<'a>(results: &'a Results) -> Vec<Interim<'a>> {
    let of_point = |point: &'a Point| {
        let is_shown = |row: &&Row| {
            let is_requested = row.quantity.statistic == Statistic::Ccdf
                && row.quantity.at.is_some_and(|at| point.at.contains(&(at as u64)));
            row.kind == Kind::Estimate
                && row.quantity.class.is_none()
                && (row.quantity.statistic == Statistic::Mean || is_requested)
        };
        point.rows.iter().filter(is_shown).map(|row| Interim {
            point: point.label(&results.swept),
            row,
            precision: row.relative_half_width(),
        })
    };
    results.points.iter().flat_map(of_point).collect()
}

/// The states of the shards and the precision so far, as text.
pub fn terminal(status: &Status, results: &Results, colour: bool) -> String {
    let mut screen = Screen { text: String::new(), colour };
    if let Some(title) = &results.title {
        screen.paragraph(title, 0, "1");
    }
    let measured: f64 =
        results.points.iter().flat_map(|point| &point.run).map(|run| run.slots as f64).sum();
    let share =
        status.done.map(|done| format!(" ({}%)", (100.0 * done).floor())).unwrap_or_default();
    let seconds = brief(status.seconds, 3);
    screen.paragraph(
        &format!("{} slots are saved{share}, from {seconds} s of work.", brief(measured, 3)),
        0,
        "",
    );
    let groups = ShardState::ALL.map(|state| (state.name(), status.with(state)));
    for (name, shards) in groups.into_iter().chain([("running", status.running.clone())]) {
        if !shards.is_empty() {
            let (some, all) = (shards.len(), status.shards.len());
            screen.item(&format!("{name}: {some} of {all} shards ({})", ranges(&shards)));
        }
    }
    status.named_faults().for_each(|fault| screen.item(&fault));

    let interims = interims(results);
    if !interims.is_empty() {
        screen.text.push('\n');
        screen.paragraph("Precision so far", 0, "1");
    }
    for Interim { point, row, precision } in
        spread(&interims.iter().collect::<Vec<_>>(), MOST_LINES)
    {
        let place = if point.is_empty() { String::new() } else { format!(" at {point}") };
        let figure = match precision {
            Some(share) => format!("{} ± {}", significant(row.value, 5), percent(*share)),
            None => row.status.map_or("no interval", |status| status.name()).into(),
        };
        screen.item(&format!("{}{place}, by {}: {figure}", row.quantity, row.method));
    }
    screen.text
}
