//! The search for the place where a requirement stops being met. It takes that place to be unique.

use super::axis::Axis;
use crate::Error;
use crate::results::Goal;

/// What one method says at one value. The number is ln(value / limit), signed so that it is negative
/// where the requirement is met; it only steers the search, and may be infinite.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Outcome {
    Meets(f64),
    Unknown,
    Fails(f64),
}

/// Where the search ended.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Bracket {
    pub goal: Goal,
    /// The last value that was seen to meet the requirement.
    pub meets: Option<f64>,
    /// The first that was seen to fail it.
    pub fails: Option<f64>,
    /// A value next to those at which the method could not tell.
    pub unknown: Option<f64>,
}

/// `expected` saves a probe at the end that should fail, where models are often dear to solve.
pub(super) fn search(
    axis: &Axis,
    expected: Option<Goal>,
    mut probe: impl FnMut(f64) -> Result<Outcome, Error>,
) -> Result<Bracket, Error> {
    let (start, end) = match expected {
        Some(Goal::Least) => (axis.high, axis.low),
        _ => (axis.low, axis.high),
    };
    // `near` is on the side that meets the requirement.
    let (mut near, mut far) = ((start, probe(start)?), (end, None));
    if expected.is_none() || matches!(near.1, Outcome::Fails(_)) {
        let other = probe(end)?;
        far.1 = Some(other);
        if other < near.1 && (expected.is_none() || matches!(other, Outcome::Meets(_))) {
            (near, far) = ((end, other), (start, Some(near.1)));
        }
    }
    let goal = if near.0 < far.0 { Goal::Largest } else { Goal::Least };
    if let Outcome::Fails(_) = near.1 {
        return Ok(Bracket { goal, meets: None, fails: Some(near.0), unknown: None });
    }
    let (mut probes, mut stalls) = (0, 0);
    while !matches!(far.1, Some(Outcome::Meets(_))) {
        let target = match (near.1, far.1) {
            (Outcome::Meets(a), Some(Outcome::Fails(b))) if stalls < 2 && (b - a).is_normal() => {
                near.0 + (far.0 - near.0) * a / (a - b)
            }
            _ => Axis::middle(near.0, far.0),
        };
        let next = axis.between(near.0, far.0, target);
        if far.1.is_none() && (next.is_none() || probes == 4) {
            far.1 = Some(probe(far.0)?);
            continue;
        }
        let Some(at) = next else { break };
        let width = (far.0 - near.0).abs();
        match (probe(at)?, near.1) {
            // Until the requirement has been seen met, a gap is taken to lie on that side.
            (outcome @ Outcome::Meets(_), _) | (outcome @ Outcome::Unknown, Outcome::Unknown) => {
                near = (at, outcome)
            }
            (outcome, _) => far = (at, Some(outcome)),
        }
        stalls = if (far.0 - near.0).abs() > 0.5 * width && stalls < 2 { stalls + 1 } else { 0 };
        probes += 1;
    }
    let (meets, fails, unknown) = match (near.1, far.1) {
        (_, Some(Outcome::Meets(_))) => (Some(far.0), None, None),
        (Outcome::Meets(_), Some(Outcome::Fails(_))) => (Some(near.0), Some(far.0), None),
        (Outcome::Meets(_), _) => (Some(near.0), None, Some(far.0)),
        (_, Some(Outcome::Fails(_))) => (None, Some(far.0), Some(near.0)),
        _ => (None, None, Some(start)),
    };
    Ok(Bracket { goal, meets, fails, unknown })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn axis(low: f64, high: f64, is_whole: bool) -> Axis {
        Axis { name: "n".into(), low, high, is_whole, digits: 5 }
    }

    fn judged(margin: f64) -> Result<Outcome, Error> {
        Ok(if margin < 0.0 { Outcome::Meets(margin) } else { Outcome::Fails(margin) })
    }

    #[test]
    fn finds_every_crossing_whichever_way_it_was_expected() {
        for expected in [None, Some(Goal::Largest), Some(Goal::Least)] {
            for last in (1..100).map(f64::from) {
                let rising =
                    search(&axis(1.0, 100.0, true), expected, |n| judged((n - last - 0.3).powi(3)));
                let falling =
                    search(&axis(1.0, 100.0, true), expected, |n| judged((last + 0.3 - n).powi(3)));
                let found = |goal, meets, fails| Bracket {
                    goal,
                    meets: Some(meets),
                    fails: Some(fails),
                    unknown: None,
                };
                // From the wrong end, a requirement that is met at the start and fails further on still shows.
                assert_eq!(rising.unwrap(), found(Goal::Largest, last, last + 1.0));
                assert_eq!(falling.unwrap(), found(Goal::Least, last + 1.0, last));
            }
        }
    }

    #[test]
    fn a_real_answer_has_five_digits_and_meets_the_requirement() {
        for (crossing, last) in
            [(0.123_456_7, 0.12345), (0.999_995, 0.99999), (3.333_333e-7, 3.3333e-7)]
        {
            let bracket =
                search(&axis(0.0, 2.0, false), None, |x| judged((x / crossing).ln())).unwrap();
            assert_eq!(bracket.meets, Some(last));
        }
    }

    #[test]
    fn a_gap_is_passed_where_it_does_not_matter_and_reported_where_it_does() {
        let with_gap = |gap: std::ops::Range<f64>| {
            let probe =
                |n: f64| if gap.contains(&n) { Ok(Outcome::Unknown) } else { judged(n - 60.5) };
            let bracket = search(&axis(1.0, 100.0, true), Some(Goal::Largest), probe).unwrap();
            (bracket.meets, bracket.fails, bracket.unknown)
        };
        assert_eq!(with_gap(1.0..30.0), (Some(60.0), Some(61.0), None));
        assert_eq!(with_gap(70.0..101.0), (Some(60.0), Some(61.0), None));
        assert_eq!(with_gap(50.0..101.0), (Some(49.0), None, Some(50.0)));
        assert_eq!(with_gap(1.0..80.0), (None, Some(80.0), Some(79.0)));
    }
}
