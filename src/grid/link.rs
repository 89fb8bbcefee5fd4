//! A link: power that a dispatch sends from one bus to another, such as over a DC line.
//!
//! To the optimisers each end is a generator row, and a [`Tie`] holds the two outputs together.

use serde::{Deserialize, Serialize};

use super::{Cost, Curve, DcLine, Generator};

/// The receiving end's limits are this much wider than the tie lets it reach, so that they never
/// bind beside the sending end's.
const RECEIVING_ROOM_MW: f64 = 0.1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Link {
    pub name: String,
    /// The sending bus, and the receiving one.
    pub buses: [u64; 2],
    pub fixed_loss_mw: f64,
    /// The reactive range of each end.
    pub reactive_mvar: [(f64, f64); 2],
    pub by_period: Vec<LinkPeriod>,
}

/// Limits and costs are on what is sent. That is negative if the power goes the other way.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct LinkPeriod {
    pub min_mw: f64,
    pub max_mw: f64,
    /// The MW that arrive for each MW sent.
    pub efficiency: f64,
    /// The running cost, in $/h, is the first times the MW sent plus the second times their square.
    pub cost_terms: [f64; 2],
}

/// received = efficiency * sent - fixed loss, where the sending row's output is minus what is sent.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tie {
    /// The generator rows of the sending end, and of the receiving one.
    pub rows: [usize; 2],
    pub efficiency: f64,
    pub fixed_loss_mw: f64,
}

impl Tie {
    pub fn received_mw(&self, sent_mw: f64) -> f64 {
        self.efficiency * sent_mw - self.fixed_loss_mw
    }
}

impl Link {
    /// `far_mw` stands in for an infinite limit.
    pub fn of_dc_line(line: &DcLine, row: usize, periods: usize, far_mw: f64) -> Self {
        let [_, _, min_mw, max_mw, from_low, from_high, to_low, to_high] = line.further_columns;
        let range = |low: f64, high: f64| {
            let low = low.clamp(-far_mw, far_mw);
            (low, high.min(far_mw).max(low))
        };
        let (min_mw, max_mw) = range(min_mw, max_mw);
        let efficiency = 1.0 - line.loss_fraction;
        Self {
            name: Self::name_of_dc_line(row),
            buses: [line.from_bus, line.to_bus],
            fixed_loss_mw: line.fixed_loss_mw,
            reactive_mvar: [range(from_low, from_high), range(to_low, to_high)],
            by_period: vec![
                LinkPeriod { min_mw, max_mw, efficiency, cost_terms: [0.0; 2] };
                periods
            ],
        }
    }

    pub fn name_of_dc_line(row: usize) -> String {
        format!("DC line {}", row + 1)
    }

    /// Its ends are this generator row and the next.
    pub fn tie(&self, period: usize, first_row: usize) -> Tie {
        Tie {
            rows: [first_row, first_row + 1],
            efficiency: self.by_period[period].efficiency,
            fixed_loss_mw: self.fixed_loss_mw,
        }
    }

    /// The limits on what the sending end (0) or the receiving one (1) gives to its bus.
    pub fn limits_mw(&self, side: usize, period: usize) -> (f64, f64) {
        let LinkPeriod { min_mw, max_mw, .. } = self.by_period[period];
        if side == 0 {
            return (-max_mw, -min_mw);
        }
        let [a, b] = [min_mw, max_mw].map(|sent_mw| self.tie(period, 0).received_mw(sent_mw));
        (a.min(b) - RECEIVING_ROOM_MW, a.max(b) + RECEIVING_ROOM_MW)
    }

    /// The cost of an end's output. The sending end bears it all.
    pub fn cost(&self, side: usize, period: usize) -> Curve {
        match self.by_period[period].cost_terms {
            [linear, square] if side == 0 => Curve::Polynomial(vec![0.0, -linear, square]),
            _ => Curve::FREE,
        }
    }

    /// An end as a generator, with the widest limits of any period.
    pub fn end(&self, side: usize) -> Generator {
        let limits = (0..self.by_period.len()).map(|period| self.limits_mw(side, period));
        let (p_min_mw, p_max_mw) =
            limits.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
        Generator {
            bus: self.buses[side],
            name: self.name.clone(),
            in_service: true,
            p_min_mw,
            p_max_mw,
            q_min_mvar: self.reactive_mvar[side].0,
            q_max_mvar: self.reactive_mvar[side].1,
            vm_setpoint_pu: 1.0,
            cost: Some(Cost::FREE),
            is_static: true,
            ..Generator::default()
        }
    }
}

impl super::Case {
    /// Takes the DC lines out of service, and returns each that was in it as a link, with its row.
    pub(crate) fn take_dc_lines(&mut self, periods: usize, far_mw: f64) -> Vec<(usize, Link)> {
        let take = |(row, line): (usize, &mut DcLine)| {
            std::mem::take(&mut line.in_service)
                .then(|| (row, Link::of_dc_line(line, row, periods, far_mw)))
        };
        self.dc_lines.iter_mut().enumerate().filter_map(take).collect()
    }
}
