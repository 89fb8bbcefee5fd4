//! Where the optima come from.

use std::fmt;
use std::sync::Arc;

use crate::approximation::Constraints;
use crate::approximation::polytope::{Outcome, Polytope};
use crate::control::Control;
use crate::error::{Error, Result, require};
use crate::parallel;
use crate::random::Stream;

/// A random objective's weights on reactive power, against those on active power.
const REACTIVE_WEIGHT: f64 = 0.2;

type Solve = dyn Fn(&Constraints, &[u64]) -> Result<Vec<Vec<f64>>> + Send + Sync;

/// A source of optima over a model's constraints. The default maximises random linear objectives,
/// with normal weights that are a fifth as large on reactive power.
#[derive(Clone, Default)]
pub struct Optimiser(Option<Arc<Solve>>);

impl Optimiser {
    /// The caller's own. For each seed, `solve` draws one problem, such as its loads and prices,
    /// and gives that problem's optimum over the constraints: a value for each feature. It leaves
    /// out the problems that have no solution.
    pub fn custom(
        solve: impl Fn(&Constraints, &[u64]) -> Result<Vec<Vec<f64>>> + Send + Sync + 'static,
    ) -> Self {
        Self(Some(Arc::new(solve)))
    }

    pub(super) fn is_custom(&self) -> bool {
        self.0.is_some()
    }

    pub(super) fn optima(
        &self,
        constraints: &Constraints,
        polytope: &Polytope,
        seeds: &[u64],
        control: &Control,
    ) -> Result<Vec<Vec<f64>>> {
        let Some(solve) = &self.0 else {
            let optimum = |&seed: &u64| {
                control.check()?;
                Ok(match polytope.maximise(&random_objective(&constraints.features, seed)) {
                    Outcome::Optimum(point) => Some(point),
                    Outcome::Clash(_) | Outcome::Stalled => None,
                })
            };
            return parallel::map(seeds, optimum).filter_map(Result::transpose).collect();
        };
        let optima = solve(constraints, seeds)?;
        let (found, asked) = (optima.len(), seeds.len());
        require!(found <= asked, "the optimiser gave {found} optima for {asked} seeds");
        optima.iter().try_for_each(|point| require_point(point, constraints))?;
        Ok(optima)
    }
}

impl fmt::Debug for Optimiser {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(if self.is_custom() { "custom optimiser" } else { "random objectives" })
    }
}

fn require_point(point: &[f64], constraints: &Constraints) -> Result<()> {
    let (given, expected) = (point.len(), constraints.features.len());
    require!(
        given == expected,
        "the optimiser gave {given} values; give one for each of the {expected} features, in order"
    );
    for (k, &value) in point.iter().enumerate() {
        let (low, high) = (constraints.lower[k], constraints.upper[k]);
        // Any solver's tolerance is within this.
        let room = 1e-4 * (high - low).max(1.0);
        if !(low - room..=high + room).contains(&value) {
            return Err(Error::Input(format!(
                "the optimiser gave {} = {value}, outside its range of {low} to {high}; keep each \
                 feature within the constraints' lower and upper bounds, which are in p.u.",
                constraints.features[k]
            )));
        }
    }
    Ok(())
}

fn random_objective(features: &[String], seed: u64) -> Vec<f64> {
    let stream = Stream::new(seed);
    let weight = |(index, name): (u64, &String)| {
        // Box and Muller's transform.
        let radius = (-2.0 * stream.symmetric(2 * index).abs().ln()).sqrt();
        let normal = radius * (std::f64::consts::PI * stream.symmetric(2 * index + 1)).cos();
        if name.starts_with("q_") { REACTIVE_WEIGHT * normal } else { normal }
    };
    (0..).zip(features).map(weight).collect()
}
