//! What an instance adds to its case's branches: ratings by period, and DC lines that are dispatched.

use super::Instance;
use crate::error::{Result, require};
use crate::grid::Ratings;
use crate::opf::far_limit_mw;

impl Instance {
    /// Gives a branch row, from 0, a rating for each period. It also holds after an outage.
    pub fn set_ratings(&mut self, row: usize, ratings_mva: &[f64]) -> Result<()> {
        let count = self.case.branches.len();
        require!(row < count, "{} has {count} branches, so no row {row}, from 0", self.case.name);
        require!(
            ratings_mva.len() == self.horizon.periods
                && ratings_mva.iter().all(|&mva| mva > 0.0 && mva.is_finite()),
            "{} needs a finite rating above 0 for each of the {}",
            self.case.branch_label(row),
            self.horizon.length()
        );
        let branch = &mut self.case.branches[row];
        branch.rating_mva = ratings_mva.iter().copied().fold(0.0, f64::max);
        (branch.further_ratings_mva, branch.emergency_rating_mva) = ([0.0; 2], None);
        self.ratings.retain(|ratings| ratings.branch != row);
        if ratings_mva.iter().any(|&mva| mva != ratings_mva[0]) {
            let (normal_mva, after_outage_mva) = (ratings_mva.to_vec(), ratings_mva.to_vec());
            self.ratings.push(Ratings { branch: row, normal_mva, after_outage_mva });
        }
        Ok(())
    }

    /// The rating of each branch row in a period; 0 means none.
    pub(crate) fn ratings_mva(&self, period: usize) -> Vec<f64> {
        let mut all_mva: Vec<f64> =
            self.case.branches.iter().map(|branch| branch.rating_mva).collect();
        for ratings in &self.ratings {
            if let Some(&mva) = ratings.normal_mva.get(period) {
                all_mva[ratings.branch] = mva;
            }
        }
        all_mva
    }

    /// Lets each DC line carry any power within its limits, in each period. Default: they keep their
    /// set points. They are then the schedule's links, and out of service in [`Self::case`].
    pub fn dispatch_dc_lines(&mut self) {
        let far_mw =
            self.loads.iter().map(|loads| far_limit_mw(&self.case, loads)).fold(0.0, f64::max);
        let lines = self.case.take_dc_lines(self.horizon.periods, far_mw);
        self.links.extend(lines.into_iter().map(|(_, link)| link));
    }
}
