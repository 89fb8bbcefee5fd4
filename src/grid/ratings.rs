//! Ratings that vary by period.

use serde::{Deserialize, Serialize};

use super::Network;

/// One branch's ratings, by period. The case has the greatest of each, so whatever takes the case's
/// rating for all periods is a relaxation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ratings {
    pub branch: usize,
    /// Empty where the case's holds throughout.
    pub normal_mva: Vec<f64>,
    pub after_outage_mva: Vec<f64>,
}

impl Network {
    /// The same with the normal ratings of one period.
    pub fn rated(&self, ratings: &[Ratings], period: usize) -> Self {
        let mut rated = self.clone();
        for Ratings { branch, normal_mva, .. } in ratings {
            if let Some((first, mva)) = self.first_end_of(*branch).zip(normal_mva.get(period)) {
                let ends = &mut rated.ends[first..first + 2];
                ends.iter_mut().for_each(|end| end.rating_pu = mva / self.base_mva);
            }
        }
        rated
    }
}
