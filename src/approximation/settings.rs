//! What to fit, and how.

use serde::{Deserialize, Serialize};
use wildmatch::WildMatch;

use super::{Direction, Optimiser};
use crate::error::{Result, require};
use crate::fit::{Loss, MOST_PIECES, Risk};
use crate::sampling::SampleSettings;

/// Which approximations each quantity gets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Directions {
    /// An overestimate.
    Over,
    /// An underestimate.
    Under,
    /// One of each.
    Both,
    /// Over for currents, apparent powers and losses, both for all else.
    #[default]
    Auto,
}

/// Where the slopes come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Slope {
    /// `full` with at least four samples per feature, else `taylor`.
    #[default]
    Auto,
    /// Fit every coefficient.
    Full,
    /// Fit two numbers: a scale on the Taylor slope, and an intercept.
    Taylor,
}

/// Settings of [`fit`](crate::fit()) and [`fit_samples`](crate::fit_samples).
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FitSettings {
    /// The samples and quantities. Given samples use only `quantities` and `seed` of these.
    pub sampling: SampleSettings,
    /// Default: quadratic with alpha 100.
    #[serde(skip)]
    pub loss: Loss,
    /// Other losses for the quantities that a name or glob picks. The last match holds.
    #[serde(skip)]
    pub losses_by_quantity: Vec<(String, Loss)>,
    /// Default: over for currents, both for voltages.
    pub directions: Directions,
    /// Shift each intercept so that new samples violate at this rate. Default: no shift.
    pub risk: Option<Risk>,
    /// Keep only approximations whose quantity comes near a limit in some sample. Default: no.
    pub screen: bool,
    /// Default: by the number of samples per feature.
    pub slope: Slope,
    /// Fresh samples for the held-out figures. Default: 1,000, or 20 / risk if that is more.
    pub held_out_samples: Option<usize>,
    /// The most planes that are fitted for one approximation. Default: 1.
    pub pieces: usize,
    /// Make the risk that of any limit breaking under AC, at this optimiser's optima over the
    /// model's constraints. That adds planes, whatever `pieces` is. Default: no.
    #[serde(skip)]
    pub at_optima: Option<Optimiser>,
}

impl Default for FitSettings {
    fn default() -> Self {
        Self {
            sampling: SampleSettings::default(),
            loss: Loss::default(),
            losses_by_quantity: Vec::new(),
            directions: Directions::default(),
            risk: None,
            screen: false,
            slope: Slope::default(),
            held_out_samples: None,
            pieces: 1,
            at_optima: None,
        }
    }
}

impl FitSettings {
    pub(super) fn validate(&self) -> Result<()> {
        self.loss.validate()?;
        self.losses_by_quantity.iter().try_for_each(|(_, loss)| loss.validate())?;
        require!(
            self.held_out_samples != Some(0),
            "0 held-out samples are asked for; give at least 1"
        );
        require!(
            (1..=MOST_PIECES).contains(&self.pieces),
            "{} pieces are asked for; give 1 to {MOST_PIECES}, such as 4",
            self.pieces
        );
        require!(
            self.at_optima.is_none() || self.risk.is_some(),
            "a fit at the optima needs a risk, such as 0.01"
        );
        self.risk.as_ref().map_or(Ok(()), Risk::validate)
    }

    pub(super) fn loss_of(&self, quantity: &str) -> &Loss {
        let mut rules = self.losses_by_quantity.iter().rev();
        rules
            .find(|rule| WildMatch::new(&rule.0).matches(quantity))
            .map_or(&self.loss, |rule| &rule.1)
    }
}

impl Directions {
    pub(super) fn of(self, quantity: &str) -> &'static [Direction] {
        match self {
            Self::Over => &[Direction::Over],
            Self::Under => &[Direction::Under],
            Self::Auto if is_a_size(quantity) => &[Direction::Over],
            Self::Auto | Self::Both => &[Direction::Over, Direction::Under],
        }
    }
}

/// Whether only a quantity's upper side matters. In a table, `s_` may also start other names.
fn is_a_size(quantity: &str) -> bool {
    let is_branch =
        |end: &str| end.contains('_') && end.split('_').all(|bus| bus.parse::<u64>().is_ok());
    quantity.starts_with("i_")
        || quantity == "loss"
        || quantity.strip_prefix("s_").is_some_and(is_branch)
}
