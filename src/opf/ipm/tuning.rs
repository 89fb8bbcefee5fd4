//! Every number that steers the interior-point method. Prices are in typical prices, and powers
//! and voltages in p.u.

pub(super) struct Tuning {
    /// The largest power mismatch of a solution.
    pub primal_tolerance: f64,
    /// The largest gradient of the Lagrangian, relative to the largest price.
    pub dual_tolerance: f64,
    /// The duality gap, relative to the cost.
    pub gap_tolerance: f64,
    /// Where rounding keeps those two out of reach for `acceptable_iterations`, these multiples of
    /// them will do. The mismatch is never eased.
    pub acceptable_multiples: [f64; 2],
    pub acceptable_iterations: usize,
    /// Prices past this mean that the iterates have diverged.
    pub runaway_price: f64,
    /// So many steps in a row that are shorter than `short_step` are a stall.
    pub stalled_steps: usize,
    pub short_step: f64,
    /// The most that one step may turn the angle across a branch, in radians.
    pub max_turn: f64,
    /// A Newton step that turns or stretches a voltage by more than this raises the damping, by
    /// up to `damping_rise`. A shorter one divides it by `damping_fall`.
    pub trust_radius: f64,
    pub damping_rise: f64,
    pub damping_fall: f64,
    /// The range of the damping. At 1 it outweighs any curvature, and more only spoils the prices.
    pub damping_range: (f64, f64),
    /// The first shift that is tried for a wrong inertia, the factor to the next, and the last.
    pub least_shift: f64,
    pub shift_growth: f64,
    pub most_shift: f64,
    /// Shifts are sized as if no price were under this, so that they act where power is free.
    pub least_price: f64,
    /// While steps are shifted, the barrier stays above this multiple of the shift times the
    /// gradient. Else the iterates would creep along their bounds through the non-convex part.
    pub barrier_per_gradient: f64,
    /// Keeps the pivots of balances and columns, and of coupling rows, away from zero. It damps
    /// steps, and does not move the solution.
    pub regularisation: f64,
    /// The second is for a program with cuts, whose rows can be nearly parallel.
    pub coupling_regularisation: [f64; 2],
    /// The same for branch limits, relative to their squared gradients. Where both ends of a short
    /// line bind, it lets their prices change places only slowly. So it starts at the top of its
    /// range, and falls by `hardening` with each full step that leaves such a limit broken.
    pub softness_range: (f64, f64),
    pub hardening: f64,
    /// Flows that must fall far, at a high price, need a high barrier: this multiple of the mismatch.
    pub barrier_per_overload: f64,
}

pub(super) const TUNING: Tuning = Tuning {
    primal_tolerance: 1e-8,
    dual_tolerance: 1e-6,
    gap_tolerance: 1e-8,
    acceptable_multiples: [100.0, 10.0],
    acceptable_iterations: 3,
    runaway_price: 1e8,
    stalled_steps: 25,
    short_step: 0.01,
    max_turn: 0.5,
    trust_radius: 0.12,
    damping_rise: 4.0,
    damping_fall: 3.0,
    damping_range: (1e-6, 1.0),
    least_shift: 1e-5,
    shift_growth: 4.0,
    most_shift: 1e6,
    least_price: 0.3,
    barrier_per_gradient: 1e-3,
    regularisation: 1e-14,
    coupling_regularisation: [1e-10, 1e-8],
    softness_range: (1e-18, 1e-13),
    hardening: 10.0,
    barrier_per_overload: 1.0,
};
