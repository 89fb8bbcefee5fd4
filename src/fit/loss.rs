//! The error functions f of (5)-(7): g on the safe side and h on the violating side.

use std::fmt;
use std::sync::Arc;

use super::expression::Expression;
use crate::error::{Error, Result, require};

/// One side of a loss, as a function of the size of the error. It must be convex, zero at zero,
/// and positive somewhere.
pub trait Penalty: Send + Sync {
    /// The penalty of an error of this size, which is never negative.
    fn value(&self, size: f64) -> f64;

    /// The first and second derivative, from the right at a kink. The default takes differences.
    fn derivatives(&self, size: f64) -> (f64, f64) {
        let step = 1e-4 * size.max(1e-4);
        let [here, near, far] = [0.0, 1.0, 2.0].map(|k| self.value(size + k * step));
        ((4.0 * near - 3.0 * here - far) / (2.0 * step), (here - 2.0 * near + far) / (step * step))
    }

    /// How a model file names it.
    fn describe(&self) -> String {
        "custom".into()
    }
}

/// What a fit minimises, on average over its samples.
#[derive(Clone)]
#[non_exhaustive]
pub enum Loss {
    /// `e^2`, times `alpha` on the violating side.
    Quadratic {
        /// The weight of a violation.
        alpha: f64,
    },
    /// `|e|`, times `alpha` on the violating side.
    Linear {
        /// The weight of a violation.
        alpha: f64,
    },
    /// `|e|`, with no violation allowed on any sample.
    Hard,
    /// `e^2`, with no violation allowed on any sample.
    HardSquared,
    /// `|e|` on the safe side, and `exp(2e) - 1` on the violating side.
    Exponential,
    /// The caller's own; see [`Loss::custom`].
    #[non_exhaustive]
    Custom {
        /// The paper's g.
        safe: Arc<dyn Penalty>,
        /// The paper's h.
        violation: Arc<dyn Penalty>,
    },
}

impl Default for Loss {
    fn default() -> Self {
        Self::Quadratic { alpha: Self::DEFAULT_ALPHA }
    }
}

impl Loss {
    pub(crate) const DEFAULT_ALPHA: f64 = 100.0;

    /// The loss called `quadratic`, `linear`, `hard`, `hard-squared` or `exponential`.
    /// Only the first two use `alpha`.
    pub(crate) fn named(name: &str, alpha: f64) -> Result<Self> {
        let loss = match name.replace('_', "-").as_str() {
            "quadratic" => Self::Quadratic { alpha },
            "linear" => Self::Linear { alpha },
            "hard" => Self::Hard,
            "hard-squared" => Self::HardSquared,
            "exponential" => Self::Exponential,
            _ => {
                return Err(Error::Input(format!(
                    "no loss is called '{name}'; \
                     choose quadratic, linear, hard, hard-squared or exponential"
                )));
            }
        };
        loss.validate().map(|()| loss)
    }

    /// A loss written as a name (`hard`), a name with its alpha (`linear:10`), or the safe and
    /// the violating side (`e; 50*e^2`). `alpha` serves where the text has none.
    pub fn parse(text: &str, alpha: f64) -> Result<Self> {
        if let Some((safe, violation)) = text.split_once(';') {
            return Self::from_expressions(safe, violation);
        }
        let Some((name, own)) = text.split_once(':') else {
            return Self::named(text.trim(), alpha);
        };
        let not_a_number = |_| {
            Error::Input(format!(
                "in the loss '{text}', alpha is not a number; write it as linear:10"
            ))
        };
        Self::named(name.trim(), own.trim().parse().map_err(not_a_number)?)
    }

    /// A loss from the caller's g and h. It is refused unless both are convex and zero at zero.
    pub fn custom(safe: impl Penalty + 'static, violation: impl Penalty + 'static) -> Result<Self> {
        check_shape(&safe, "safe")?;
        check_shape(&violation, "violation")?;
        Ok(Self::Custom { safe: Arc::new(safe), violation: Arc::new(violation) })
    }

    /// A loss from g and h written in `e`, the size of the error: `"e"`, `"exp(2*e) - 1"`.
    pub fn from_expressions(safe: &str, violation: &str) -> Result<Self> {
        Self::custom(Expression::parse(safe)?, Expression::parse(violation)?)
    }

    pub(crate) fn validate(&self) -> Result<()> {
        if let Some(alpha) = self.alpha() {
            require!(
                (1e-6..=1e12).contains(&alpha),
                "alpha is {alpha}; give 1e-6 to 1e12, such as 100"
            );
        }
        Ok(())
    }

    pub(crate) fn alpha(&self) -> Option<f64> {
        match *self {
            Self::Quadratic { alpha } | Self::Linear { alpha } => Some(alpha),
            _ => None,
        }
    }

    pub(crate) fn is_hard(&self) -> bool {
        matches!(self, Self::Hard | Self::HardSquared)
    }

    /// f(e). The hard losses give their objective, and leave the constraint to the caller.
    pub(crate) fn value(&self, error: f64) -> f64 {
        let weight = |alpha: f64| if error > 0.0 { alpha } else { 1.0 };
        match self {
            Self::Quadratic { alpha } => weight(*alpha) * error * error,
            Self::Linear { alpha } => weight(*alpha) * error.abs(),
            Self::HardSquared => error * error,
            Self::Exponential if error > 0.0 => (2.0 * error).exp_m1(),
            Self::Hard | Self::Exponential => error.abs(),
            Self::Custom { violation, .. } if error > 0.0 => violation.value(error),
            Self::Custom { safe, .. } => safe.value(-error),
        }
    }

    /// First and second derivative of one side by the size of the error.
    pub(super) fn derivatives(&self, violating: bool, size: f64) -> (f64, f64) {
        let weight = self.alpha().filter(|_| violating).unwrap_or(1.0);
        match self {
            Self::Hard | Self::HardSquared if violating => (f64::INFINITY, 0.0),
            Self::Quadratic { .. } | Self::HardSquared => (2.0 * weight * size, 2.0 * weight),
            Self::Exponential if violating => {
                let growth = (2.0 * size).exp();
                (2.0 * growth, 4.0 * growth)
            }
            Self::Linear { .. } | Self::Hard | Self::Exponential => (weight, 0.0),
            Self::Custom { violation, .. } if violating => violation.derivatives(size),
            Self::Custom { safe, .. } => safe.derivatives(size),
        }
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Quadratic { .. } => write!(out, "quadratic"),
            Self::Linear { .. } => write!(out, "linear"),
            Self::Hard => write!(out, "hard"),
            Self::HardSquared => write!(out, "hard-squared"),
            Self::Exponential => write!(out, "exponential"),
            Self::Custom { safe, violation } => {
                write!(out, "safe {}; violation {}", safe.describe(), violation.describe())
            }
        }
    }
}

impl fmt::Debug for Loss {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{self}")?;
        self.alpha().map_or(Ok(()), |alpha| write!(out, ", alpha {alpha}"))
    }
}

/// Probes errors from 1e-6 to 1e4, 5% apart.
fn check_shape(penalty: &dyn Penalty, side: &str) -> Result<()> {
    let name = format!("the {side} loss '{}'", penalty.describe());
    let at_zero = penalty.value(0.0);
    require!(
        at_zero.abs() <= 1e-12,
        "{name} is {at_zero} at e = 0, but an exact fit must cost nothing; make it zero at zero"
    );
    let mut points = vec![(0.0, at_zero)];
    for size in std::iter::successors(Some(1e-6), |size| Some(size * 1.05).filter(|&s| s < 1e4)) {
        let value = penalty.value(size);
        if value > 1e100 && points.len() > 1 {
            break;
        }
        require!(
            value.is_finite(),
            "{name} is {value} at e = {size:.3e}; it must be a number for e >= 0"
        );
        require!(
            value >= -1e-15,
            "{name} is negative at e = {size:.3e}; e is the size of the error, so the loss must rise"
        );
        points.push((size, value));
    }
    for triple in points.windows(3) {
        let [(x0, y0), (x1, y1), (x2, y2)] = [triple[0], triple[1], triple[2]];
        let chord = y0 + (y2 - y0) * (x1 - x0) / (x2 - x0);
        require!(
            y1 <= chord + 1e-11 * y2.abs() + 1e-13,
            "{name} is not convex: its slope falls near e = {x1:.3e}, so no optimum can be \
             guaranteed; use one whose slope never falls"
        );
    }
    require!(
        points.iter().any(|point| point.1 > 1e-12),
        "{name} is zero everywhere, so nothing holds the fit to the samples; try 'e' or 'e^2'"
    );
    Ok(())
}
