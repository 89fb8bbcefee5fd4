//! Ranges of a quantity between round numbers, with their names and colours.

/// Six steps of viridis, from light to dark.
pub(super) const RAMP: [&str; 6] =
    ["#fde725", "#7ad151", "#22a884", "#2a788e", "#414487", "#440154"];

pub(super) struct Classes {
    /// Where each class but the first begins.
    pub breaks: Vec<f64>,
}

impl Classes {
    /// At most `most` classes, none of them empty, that hold similar numbers of the values.
    pub fn of(values: impl IntoIterator<Item = f64>, most: usize) -> Self {
        let mut values: Vec<f64> = values.into_iter().filter(|value| value.is_finite()).collect();
        values.sort_by(f64::total_cmp);
        let below = |limit: f64| values.partition_point(|&value| value < limit);
        let with_digits = |digits: usize| {
            let mut breaks: Vec<f64> = Vec::new();
            for &value in (1..most).filter_map(|k| values.get(k * values.len() / most)) {
                // Free power has prices of either sign around zero, which belong together.
                let cents = if value.abs() < 0.005 { 1.0 } else { (100.0 * value).round() / 100.0 };
                let round = format!("{cents:.*e}", digits - 1).parse().unwrap_or(cents);
                let earlier = breaks.last().map_or(0, |&last| below(last));
                breaks.extend(
                    (earlier < below(round) && below(round) < values.len()).then_some(round),
                );
            }
            breaks
        };
        let coarse = with_digits(2);
        Self { breaks: if 2 * coarse.len() >= most { coarse } else { with_digits(3) } }
    }

    pub fn index(&self, value: f64) -> usize {
        self.breaks.partition_point(|&low| low <= value)
    }

    /// As `under $20`, `$20 to $25` and `$25 or more`, where `sign` is `$`.
    pub fn names(&self, sign: &str) -> Vec<String> {
        let edge = |k: usize| {
            let low = self.breaks.get(k)?;
            Some(format!("{}{sign}{}", if *low < 0.0 { "-" } else { "" }, low.abs()))
        };
        let name = |k: usize| match (k.checked_sub(1).and_then(edge), edge(k)) {
            (Some(low), Some(high)) => format!("{low} to {high}"),
            (Some(low), None) => format!("{low} or more"),
            (None, Some(high)) => format!("under {high}"),
            (None, None) => "all alike".into(),
        };
        (0..=self.breaks.len()).map(name).collect()
    }

    pub fn colours(&self) -> Vec<&'static str> {
        let last = self.breaks.len();
        (0..=last).map(|k| RAMP[k * (RAMP.len() - 1) / last.max(1)]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::Classes;

    #[test]
    fn close_values_get_distinct_names_and_equal_ones_one_class() {
        let close = Classes::of([22.9, 23.04, 23.2, 23.41], 4);
        assert_eq!(
            close.names("$"),
            ["under $23", "$23 to $23.2", "$23.2 to $23.4", "$23.4 or more"]
        );
        assert!(Classes::of([23.04; 9], 4).breaks.is_empty());
        assert!(Classes::of([], 4).breaks.is_empty());
    }
}
