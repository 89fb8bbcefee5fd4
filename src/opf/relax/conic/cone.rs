//! A linear matrix inequality: C + sum of x_j A_j is Hermitian and positive semidefinite.

use crate::grid::Complex;
use crate::milp::Linear;

/// weight E(row, column), plus its conjugate transpose.
#[derive(Clone, Copy, Debug)]
struct Term {
    /// The j of its A_j.
    variable: u32,
    row: u16,
    column: u16,
    weight: Complex,
}

#[derive(Clone, Debug)]
pub(crate) struct Cone {
    pub(super) order: usize,
    /// C, by row.
    pub(super) constant: Vec<Complex>,
    /// By variable.
    terms: Vec<Term>,
}

impl Cone {
    /// `entry` gives the real and imaginary parts on and above the diagonal.
    pub fn new(order: usize, entry: impl Fn(usize, usize) -> [Linear; 2]) -> Self {
        let (mut constant, mut terms) = (vec![Complex::ZERO; order * order], Vec::<Term>::new());
        for (row, column) in (0..order).flat_map(|row| (row..order).map(move |k| (row, k))) {
            let (first, share) = (terms.len(), if row == column { 0.5 } else { 1.0 });
            for (part, unit) in entry(row, column).iter().zip([Complex::ONE, Complex::I]) {
                constant[row * order + column] += unit * share * part.constant();
                constant[column * order + row] += unit.conj() * share * part.constant();
                for &(variable, weight) in part.terms() {
                    let (variable, weight) = (variable.index() as u32, unit * share * weight);
                    match terms[first..].iter_mut().find(|term| term.variable == variable) {
                        Some(term) => term.weight += weight,
                        None => terms.push(Term {
                            variable,
                            row: row as u16,
                            column: column as u16,
                            weight,
                        }),
                    }
                }
            }
        }
        terms.retain(|term| term.weight != Complex::ZERO);
        terms.sort_by_key(|term| term.variable);
        Self { order, constant, terms }
    }

    fn by_variable(&self) -> impl Iterator<Item = &[Term]> {
        self.terms.chunk_by(|a, b| a.variable == b.variable)
    }

    /// In rising order.
    pub(super) fn variables(&self) -> impl Iterator<Item = usize> {
        self.by_variable().map(|terms| terms[0].variable as usize)
    }

    /// The complex multiplications in [`Self::curvatures`].
    pub(super) fn products(&self) -> usize {
        2 * self.terms.len() * self.order * self.order
    }

    /// The places of a term and of its mirror image.
    fn places(&self, term: &Term) -> (usize, usize) {
        let (row, column) = (usize::from(term.row), usize::from(term.column));
        (row * self.order + column, column * self.order + row)
    }

    /// matrix += sum of x_j A_j.
    pub(super) fn add_image(&self, values: &[f64], matrix: &mut [Complex]) {
        for term in &self.terms {
            let ((place, mirror), entry) =
                (self.places(term), term.weight * values[term.variable as usize]);
            matrix[place] += entry;
            matrix[mirror] += entry.conj();
        }
    }

    fn trace(&self, term: &Term, matrix: &[Complex]) -> f64 {
        let (place, mirror) = self.places(term);
        (term.weight * (matrix[mirror] + matrix[place].conj())).re
    }

    /// Each j, with parts that add up to Re tr(A_j matrix).
    pub(super) fn traces(&self, matrix: &[Complex]) -> impl Iterator<Item = (usize, f64)> {
        self.terms.iter().map(|term| (term.variable as usize, self.trace(term, matrix)))
    }

    /// Re tr(A_i left A_j right), for each j and then each i <= j. Both matrices are Hermitian.
    pub(super) fn curvatures(
        &self,
        (left, right): (&[Complex], &[Complex]),
        scratch: &mut [Complex],
        mut take: impl FnMut(f64),
    ) {
        let (order, product) = (self.order, &mut scratch[..left.len()]);
        for (count, terms) in self.by_variable().enumerate() {
            product.fill(Complex::ZERO);
            for term in terms {
                let (row, column) =
                    (usize::from(term.row) * order, usize::from(term.column) * order);
                let rights = || right[column..column + order].iter().zip(&right[row..row + order]);
                for (k, sums) in product.chunks_exact_mut(order).enumerate() {
                    let direct = left[row + k].conj() * term.weight;
                    let mirrored = (left[column + k] * term.weight).conj();
                    for (sum, (a, b)) in sums.iter_mut().zip(rights()) {
                        *sum += direct * a + mirrored * b;
                    }
                }
            }
            for others in self.by_variable().take(count + 1) {
                take(others.iter().map(|term| self.trace(term, product)).sum());
            }
        }
    }
}
