//! Polylines in the figure's own coordinates: cut to the frame, thinned, and written as SVG paths.
//!
//! Cutting them here, not with a clip path, keeps a figure free of ids, so several can share a page.

pub(super) type Place = (f64, f64);

/// How far, in pixels, a thinned line may stray from the true one.
const TOLERANCE: f64 = 0.15;

/// The pieces of `line` that lie between the heights `top` and `bottom`.
pub(super) fn cut(line: &[Place], top: f64, bottom: f64) -> Vec<Vec<Place>> {
    let mut pieces: Vec<Vec<Place>> = Vec::new();
    for pair in line.windows(2) {
        let (a, b) = (pair[0], pair[1]);
        if a.1.max(b.1) < top || a.1.min(b.1) > bottom {
            continue;
        }
        let inside = |end: Place| {
            let y = end.1.clamp(top, bottom);
            if y == end.1 { end } else { (a.0 + (b.0 - a.0) * (y - a.1) / (b.1 - a.1), y) }
        };
        match pieces.last_mut() {
            Some(piece) if piece.last() == Some(&a) => piece.push(inside(b)),
            _ => pieces.push(vec![inside(a), inside(b)]),
        }
    }
    pieces
}

/// `line` without the corners that no eye would miss (Douglas and Peucker's method).
fn thin(line: &[Place]) -> Vec<Place> {
    let Some(last) = line.len().checked_sub(1) else { return Vec::new() };
    let mut keep = vec![false; line.len()];
    (keep[0], keep[last]) = (true, true);
    let mut spans = vec![(0, last)];
    while let Some((from, to)) = spans.pop() {
        let (a, b) = (line[from], line[to]);
        let length = (b.0 - a.0).hypot(b.1 - a.1).max(1e-9);
        let distance =
            |p: Place| ((b.0 - a.0) * (a.1 - p.1) - (a.0 - p.0) * (b.1 - a.1)).abs() / length;
        let furthest =
            (from + 1..to).max_by(|&i, &j| distance(line[i]).total_cmp(&distance(line[j])));
        if let Some(corner) = furthest.filter(|&corner| distance(line[corner]) > TOLERANCE) {
            keep[corner] = true;
            spans.extend([(from, corner), (corner, to)]);
        }
    }
    line.iter().zip(keep).filter_map(|(&place, keep)| keep.then_some(place)).collect()
}

fn corners(line: &[Place]) -> String {
    thin(line).iter().map(|(x, y)| format!("{x:.1} {y:.1}")).collect::<Vec<_>>().join(" ")
}

pub(super) fn open(pieces: &[Vec<Place>]) -> String {
    pieces.iter().map(|piece| format!("M{}", corners(piece))).collect()
}

/// The area between two lines that run from left to right.
pub(super) fn between(upper: &[Place], lower: &[Place]) -> String {
    let back: Vec<Place> = lower.iter().rev().copied().collect();
    format!("M{} {}z", corners(upper), corners(&back))
}

/// The indices of places at least `gap` apart, the first of them `lead` along the line.
pub(super) fn spaced(line: &[Place], gap: f64, lead: f64) -> Vec<usize> {
    let Some(&(mut previous)) = line.first() else { return Vec::new() };
    let mut wanted = lead;
    let mut chosen = Vec::new();
    for (index, &place) in line.iter().enumerate() {
        if (place.0 - previous.0).hypot(place.1 - previous.1) >= wanted {
            chosen.push(index);
            (previous, wanted) = (place, gap);
        }
    }
    if chosen.is_empty() { vec![0] } else { chosen }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_that_leaves_the_frame_and_returns_is_cut_at_the_edge() {
        let pieces = cut(&[(0.0, 5.0), (2.0, 15.0), (4.0, 5.0)], 0.0, 10.0);
        assert_eq!(pieces, [vec![(0.0, 5.0), (1.0, 10.0)], vec![(3.0, 10.0), (4.0, 5.0)]]);
    }

    #[test]
    fn thinning_keeps_the_corners_and_drops_the_rest() {
        let roof: Vec<Place> =
            (0..=1000).map(|x| (f64::from(x), f64::from(x - 300).abs())).collect();
        assert_eq!(thin(&roof), [(0.0, 300.0), (300.0, 0.0), (1000.0, 700.0)]);
    }
}
