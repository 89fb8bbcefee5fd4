//! The numbers of the conic interior-point method.

pub(super) struct Tuning {
    pub iterations: usize,
    /// What a solve is expected to need, for budgets.
    pub usual_iterations: usize,
    /// It gives up after so many iterations in a row that neither raise the bound nor shrink the
    /// duality gap by a tenth.
    pub patience: usize,
    /// Each product of a slack and its multiplier starts at this multiple of a variable's typical
    /// cost over its range.
    pub first_barrier: f64,
    /// A row's slack starts at no less than this share of its largest term's range.
    pub first_slack: f64,
    /// The share of the way to the boundary that a step goes.
    pub step_share: f64,
    /// A step that leaves a cone is shortened by this factor until it does not.
    pub backtrack: f64,
    /// Added to the rows' diagonal once the system is scaled, so that any pivot order will do.
    pub row_regularisation: f64,
    /// The same with no cones. H is then diagonal and needs less, and more would keep rows from being met.
    pub linear_row_regularisation: f64,
    /// A pivot under the first is lost in rounding. It becomes the second, so its unknown stays put.
    pub least_pivot: (f64, f64),
    /// Work is counted in the multiplications of a dense factorisation. An entry of the factor, an
    /// unknown, and a complex multiplication in a cone each take as long as so many of those.
    pub entry_work: f64,
    pub unknown_work: f64,
    pub product_work: f64,
}

pub(super) const TUNING: Tuning = Tuning {
    iterations: 100,
    usual_iterations: 40,
    patience: 15,
    first_barrier: 0.1,
    first_slack: 0.3,
    step_share: 0.95,
    backtrack: 0.9,
    row_regularisation: 1e-7,
    linear_row_regularisation: 1e-11,
    least_pivot: (1e-12, 1e30),
    entry_work: 100.0,
    unknown_work: 10_000.0,
    product_work: 50.0,
};
