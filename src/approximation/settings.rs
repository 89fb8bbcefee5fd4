//! What to fit, and how.

use serde::{Deserialize, Serialize};
use wildmatch::WildMatch;

use super::Direction;
use crate::error::{Result, require};
use crate::fit::{Loss, Risk};
use crate::sampling::SampleSettings;

/// Which approximations each quantity gets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Directions {
    /// An overestimate.
    Over,
    /// An underestimate.
    Under,
    /// One of each.
    Both,
    /// Over for currents and losses, both for all else.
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
#[derive(Clone, Debug, Default, Deserialize)]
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
}

impl FitSettings {
    pub(super) fn validate(&self) -> Result<()> {
        self.loss.validate()?;
        self.losses_by_quantity.iter().try_for_each(|(_, loss)| loss.validate())?;
        require!(
            self.held_out_samples != Some(0),
            "0 held-out samples are asked for; give at least 1"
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
            Self::Auto if quantity.starts_with("i_") || quantity == "loss" => &[Direction::Over],
            Self::Auto | Self::Both => &[Direction::Over, Direction::Under],
        }
    }
}
