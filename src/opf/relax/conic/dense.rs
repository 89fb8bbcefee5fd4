//! Small complex matrices, as slices by row. A cone has too few rows for faer's calls to pay.

use crate::grid::Complex;

/// Overwrites the lower triangle with L, where the matrix is L L*. Returns whether it is positive
/// definite. Each pivot must exceed the factorisation's backward error, so a yes is a proof.
pub(super) fn cholesky(order: usize, matrix: &mut [Complex]) -> bool {
    let kept = 1.0 - 4.0 * f64::EPSILON * (order * (order + 1)) as f64;
    for row in 0..order {
        let (above, rest) = matrix.split_at_mut(row * order);
        let mut pivot = kept * rest[row].re;
        for (column, earlier) in above.chunks_exact(order).enumerate() {
            let known: Complex =
                rest[..column].iter().zip(earlier).map(|(a, b)| a * b.conj()).sum();
            rest[column] = (rest[column] - known) / earlier[column].re;
            pivot -= rest[column].norm_sqr();
        }
        if !(pivot > 0.0 && pivot.is_finite()) {
            return false;
        }
        rest[row] = pivot.sqrt().into();
    }
    true
}

/// The inverse of L L*. `factor` holds L, and is left holding L^-1.
pub(super) fn invert(order: usize, factor: &mut [Complex], inverse: &mut [Complex]) {
    for row in 0..order {
        let scale = factor[row * order + row].re.recip();
        for column in 0..row {
            let along = |k: usize| factor[row * order + k] * factor[k * order + column];
            factor[row * order + column] = (column..row).map(along).sum::<Complex>() * -scale;
        }
        factor[row * order + row] = scale.into();
    }
    for row in 0..order {
        for column in 0..=row {
            let along = |k: usize| factor[k * order + row].conj() * factor[k * order + column];
            let entry: Complex = (row..order).map(along).sum();
            (inverse[row * order + column], inverse[column * order + row]) = (entry, entry.conj());
        }
    }
}

/// sum += left right.
pub(super) fn add_product(order: usize, left: &[Complex], right: &[Complex], sum: &mut [Complex]) {
    for (sums, lefts) in sum.chunks_exact_mut(order).zip(left.chunks_exact(order)) {
        for (factor, rights) in lefts.iter().zip(right.chunks_exact(order)) {
            sums.iter_mut().zip(rights).for_each(|(sum, right)| *sum += factor * right);
        }
    }
}

/// tr(A B), for Hermitian matrices; or the sum of that over many.
pub(super) fn inner(a: &[Complex], b: &[Complex]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a.re * b.re + a.im * b.im).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_matrix_is_inverted_only_past_its_least_eigenvalue() {
        // The eigenvalues of d I + [0 j 0; -j 0 1; 0 1 0] are d, and d +- sqrt 2.
        let matrix = |d: f64| {
            let (d, j, one, zero) = (d.into(), Complex::I, Complex::ONE, Complex::ZERO);
            [d, j, zero, -j, d, one, zero, one, d]
        };
        assert!(!cholesky(3, &mut matrix(2.0_f64.sqrt())));
        assert!(cholesky(3, &mut matrix(2.0_f64.sqrt() + 1e-9)));

        let [mut factor, mut inverse, mut product] = [matrix(2.0), matrix(0.0), [Complex::ZERO; 9]];
        assert!(cholesky(3, &mut factor));
        invert(3, &mut factor, &mut inverse);
        add_product(3, &matrix(2.0), &inverse, &mut product);
        let is_identity =
            |(k, entry): (usize, &Complex)| (entry - f64::from(k % 4 == 0)).norm() < 1e-12;
        assert!(product.iter().enumerate().all(is_identity));
    }
}
