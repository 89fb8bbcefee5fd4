//! The Newton system, and its sparse factors:
//!
//! ```text
//! [ H   A' ] [  dx ]
//! [ A  -D  ] [ -dy ]
//! ```
//!
//! H is the curvature of the variables' limits and of the cones. D is each constraint's slack over
//! its price, which is zero for an equality. With a little added to D the matrix is quasi-definite,
//! so it has L D L' factors in any order, and one analysis serves all iterations.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::sparse::linalg::cholesky::{
    LdltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, MatMut, Par, Side};

use super::Cone;
use super::presolve::Presolved;
use super::tuning::TUNING;

/// What depends on the pattern alone.
pub(super) struct Analysis {
    /// The upper triangle, so each column ends with its diagonal entry.
    pattern: SymbolicSparseColMat<usize>,
    /// The entry for each of the cones' curvatures in turn. One past the last entry takes those of
    /// the fixed variables.
    slots: Vec<u32>,
    symbolic: SymbolicCholesky<usize>,
}

impl Analysis {
    pub fn new(presolved: &Presolved, cones: &[Cone]) -> Option<Self> {
        let mut columns: Vec<Vec<usize>> = (0..presolved.limits.len()).map(|k| vec![k]).collect();
        let variables: Vec<Vec<usize>> =
            cones.iter().map(|cone| cone.variables().collect()).collect();
        let pairs = || {
            variables.iter().flat_map(|all| {
                all.iter().enumerate().flat_map(|(k, &j)| all[..=k].iter().map(move |&i| (i, j)))
            })
        };
        let is_free = |&(i, j): &(usize, usize)| presolved.is_free(i) && presolved.is_free(j);
        pairs().filter(is_free).for_each(|(i, j)| columns[j].push(i));
        let (mut starts, mut rows) = (vec![0], Vec::new());
        for mut column in columns {
            column.sort_unstable();
            column.dedup();
            rows.extend(column);
            starts.push(rows.len());
        }
        for constraint in &presolved.constraints {
            rows.extend(constraint.terms.iter().map(|term| term.0).chain([starts.len() - 1]));
            starts.push(rows.len());
        }
        let spare = u32::try_from(rows.len()).ok()?;
        let slot = |pair @ (i, j): (usize, usize)| match is_free(&pair) {
            true => (starts[j] + rows[starts[j]..starts[j + 1]].partition_point(|&k| k < i)) as u32,
            false => spare,
        };
        let (slots, size) = (pairs().map(slot).collect(), starts.len() - 1);
        let pattern = SymbolicSparseColMat::new_checked(size, size, starts, None, rows);
        let symbolic = factorize_symbolic_cholesky(
            pattern.as_ref(),
            Side::Upper,
            SymmetricOrdering::Amd,
            Default::default(),
        );
        Some(Self { symbolic: symbolic.ok()?, pattern, slots })
    }

    /// The work of a factorisation and its solves.
    pub fn work(&self) -> f64 {
        let multiplications: f64 = match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(factor) => factor
                .col_ptr()
                .windows(2)
                .map(|pair| ((pair[1] - pair[0]) as f64).powi(2) / 2.0)
                .sum(),
            SymbolicCholeskyRaw::Supernodal(factor) => {
                let of_supernode = |index: usize| {
                    let width = factor.supernode_end()[index] - factor.supernode_begin()[index];
                    let below = factor.supernode(index).pattern().len() as f64;
                    ((below + width as f64).powi(3) - below.powi(3)) / 6.0
                };
                (0..factor.n_supernodes()).map(of_supernode).sum()
            }
        };
        multiplications
            + TUNING.entry_work * self.symbolic.len_val() as f64
            + TUNING.unknown_work * self.symbolic.nrows() as f64
    }
}

pub(super) struct Kkt<'a> {
    analysis: &'a Analysis,
    /// Scaled on both sides by `scales`, once it is factored.
    entries: Vec<f64>,
    scales: Vec<f64>,
    signs: Vec<i8>,
    factors: Vec<f64>,
    scratch: MemBuffer,
}

impl<'a> Kkt<'a> {
    pub fn new(analysis: &'a Analysis, variables: usize) -> Self {
        let (symbolic, size) = (&analysis.symbolic, analysis.symbolic.nrows());
        let needed = symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default());
        Self {
            analysis,
            entries: vec![0.0; analysis.pattern.row_idx().len() + 1],
            scales: vec![1.0; size],
            signs: (0..size).map(|unknown| if unknown < variables { 1 } else { -1 }).collect(),
            factors: vec![0.0; symbolic.len_val()],
            scratch: MemBuffer::new(needed.or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq))),
        }
    }

    /// Empties the matrix. What is returned takes the cones' curvatures, in turn.
    pub fn restart(&mut self) -> impl FnMut(f64) {
        self.entries.fill(0.0);
        let (entries, mut slots) = (&mut self.entries, self.analysis.slots.iter());
        move |curvature| {
            slots.next().into_iter().for_each(|&slot| entries[slot as usize] += curvature)
        }
    }

    /// Adds A, and `diagonal` to H and then to D. Returns whether the factors were found.
    pub fn factor(&mut self, presolved: &Presolved, diagonal: &[f64]) -> bool {
        let (pattern, variables) = (self.analysis.pattern.as_ref(), presolved.limits.len());
        let added_to_rows = if self.analysis.slots.is_empty() {
            TUNING.linear_row_regularisation
        } else {
            TUNING.row_regularisation
        };
        // The scales give H, and D + A diag(H)^-1 A', a unit diagonal.
        for (unknown, &added) in diagonal.iter().enumerate() {
            let (range, rows) = (pattern.col_range(unknown), pattern.row_idx_of_col_raw(unknown));
            let [others @ .., own] = &mut self.entries[range] else { continue };
            let mut size = *own + added;
            if let Some(constraint) = unknown.checked_sub(variables) {
                for (entry, term) in others.iter_mut().zip(&presolved.constraints[constraint].terms)
                {
                    *entry = term.1;
                    size += (term.1 * self.scales[term.0]).powi(2);
                }
            }
            *own = if unknown < variables { 1.0 } else { -added / size - added_to_rows };
            let scale = size.sqrt().recip();
            others
                .iter_mut()
                .zip(rows)
                .for_each(|(entry, &row)| *entry *= scale * self.scales[row]);
            self.scales[unknown] = scale;
        }
        let regularisation = LdltRegularization {
            dynamic_regularization_signs: Some(&self.signs),
            dynamic_regularization_epsilon: TUNING.least_pivot.0,
            dynamic_regularization_delta: TUNING.least_pivot.1,
        };
        let factored = self.analysis.symbolic.factorize_numeric_ldlt(
            &mut self.factors,
            SparseColMatRef::new(pattern, &self.entries[..pattern.row_idx().len()]),
            Side::Upper,
            regularisation,
            Par::Seq,
            MemStack::new(&mut self.scratch),
            Default::default(),
        );
        factored.is_ok()
    }

    /// Solves in place. The result is not refined: each later step makes up for what this one misses.
    pub fn solve(&mut self, right: &mut [f64]) {
        let scale = |values: &mut [f64]| {
            values.iter_mut().zip(&self.scales).for_each(|(value, scale)| *value *= scale);
        };
        scale(right);
        LdltRef::new(&self.analysis.symbolic, &self.factors).solve_in_place_with_conj(
            Conj::No,
            MatMut::from_column_major_slice_mut(right, self.scales.len(), 1),
            Par::Seq,
            MemStack::new(&mut self.scratch),
        );
        scale(right);
    }
}
