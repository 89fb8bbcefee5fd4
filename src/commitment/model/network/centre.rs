//! Linear models of one period around one AC dispatch: Taylor expansions, or fits to samples.

use crate::approximation::{Direction, Target, fit_planes, has_enough_samples};
use crate::commitment::Duty;
use crate::commitment::problem::Problem;
use crate::control::Control;
use crate::error::Result;
use crate::fit::{Design, Loss};
use crate::grid::{Complex, Role};
use crate::opf::Dispatch;
use crate::powerflow::{Channel, Newton, Setup};
use crate::random::Stream;
use crate::sampling::{Draws, Quantity, Sampler, Swing};

/// Loads vary by this share of themselves, and each unit by this share of its capacity.
const SPREAD: f64 = 0.3;
const SET_POINT_SPREAD_PU: f64 = 0.01;

/// `value = at_centre + sum of slope * (channel - its value at the centre)`, in p.u.
#[derive(Clone, Debug)]
pub(super) struct Expansion {
    pub at_centre: f64,
    /// (channel, slope, value at the centre).
    pub terms: Vec<(Channel, f64, f64)>,
}

/// How a centre's samples are drawn.
#[derive(Clone, Copy)]
pub(super) struct Sampled {
    pub stream: Stream,
    pub samples: usize,
}

pub(super) struct Centre<'a> {
    pub sampler: Sampler<'a>,
    /// `None` for Taylor expansions.
    sampled: Option<Sampled>,
    design: Option<Design>,
}

impl<'a> Centre<'a> {
    /// Every bus that could give reactive power holds its voltage, whether its units are on or
    /// off. The MILP ties that bus's Q to its units.
    pub fn new(
        problem: &'a Problem<'_>,
        period: usize,
        dispatch: &Dispatch,
        sampled: Option<Sampled>,
    ) -> Result<Self> {
        let (network, base) = (&problem.network, problem.case.base_mva);
        let mut roles: Vec<Role> = network
            .roles
            .iter()
            .map(|&role| if role == Role::Pv { Role::Pq } else { role })
            .collect();
        let loads = network.live_buses().map(|bus| Swing {
            bus,
            half_width: problem.instance.loads[period][bus] * SPREAD / base,
        });
        let mut swings: Vec<Swing> =
            loads.filter(|swing| swing.half_width != Complex::ZERO).collect();
        for (row, unit) in
            problem.units.iter().enumerate().filter(|(_, unit)| unit.duty != Duty::Unavailable)
        {
            let Some(bus) = network.generator_buses[row] else { continue };
            let (generator, (low_mw, high_mw)) =
                (&problem.case.generators[row], unit.limits_mw(period));
            // An oversized slack unit must not swamp the samples.
            let size_mw =
                high_mw.max(-low_mw).min(problem.instance.load_mw(period).abs().max(1e-3 * base));
            swings.push(Swing { bus, half_width: (SPREAD * size_mw / base).into() });
            if roles[bus] == Role::Pq
                && (generator.q_min_mvar != 0.0 || generator.q_max_mvar != 0.0)
            {
                roles[bus] = Role::Pv;
            }
        }
        let held = network.live_buses().filter(|&bus| roles[bus].holds_voltage());
        let draws = Draws::new(swings, false, held.map(|bus| (bus, SET_POINT_SPREAD_PU)).collect());
        let vm = dispatch.lit_vm(network);
        let voltages: Vec<Complex> =
            vm.iter().zip(&dispatch.va_rad).map(|(&vm, &va)| Complex::from_polar(vm, va)).collect();
        let injections = (0..network.bus_count())
            .map(|bus| network.admittance.injection(bus, &voltages))
            .collect();
        let setup = Setup { roles, injections, vm, va_rad: dispatch.va_rad.clone() };
        Ok(Self {
            sampler: Sampler::new(Newton::new(network), setup, draws)?,
            sampled,
            design: None,
        })
    }

    /// A linear model of each quantity, fitted with the given loss and direction if there are
    /// samples. Every call sees the same samples.
    pub fn expand(
        &mut self,
        wanted: &[(Quantity, Direction, &Loss)],
        control: &Control,
    ) -> Result<Vec<Expansion>> {
        let sampler = &self.sampler;
        let quantities: Vec<Quantity> = wanted.iter().map(|wanted| wanted.0).collect();
        let (width, sampled) =
            (sampler.features.len(), self.sampled.filter(|_| !wanted.is_empty()));
        let block = sampled.map(|sampled| {
            sampler.solve(sampled.stream, 0..sampled.samples, &quantities, None, true)
        });
        let planes: Vec<(f64, Vec<f64>)> = match block.filter(|block| block.rows > 2) {
            Some(block) => {
                let (features, values) = block.matrix(width + quantities.len()).split_at_col(width);
                let design = has_enough_samples(block.rows, width)
                    .then(|| &*self.design.get_or_insert_with(|| Design::new(features)));
                let targets: Vec<Target<'_>> = wanted
                    .iter()
                    .enumerate()
                    .map(|(column, &(_, direction, loss))| Target { column, direction, loss })
                    .collect();
                let taylor_slopes = |column: usize| sampler.taylor(quantities[column]).1;
                let planes = fit_planes(
                    features,
                    values,
                    &targets,
                    design,
                    taylor_slopes,
                    &control.silent(),
                )?;
                planes.into_iter().map(|plane| (plane.intercept, plane.coefficients)).collect()
            }
            None => quantities.iter().map(|&quantity| sampler.taylor(quantity)).collect(),
        };
        let around_centre = |(intercept, slopes): (f64, Vec<f64>)| {
            let terms: Vec<_> = sampler
                .features
                .iter()
                .zip(slopes)
                .map(|(&x, slope)| (x, slope, sampler.centre_value(x)))
                .collect();
            Expansion {
                at_centre: intercept + terms.iter().map(|term| term.1 * term.2).sum::<f64>(),
                terms,
            }
        };
        Ok(planes.into_iter().map(around_centre).collect())
    }
}
