//! Branch flows and their limits in polar voltages, with exact derivatives.
//!
//! Derivatives at a branch end are by (angle, magnitude) of its own bus, then of the other bus.

use crate::grid::{Complex, End, Network};

/// An inequality h <= 0 at a branch end, by its index.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Limit {
    /// h = |S|^2 / rating^2 - 1.
    Rating(usize),
    /// h = angle - other angle - the most that it may lead.
    Angle(usize),
}

impl Limit {
    /// All of a network's limits, ordered by end.
    pub fn all(network: &Network) -> Vec<Self> {
        let of_end = |(index, end): (usize, &End)| {
            let rating = end.rating_pu.is_finite().then_some(Self::Rating(index));
            rating.into_iter().chain(end.max_lead_rad.is_finite().then_some(Self::Angle(index)))
        };
        network.ends.iter().enumerate().flat_map(of_end).collect()
    }

    pub fn end(self) -> usize {
        let (Self::Rating(end) | Self::Angle(end)) = self;
        end
    }

    /// h and its gradient. `flow` is that of the limit's end.
    #[inline(always)]
    pub(super) fn evaluate(self, end: &End, flow: &EndFlow, va_rad: &[f64]) -> (f64, [f64; 4]) {
        match self {
            Self::Rating(_) => {
                let scale = 1.0 / (end.rating_pu * end.rating_pu);
                let gradient = flow.slopes.map(|slope| 2.0 * scale * dot(flow.power, slope));
                (scale * flow.power.norm_sqr() - 1.0, gradient)
            }
            Self::Angle(_) => {
                (va_rad[end.bus] - va_rad[end.other_bus] - end.max_lead_rad, [1.0, 0.0, -1.0, 0.0])
            }
        }
    }
}

#[inline(always)]
pub(super) fn dot(a: Complex, b: Complex) -> f64 {
    a.re * b.re + a.im * b.im
}

/// S = conj(own) V_i^2 + T, where T = conj(mutual) V_i V_k exp(j (angle_i - angle_k)).
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct EndFlow {
    pub power: Complex,
    pub slopes: [Complex; 4],
}

impl EndFlow {
    /// `turns` holds exp(j angle) of each bus.
    #[inline(always)]
    pub fn new(end: &End, vm: &[f64], turns: &[Complex]) -> Self {
        let (near, far) = (vm[end.bus], vm[end.other_bus]);
        let unit = (end.mutual * turns[end.other_bus]).conj() * turns[end.bus];
        let across = unit * (near * far);
        let turned = Complex::new(-across.im, across.re);
        Self {
            power: end.own.conj() * (near * near) + across,
            slopes: [turned, end.own.conj() * (2.0 * near) + unit * far, -turned, unit * near],
        }
    }

    /// The Hessian of price . S + rating_price * h, where h is the rating's inequality.
    #[inline(always)]
    pub fn hessian(
        &self,
        end: &End,
        vm: &[f64],
        price: Complex,
        rating_price: f64,
    ) -> [[f64; 4]; 4] {
        let curvature = 2.0 * rating_price / (end.rating_pu * end.rating_pu);
        let weight = price + self.power * curvature;
        let (per_near, per_far) = (1.0 / vm[end.bus], 1.0 / vm[end.other_bus]);
        let both = dot(weight, self.slopes[3]) * per_near;
        let (along, turned) = (both * vm[end.bus] * vm[end.other_bus], dot(weight, self.slopes[0]));
        let (near, far) = (turned * per_near, turned * per_far);
        let mut hessian = [
            [-along, near, along, far],
            [near, 2.0 * dot(weight, end.own.conj()), -near, both],
            [along, -near, -along, -far],
            [far, both, -far, 0.0],
        ];
        let [active, reactive] = [self.slopes.map(|s| s.re), self.slopes.map(|s| s.im)];
        if rating_price != 0.0 {
            add_outer(&mut hessian, curvature, &active);
            add_outer(&mut hessian, curvature, &reactive);
        }
        hessian
    }
}

/// A term of a row, in the power S at a branch end: slope . S + (across . S - centre)^2 / 2.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FlowTerm {
    pub end: End,
    pub slope: Complex,
    pub across: Complex,
    pub centre: f64,
}

impl FlowTerm {
    /// (angle, magnitude) of its own bus, then of the other. The slices are by bus.
    pub(super) fn voltages(&self, va_rad: &[f64], vm: &[f64]) -> [f64; 4] {
        let (near, far) = (self.end.bus, self.end.other_bus);
        [va_rad[near], vm[near], va_rad[far], vm[far]]
    }

    pub(super) fn value(&self, voltages: [f64; 4]) -> f64 {
        self.evaluate(voltages).0
    }

    /// Its value, gradient and Hessian.
    pub(super) fn evaluate(&self, voltages: [f64; 4]) -> (f64, [f64; 4], [[f64; 4]; 4]) {
        let (end, vm) = (End { bus: 0, other_bus: 1, ..self.end }, [voltages[1], voltages[3]]);
        let flow = EndFlow::new(&end, &vm, &[voltages[0], voltages[2]].map(Complex::cis));
        let aside = dot(self.across, flow.power) - self.centre;
        let by_power = self.slope + self.across * aside;
        let mut hessian = flow.hessian(&end, &vm, by_power, 0.0);
        add_outer(&mut hessian, 1.0, &flow.slopes.map(|own| dot(self.across, own)));
        let value = dot(self.slope, flow.power) + 0.5 * aside * aside;
        (value, flow.slopes.map(|own| dot(by_power, own)), hessian)
    }
}

/// matrix += weight * v v'.
#[inline(always)]
pub(super) fn add_outer(matrix: &mut [[f64; 4]; 4], weight: f64, vector: &[f64; 4]) {
    for (row, left) in matrix.iter_mut().zip(vector) {
        row.iter_mut().zip(vector).for_each(|(entry, right)| *entry += weight * left * right);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const END: End = End {
        branch: 0,
        bus: 0,
        other_bus: 1,
        own: Complex::new(2.0, -9.0),
        mutual: Complex::new(-1.0, 10.0),
        rating_pu: 0.7,
        max_lead_rad: 1.0,
    };

    fn assert_derivatives(at: impl Fn([f64; 4]) -> (f64, [f64; 4], [[f64; 4]; 4])) {
        let point = [0.1, 1.03, -0.05, 0.96];
        let (_, gradient, hessian) = at(point);
        for k in 0..4 {
            let [up, down] = [1e-6, -1e-6]
                .map(|step| at(std::array::from_fn(|j| point[j] + step * f64::from(j == k))));
            assert!(((up.0 - down.0) / 2e-6 - gradient[k]).abs() < 1e-6);
            assert!((0..4).all(|j| ((up.1[j] - down.1[j]) / 2e-6 - hessian[k][j]).abs() < 1e-5));
        }
    }

    #[test]
    fn derivatives_match_differences() {
        let (price, rating_price) = (Complex::new(3.0, -2.0), 0.4);
        assert_derivatives(|x| {
            let flow = EndFlow::new(&END, &[x[1], x[3]], &[x[0], x[2]].map(Complex::cis));
            let (excess, slopes) = Limit::Rating(0).evaluate(&END, &flow, &[x[0], x[2]]);
            let gradient =
                [0, 1, 2, 3].map(|k| dot(price, flow.slopes[k]) + rating_price * slopes[k]);
            let hessian = flow.hessian(&END, &[x[1], x[3]], price, rating_price);
            (dot(price, flow.power) + rating_price * excess, gradient, hessian)
        });
        let (slope, across) = (Complex::new(0.8, 0.6), Complex::new(-0.9, 1.2));
        assert_derivatives(|x| FlowTerm { end: END, slope, across, centre: 0.3 }.evaluate(x));
    }
}
