//! Axes: where a value lands, and which ticks label it.

/// How values are spread along an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scale {
    Linear,
    /// Linear, with ticks on whole numbers only.
    Whole,
    Log,
    /// A ratio to a reference, stretched about 1 so that 1% and a factor of 1,000 show in one picture.
    Ratio,
}

/// The relative error at which [`Scale::Ratio`] turns from linear to logarithmic.
const RATIO_KNEE: f64 = 0.01;

/// The ticks above 1 on a ratio axis, with the labels of the tick and of its mirror image.
const RATIO_TICKS: [(f64, f64, &str, &str); 7] = [
    (1.01, 0.99, "+1%", "−1%"),
    (1.1, 0.9, "+10%", "−10%"),
    (2.0, 0.5, "×2", "÷2"),
    (10.0, 0.1, "×10", "÷10"),
    (1e3, 1e-3, "×1000", "÷1000"),
    (1e9, 1e-9, "×1e9", "÷1e9"),
    (1e30, 1e-30, "×1e30", "÷1e30"),
];

impl Scale {
    /// The value in the coordinate along which the axis is uniform; not finite where it has no place.
    fn straighten(self, value: f64) -> f64 {
        match self {
            Scale::Linear | Scale::Whole => value,
            Scale::Log => value.log10(),
            Scale::Ratio => (value.ln() / RATIO_KNEE).asinh(),
        }
    }

    pub(super) fn can_show(self, value: f64) -> bool {
        self.straighten(value).is_finite()
    }
}

/// The text of a tick: `text`, followed by a raised `power` if there is one.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Label {
    pub text: String,
    pub power: Option<i32>,
}

impl Label {
    fn plain(text: &str) -> Option<Label> {
        Some(Label { text: text.replace('-', "−"), power: None })
    }

    /// The label's width, counted in digits.
    pub fn digits(&self) -> f64 {
        self.text.chars().count() as f64
            + self.power.map_or(0.0, |power| 0.75 * power.to_string().len() as f64)
    }
}

/// A mark on an axis; minor ticks have no label.
#[derive(Clone, Debug)]
pub(super) struct Tick {
    pub value: f64,
    pub label: Option<Label>,
}

/// An axis fitted to a range of values.
#[derive(Clone, Debug)]
pub(super) struct Ruler {
    scale: Scale,
    low: f64,
    high: f64,
    pub ticks: Vec<Tick>,
}

impl Ruler {
    /// The shortest axis with round ends that holds `low..=high`, both of which `scale` can show.
    pub fn covering(scale: Scale, low: f64, high: f64) -> Ruler {
        let (mut ticks, bottom, top) = match scale {
            Scale::Linear => linear_ticks(low, high, 0.0),
            Scale::Whole => linear_ticks(low, high, 1.0),
            Scale::Log => log_ticks(low, high),
            Scale::Ratio => ratio_ticks(low, high),
        };
        // Rounding a count up to the next tick could leave a third of the frame empty.
        let top = if scale == Scale::Whole && high.floor() > low.ceil() {
            top.min(high + 0.02 * (high - low))
        } else {
            top
        };
        ticks.retain(|tick| scale != Scale::Whole || tick.value <= top);
        Ruler { scale, low: scale.straighten(bottom), high: scale.straighten(top), ticks }
    }

    pub fn spans(&self, value: f64) -> bool {
        (-1e-6..=1.0 + 1e-6).contains(&self.place(value))
    }

    /// The place of `value`, from 0 to 1 along the axis. Values with no place, such as 0 on a log axis, land far below.
    pub fn place(&self, value: f64) -> f64 {
        let place = (self.scale.straighten(value) - self.low) / (self.high - self.low);
        if place.is_nan() { -1e3 } else { place.clamp(-1e3, 1e3) }
    }
}

fn linear_ticks(low: f64, high: f64, least_step: f64) -> (Vec<Tick>, f64, f64) {
    let size = low.abs().max(high.abs());
    let (low, high) = match (high - low > 1e-9 * size, size > 0.0) {
        (true, _) => (low, high),
        (false, true) => (low - 0.1 * size, high + 0.1 * size),
        (false, false) => (0.0, 1.0),
    };
    let rough = ((high / 7.0 - low / 7.0).max(least_step)).max(1e-300);
    let power = rough.log10().floor() as i32;
    let unit = 10f64.powi(power);
    let digit = [1, 2, 5]
        .into_iter()
        .find(|&digit| f64::from(digit) * unit >= rough * (1.0 - 1e-9))
        .unwrap_or(10);
    let step = f64::from(digit) * unit;
    let (first, last) = ((low / step + 1e-9).floor() as i64, (high / step - 1e-9).ceil() as i64);
    let last = last.max(first + 1);
    // Labels are written from integers, so that none comes out as 0.30000000000000004.
    let label = |index: i64| {
        let value: f64 = format!("{}e{power}", index * i64::from(digit)).parse().unwrap_or(0.0);
        let is_long = value != 0.0 && !(1e-3..1e6).contains(&size);
        let decimals = (-power - i32::from(digit == 10)).max(0) as usize;
        Label::plain(&match (is_long, index) {
            (true, _) => format!("{value:e}"),
            (false, 0) => "0".to_string(),
            (false, _) => format!("{value:.decimals$}"),
        })
    };
    let ticks = (first..=last)
        .map(|index| Tick { value: index as f64 * step, label: label(index) })
        .collect();
    (ticks, first as f64 * step, last as f64 * step)
}

fn log_ticks(low: f64, high: f64) -> (Vec<Tick>, f64, f64) {
    let top = ((high.log10() - 1e-9).ceil() as i32).clamp(-299, 308);
    let bottom = ((low.log10() + 1e-9).floor() as i32).clamp(-300, top - 1);
    let decades = top - bottom;
    let stride =
        [1, 2, 3, 5, 10, 20, 50].into_iter().find(|stride| decades <= 10 * stride).unwrap_or(100);
    let mut ticks = Vec::new();
    for power in bottom..=top {
        let value = 10f64.powi(power);
        if power % stride == 0 {
            let label = match power {
                0 => Label::plain("1"),
                1 => Label::plain("10"),
                _ => Some(Label { text: "10".into(), power: Some(power) }),
            };
            ticks.push(Tick { value, label });
        } else if decades <= 50 {
            ticks.push(Tick { value, label: None });
        }
        if decades <= 6 && power < top {
            ticks
                .extend((2..10).map(|digit| Tick { value: f64::from(digit) * value, label: None }));
        }
    }
    (ticks, 10f64.powi(bottom), 10f64.powi(top))
}

fn ratio_ticks(low: f64, high: f64) -> (Vec<Tick>, f64, f64) {
    let mut ticks = vec![Tick { value: 1.0, label: Label::plain("0") }];
    let (mut bottom, mut top) = (1.0, 1.0);
    for (index, (up, down, above, below)) in RATIO_TICKS.into_iter().enumerate() {
        // Both 10% ticks always show, as the scores refer to them.
        if index < 2 || top < high {
            top = up;
            ticks.push(Tick { value: up, label: Label::plain(above) });
        }
        if index < 2 || bottom > low {
            bottom = down;
            ticks.push(Tick { value: down, label: Label::plain(below) });
        }
    }
    (ticks, bottom, top)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(scale: Scale, low: f64, high: f64) -> Vec<String> {
        let ticks = Ruler::covering(scale, low, high).ticks;
        let labels = ticks.into_iter().filter_map(|tick| tick.label);
        labels
            .map(|label| {
                label.power.map_or(label.text.clone(), |power| format!("{}^{power}", label.text))
            })
            .collect()
    }

    #[test]
    fn linear_labels_are_round() {
        assert_eq!(
            labels(Scale::Linear, 0.1, 0.7),
            ["0.1", "0.2", "0.3", "0.4", "0.5", "0.6", "0.7"]
        );
        assert_eq!(
            labels(Scale::Linear, 0.0, 3e-7),
            ["0", "5e−8", "1e−7", "1.5e−7", "2e−7", "2.5e−7", "3e−7"]
        );
        assert_eq!(labels(Scale::Whole, 0.0, 2.0), ["0", "1", "2"]);
    }

    #[test]
    fn log_labels_are_powers_of_ten_however_deep() {
        assert_eq!(labels(Scale::Log, 1e-30, 0.8)[..3], ["10^-30", "10^-27", "10^-24"]);
        let deep = labels(Scale::Log, 1e-100, 1.0);
        assert_eq!((deep.len(), deep[0].as_str(), deep[10].as_str()), (11, "10^-100", "1"));
    }

    #[test]
    fn an_axis_holds_its_range_with_few_ticks() {
        let values = [1e-290, 1e-12, 0.3, 0.300_000_000_000_1, 1.0, 7.0, 1e15, 1e300];
        for scale in [Scale::Linear, Scale::Whole, Scale::Log] {
            for (index, &low) in values.iter().enumerate() {
                for &high in &values[index..] {
                    let ruler = Ruler::covering(scale, low, high);
                    assert!(
                        ruler.place(low) > -1e-6 && ruler.place(high) < 1.0 + 1e-6,
                        "{scale:?} {low} {high}"
                    );
                    assert!((2..=60).contains(&ruler.ticks.len()), "{scale:?} {low} {high}");
                }
            }
        }
    }
}
