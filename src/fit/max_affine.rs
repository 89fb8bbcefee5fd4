//! The largest of a few planes in a few coordinates, by least-squares partition (Magnani and Boyd,
//! 2009): give each sample to its highest plane, refit each plane to its samples, and repeat.
//!
//! Planes are added one at a time, each by splitting the samples of a plane that fits badly.

use faer::Mat;
use multiversion::multiversion;

pub(super) const MOST_AXES: usize = 5;
pub(crate) const MOST_PIECES: usize = 100;
const WIDTH: usize = MOST_AXES + 1;
/// A further plane pays if it leaves at most this share of the squared error.
pub(super) const PAYING_SHARE: f64 = 0.9;
/// No plane is added to a fit that leaves only this share of the target's variance.
const NEGLIGIBLE_SHARE: f64 = 1e-8;
/// Splits of so many of the worst planes get a few rounds each, and the best gets some more.
const SPLITS_TRIED: usize = 2;
const TRIAL_ROUNDS: usize = 4;
const FINAL_ROUNDS: usize = 6;
/// Holds a plane with few samples where it was, as by this share of a sample.
const RIDGE: f64 = 1e-3;

/// An intercept and a slope along each axis, or 1 and a sample's coordinates.
pub(super) type Terms = [f64; WIDTH];

/// What is fitted.
pub(super) struct Points<'a> {
    /// One row per sample; each column has a deviation near 1.
    coordinates: &'a Mat<f64>,
    rows: Vec<Terms>,
    target: &'a [f64],
    /// The weight of a violation's square.
    alpha: f64,
}

/// The normal equations of one plane.
#[derive(Clone, Copy, Default)]
struct Moments {
    gram: [Terms; WIDTH],
    pull: Terms,
}

/// Planes, and how they divide the samples.
#[derive(Clone)]
pub(super) struct MaxAffine {
    pub planes: Vec<Terms>,
    /// The highest plane at each sample, and the target less that plane.
    pub highest: Vec<u8>,
    pub errors: Vec<f64>,
    pub squared_error: f64,
    /// The plane and the weight with which each sample stands in `moments`.
    counted: Vec<(u8, f64)>,
    moments: Vec<Moments>,
}

impl<'a> Points<'a> {
    pub fn new(coordinates: &'a Mat<f64>, target: &'a [f64], alpha: f64) -> Self {
        let mut rows = vec![[0.0; WIDTH]; target.len()];
        rows.iter_mut().for_each(|row| row[0] = 1.0);
        for axis in 0..coordinates.ncols() {
            let values = rows.iter_mut().zip(coordinates.col_as_slice(axis));
            values.for_each(|(row, &value)| row[axis + 1] = value);
        }
        Self { coordinates, rows, target, alpha }
    }

    fn weight(&self, error: f64) -> f64 {
        if error > 0.0 { self.alpha } else { 1.0 }
    }
}

impl MaxAffine {
    /// Up to `most` planes: as many as pay.
    pub fn grow(points: &Points<'_>, most: usize) -> Self {
        let mean = points.target.iter().sum::<f64>() / points.target.len() as f64;
        let mut level = [0.0; WIDTH];
        level[0] = mean;
        let flat = Self::of_planes(points, vec![level]);
        let negligible = NEGLIGIBLE_SHARE * flat.squared_error;
        let mut fit = flat.improved(points, FINAL_ROUNDS);
        for _ in 1..most {
            if fit.squared_error <= negligible {
                break;
            }
            let trials = fit.worst_planes(points).into_iter().take(SPLITS_TRIED);
            let trials =
                trials.map(|plane| fit.split(points, plane).improved(points, TRIAL_ROUNDS));
            let best = trials.min_by(|a, b| a.squared_error.total_cmp(&b.squared_error));
            match best.map(|best| best.improved(points, FINAL_ROUNDS)) {
                Some(next) if next.squared_error < PAYING_SHARE * fit.squared_error => fit = next,
                _ => break,
            }
        }
        fit
    }

    pub fn of_planes(points: &Points<'_>, planes: Vec<Terms>) -> Self {
        let count = points.target.len();
        let mut fit = Self {
            moments: vec![Moments::default(); planes.len()],
            planes,
            highest: vec![0; count],
            errors: vec![0.0; count],
            squared_error: 0.0,
            counted: vec![(0, 0.0); count],
        };
        fit.assign(points);
        fit
    }

    /// The planes that are the highest at some sample.
    pub fn used_planes(&self) -> Vec<Terms> {
        let is_used = |plane: &usize| self.highest.contains(&(*plane as u8));
        (0..self.planes.len()).filter(is_used).map(|plane| self.planes[plane]).collect()
    }

    /// The best fit of so many rounds. They need not each be better than the last.
    pub fn improved(mut self, points: &Points<'_>, rounds: usize) -> Self {
        let mut best = (self.squared_error, self.planes.clone());
        for _ in 0..rounds {
            if recount(&mut self, points) == 0 {
                break;
            }
            for (plane, moments) in self.planes.iter_mut().zip(&self.moments) {
                *plane = moments.solve_near(plane);
            }
            self.assign(points);
            if self.squared_error < best.0 {
                best = (self.squared_error, self.planes.clone());
            }
        }
        if self.planes != best.1 {
            self.planes = best.1;
            self.assign(points);
        }
        self
    }

    fn assign(&mut self, points: &Points<'_>) {
        self.squared_error = assign(&self.planes, points, &mut self.highest, &mut self.errors);
    }

    fn worst_planes(&self, points: &Points<'_>) -> Vec<usize> {
        let mut sums = vec![0.0; self.planes.len()];
        for (&plane, &error) in self.highest.iter().zip(&self.errors) {
            sums[usize::from(plane)] += points.weight(error) * error * error;
        }
        let mut order: Vec<usize> = (0..sums.len()).collect();
        order.sort_by(|&a, &b| sums[b].total_cmp(&sums[a]));
        order
    }

    /// Gives a copy of a plane those of its samples that lie toward its worst violation.
    fn split(&self, points: &Points<'_>, plane: usize) -> Self {
        let members: Vec<usize> =
            (0..self.errors.len()).filter(|&k| usize::from(self.highest[k]) == plane).collect();
        let mut next = self.clone();
        let worst = members.iter().max_by(|&&a, &&b| self.errors[a].total_cmp(&self.errors[b]));
        let Some(&worst) = worst else { return next };
        let mut middle = [0.0; WIDTH];
        members.iter().for_each(|&k| add(&mut middle, &points.rows[k], 1.0 / members.len() as f64));
        let offset = |sample: usize| -> Terms {
            std::array::from_fn(|axis| points.rows[sample][axis] - middle[axis])
        };
        // The power method turns it toward the axis along which the violations spread.
        let mut direction = offset(worst);
        for _ in 0..2 {
            let last = std::mem::take(&mut direction);
            for &sample in members.iter().filter(|&&sample| self.errors[sample] > 0.0) {
                let share = (self.errors[sample] / self.errors[worst]).powi(2);
                add(&mut direction, &offset(sample), share * dot(&offset(sample), &last));
            }
        }
        let edge = 0.3 * dot(&offset(worst), &direction);
        for sample in members {
            if (dot(&offset(sample), &direction) - edge) * edge > 0.0 {
                next.highest[sample] = self.planes.len() as u8;
            }
        }
        next.planes.push(self.planes[plane]);
        next.moments.push(Moments::default());
        next
    }
}

impl Moments {
    #[inline(always)]
    fn add(&mut self, row: &Terms, target: f64, weight: f64) {
        for (sums, entry) in self.gram.iter_mut().zip(row) {
            add(sums, row, weight * entry);
        }
        add(&mut self.pull, row, weight * target);
    }

    /// Gauss-Jordan elimination, which the ridge makes safe without pivoting.
    fn solve_near(&self, last: &Terms) -> Terms {
        let Self { mut gram, mut pull } = *self;
        (0..WIDTH).for_each(|k| gram[k][k] += RIDGE);
        add(&mut pull, last, RIDGE);
        for pivot in 0..WIDTH {
            let (pivot_row, side) = (gram[pivot], pull[pivot]);
            for row in (0..WIDTH).filter(|&row| row != pivot) {
                let factor = -gram[row][pivot] / pivot_row[pivot];
                add(&mut gram[row], &pivot_row, factor);
                pull[row] += factor * side;
            }
        }
        std::array::from_fn(|k| pull[k] / gram[k][k])
    }
}

#[inline(always)]
fn add(sum: &mut Terms, terms: &Terms, factor: f64) {
    sum.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
}

#[inline(always)]
fn dot(left: &Terms, right: &Terms) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

/// Moves the samples whose plane or weight has changed, and says how many there were.
#[multiversion(targets("x86_64+avx2", "aarch64+neon"))]
fn recount(fit: &mut MaxAffine, points: &Points<'_>) -> usize {
    let mut moved = 0;
    for (sample, counted) in fit.counted.iter_mut().enumerate() {
        let now = (fit.highest[sample], points.weight(fit.errors[sample]));
        if now != *counted {
            let (row, target) = (&points.rows[sample], points.target[sample]);
            fit.moments[usize::from(counted.0)].add(row, target, -counted.1);
            fit.moments[usize::from(now.0)].add(row, target, now.1);
            (*counted, moved) = (now, moved + 1);
        }
    }
    moved
}

/// Finds each sample's highest plane and error. Returns the weighted sum of squares.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512bw", "x86_64+avx2", "aarch64+neon"))]
fn assign(planes: &[Terms], points: &Points<'_>, highest: &mut [u8], errors: &mut [f64]) -> f64 {
    errors.fill(f64::INFINITY);
    let mut trial = vec![0.0; errors.len()];
    for (index, plane) in planes.iter().enumerate() {
        trial.iter_mut().zip(points.target).for_each(|(error, y)| *error = y - plane[0]);
        for (axis, slope) in (0..points.coordinates.ncols()).zip(&plane[1..]) {
            let column = points.coordinates.col_as_slice(axis);
            trial.iter_mut().zip(column).for_each(|(error, x)| *error -= slope * x);
        }
        for ((error, highest), &trial) in errors.iter_mut().zip(&mut *highest).zip(&trial) {
            *highest = if trial < *error { index as u8 } else { *highest };
            *error = if trial < *error { trial } else { *error };
        }
    }
    let (groups, rest) = errors.as_chunks::<8>();
    let (square, mut sums) = (|error: f64| points.weight(error) * error * error, [0.0; 8]);
    for group in groups {
        sums.iter_mut().zip(group).for_each(|(sum, &error)| *sum += square(error));
    }
    sums.iter().sum::<f64>() + rest.iter().map(|&error| square(error)).sum::<f64>()
}
