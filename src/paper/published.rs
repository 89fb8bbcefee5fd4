//! Figures as printed in Buason, Misra and Molzahn, "Conservative Bias Linear Power Flow
//! Approximations: Application to Unit Commitment". They are only ever shown for comparison.

pub(super) const TABLE_1_ALPHAS: [f64; 3] = [1.0, 100.0, 1e4];

/// A row of Table I: a line's buses, and its mean errors and violations at each alpha.
type PrintedLine = ((u64, u64), [f64; 3], [usize; 3]);

/// The paper prints the first line as 3-14; its text and Fig. 6 show that it is 3-24.
pub(super) const TABLE_1: [PrintedLine; 3] = [
    ((3, 24), [0.00869, 0.03012, 0.04551], [161, 25, 12]),
    ((6, 10), [0.00907, 0.02274, 0.03780], [202, 30, 8]),
    ((9, 12), [0.01621, 0.04961, 0.09397], [180, 29, 6]),
];

/// A block of Table II.
pub(super) struct Printed {
    pub name: &'static str,
    /// For each hour, the units with a nonzero output.
    pub on: [&'static str; 5],
    pub cost: [f64; 5],
    pub shed_percent: [f64; 5],
}

pub(super) const TABLE_2: [Printed; 4] = [
    Printed {
        name: "DC",
        on: ["100000", "100000", "110000", "110000", "100000"],
        cost: [1818.0, 6328.0, 6090.0, 20417.0, 18869.0],
        shed_percent: [0.0, 4.37, 2.57, 11.82, 15.23],
    },
    Printed {
        name: "Taylor",
        on: ["110100", "110100", "110100", "110100", "100100"],
        cost: [3483.0, 3682.0, 4800.0, 11683.0, 5875.0],
        shed_percent: [0.0, 0.0, 0.70, 5.01, 2.42],
    },
    Printed {
        name: "CBLA, alpha 10",
        on: ["101110", "101111", "101101", "101101", "101100"],
        cost: [4506.2, 5660.4, 4929.7, 8053.7, 3958.8],
        shed_percent: [0.0, 0.0, 0.0, 1.92, 0.0],
    },
    Printed {
        name: "CBLA, alpha 100",
        on: ["101000", "101001", "101101", "101101", "111000"],
        cost: [2637.0, 3799.1, 4929.7, 8053.7, 4830.8],
        shed_percent: [0.0, 0.0, 0.0, 1.92, 0.93],
    },
];

/// What the paper does not say, and what is taken instead.
pub(super) const ASSUMPTIONS: [&str; 7] = [
    "Table I: the paper does not say how it sampled. 'Ordinary' draws every load's P and Q and every generator bus's P \
     on its own, holds generator voltages, and takes the from-end current. 'Nearest' is the closest reading known: \
     generator buses keep their nominal Q, only loads at PQ buses vary, with P and Q tied, and current is at the to end.",
    "Table II's case is MATPOWER's case30 with voltages in 0.94-1.05 (stated), no reactive load and 1,000 $/h for each \
     running unit (both inferred from the table), and, chosen here, 250 MW at unit 1, 100 $ a start and 20 $ a stop.",
    "Minimum up and down times are 2 h, as in Section IV-D, with their windows cut at the end of the horizon.",
    "The nominal point of an hour is the case's dispatch, scaled with the load. Samples vary each load and each bus's \
     generation by 30%; a resampled hour is centred on the MILP's dispatch.",
    "The penalty weights of (13), and those of the Taylor slacks, are the shed price: 50,000 $ per p.u.",
    "(10) has no solution here with hard line limits, so its overloads have that price too.",
    "The loop of Fig. 4 stops after 30 rounds at most, and its last schedule is the one reported.",
];
