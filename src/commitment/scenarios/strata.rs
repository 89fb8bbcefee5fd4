//! A few weighted errors for each period, which stand for all of them and cover the tail.
//!
//! A period's errors are ranked by the power that they leave to make up, and cut into strata whose
//! tail probabilities fall geometrically. Load is shed in perhaps one hour in 300, which a few
//! plain draws would never see.

use super::draws::{Draw, Draws};
use crate::commitment::Instance;

/// The worst stratum has at least this probability.
const RAREST: f64 = 5e-4;
/// Neighbouring strata are one if their errors differ by less than this share of the load in all.
const SAME_SHARE: f64 = 0.004;

/// An instance with no reserve, each period of which stands for a stratum of that period.
pub(crate) struct Layer {
    pub instance: Instance,
    /// By period. 0 where it has fewer strata than there are layers.
    pub weights: Vec<f64>,
}

/// Where each stratum ends among `size` ranked errors.
fn stratum_ends(size: usize, count: usize) -> Vec<usize> {
    let (count, first) = (count.min(size), (RAREST * size as f64).max(1.0));
    let mut last = 0;
    let end = |stratum: usize| {
        let way = if count > 1 { stratum as f64 / (count - 1) as f64 } else { 1.0 };
        let end = (first * (size as f64 / first).powf(way)).round() as usize;
        last = end.max(last + 1).min(size - (count - 1 - stratum));
        last
    };
    (0..count).map(end).collect()
}

/// The worst first, each with its probability. A stratum's error is the nearest to its mean.
fn strata<'a>(
    pool: Vec<Draw<'a>>,
    count: usize,
    same_mw: f64,
    shortfalls_mw: impl Fn(Draw<'a>) -> Vec<f64>,
) -> Vec<(Draw<'a>, f64)> {
    let total = |draw: Draw<'a>| (shortfalls_mw(draw).iter().sum::<f64>(), draw);
    let mut ranked: Vec<_> = pool.into_iter().map(total).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (mut found, mut start) = (Vec::<(Draw<'a>, f64)>::new(), 0);
    for end in stratum_ends(ranked.len(), count) {
        let members = &ranked[std::mem::replace(&mut start, end)..end];
        let mean_mw = members.iter().map(|own| own.0).sum::<f64>() / members.len() as f64;
        let distance = |own: &(f64, Draw<'a>)| (own.0 - mean_mw).abs();
        let Some(&(_, draw)) = members.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)))
        else {
            continue;
        };
        let weight = members.len() as f64 / ranked.len() as f64;
        let is_same = |last: Draw<'a>| {
            let pairs = shortfalls_mw(last).into_iter().zip(shortfalls_mw(draw));
            pairs.map(|(last, own)| (last - own).abs()).sum::<f64>() < same_mw
        };
        match found.last_mut().filter(|last| is_same(last.0)) {
            Some(last) => last.1 += weight,
            None => found.push((draw, weight)),
        }
    }
    found
}

/// At most `count` layers over `forecast`. In each period, their weights add up to 1.
pub(crate) fn layers(draws: &Draws<'_>, forecast: &Instance, count: usize) -> Vec<Layer> {
    let mut layers: Vec<Layer> = Vec::new();
    for (period, pool) in draws.pools().enumerate() {
        let same_mw = SAME_SHARE * forecast.load_mw(period);
        let found = strata(pool, count, same_mw, |draw| draws.shortfalls_mw(draw, period));
        layers.resize_with(layers.len().max(found.len()), || Layer {
            instance: forecast.without_reserve(),
            weights: vec![0.0; forecast.horizon.periods],
        });
        for (layer, (draw, weight)) in layers.iter_mut().zip(found) {
            draws.apply(draw, period, &mut layer.instance);
            layer.weights[period] = weight;
        }
    }
    layers
}

#[cfg(test)]
mod tests {
    use super::stratum_ends;

    #[test]
    fn strata_are_never_empty_and_take_in_every_error() {
        for (size, count) in (1..60).flat_map(|size| (1..25).map(move |count| (size * size, count)))
        {
            let ends = stratum_ends(size, count);
            assert_eq!((ends.len(), ends.last()), (count.min(size), Some(&size)));
            assert!(ends[0] > 0 && ends.is_sorted_by(|a, b| a < b));
        }
        assert_eq!(stratum_ends(1_000, 4), [1, 10, 100, 1_000]);
    }
}
