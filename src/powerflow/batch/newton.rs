//! Newton's method with a Jacobian of its own in each lane, for power flows that differ in their
//! branches, in the buses at a reactive limit, or in who takes up the balance.
//!
//! All lanes share the network's sparsity pattern, so they are factored in step. The equations are
//! those of `response/equations.rs`.

use multiversion::multiversion;

use super::lu::{Block, Factors};
use super::pace::{Action, Smoothing};
use super::{Batch, Pace, Rows, SOLVED, Step, current, keep_lanes, relative_change};
use crate::grid::{Complex, End, Network, Role};
use crate::powerflow::{LANES, Lanes};

/// Reactive power per unit of voltage error. It picks each step's limited buses, not the solution.
pub(in crate::powerflow) const STIFFNESS: f64 = 10.0;
/// In tolerances.
const DIVERGED: f32 = 1e12;
/// A bus that starts this near its set point holds it for the first step.
const AT_SET_POINT_PU: f64 = 1e-9;
/// Under smoothing, what stands in for an infinite limit, and the least weight of a bus's Q.
const FAR_PU: f64 = 1e3;
const LEAST_WEIGHT: f64 = 1e-7;

/// Where a lane's power flow stands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Progress {
    Moving(Pace),
    Smoothing(Smoothing),
    Solved,
    /// Its steps stopped gaining.
    Unsolved,
    /// It diverged, which a fixed pivot in f32 may be to blame for. So is a lane with no work.
    Dropped,
}

impl Progress {
    pub fn is_moving(&self) -> bool {
        matches!(self, Self::Moving(_) | Self::Smoothing(_))
    }
}

/// A lane's last step under smoothing, which may have to be taken again shorter.
#[derive(Default)]
struct LastStep {
    /// By place: the voltage before it, and its (angle, ln |V|).
    buses: Vec<(Complex, [f32; 2])>,
    /// By island: the added power before it, and its change.
    islands: Vec<(f64, f32)>,
}

/// Who takes up the active balance.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Slack {
    /// The reference buses. A solution counts only if its Jacobian has so many negative pivots,
    /// which tells the high-voltage one from the others.
    References { negative_pivots: usize },
    /// The sources of each island, by their room. No bus is a reference, and the angles are
    /// measured from any origin.
    Shared,
}

/// The units of a PV bus.
#[derive(Clone, Copy, Default)]
pub(crate) struct Source {
    /// On the reactive power that they add to the bus's injection.
    pub q_low: Lanes,
    pub q_high: Lanes,
    /// Up and down.
    pub room: [Lanes; 2],
    set_point: f64,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Balance {
    /// The active power that an island's units add.
    pub added: Lanes,
    /// Up and down.
    pub room: [Lanes; 2],
    /// A bus's share is `even`, and its room times `by_room`.
    even: Lanes,
    by_room: [Lanes; 2],
    change: Lanes<f32>,
    bus_count: usize,
    /// Its last place, whose angle stays.
    root: usize,
}

struct Bus {
    role: Role,
    island: u32,
    /// For a PV bus.
    source: u32,
    /// 1 / tolerance.
    weight: f32,
}

/// A bus in the Jacobian.
#[derive(Clone, Copy, Default)]
struct Node {
    voltage: Step,
    /// Whether its P and its Q equation apply.
    given: [Lanes<u32>; 2],
}

/// A branch end that one lane lacks, between places.
struct LostEnd {
    lane: usize,
    end: End,
    entry: usize,
}

pub(crate) struct LaneNewton<'a> {
    network: &'a Network,
    slack: Slack,
    buses: Vec<Bus>,
    admittance: Rows<Complex>,
    /// For each entry of the pattern, the admittances above and below the diagonal.
    couplings: Vec<[[f32; 2]; 2]>,
    pub sources: Vec<Source>,
    /// By island.
    pub balances: Vec<Balance>,
    pub progress: [Progress; LANES],
    /// Whether each lane's last Jacobian was that of a high-voltage solution.
    is_high: [bool; LANES],
    lost_ends: Vec<LostEnd>,
    nodes: Vec<Node>,
    factors: Factors<'a>,
    /// The step for one more unit of added power.
    by_added: Vec<Step>,
    last_steps: [LastStep; LANES],
}

impl<'a> LaneNewton<'a> {
    /// The slices are by bus row; `shunt_changes` may be empty. Sources start with no limits.
    pub fn new(
        network: &'a Network,
        roles: &[Role],
        set_points: &[f64],
        shunt_changes: &[Complex],
        tolerances: &[f64],
        slack: Slack,
    ) -> Self {
        let pattern = &**network.pattern();
        let (size, entries) = (pattern.size(), pattern.later.len());
        let (mut buses, mut sources) = (Vec::with_capacity(size), Vec::new());
        let mut couplings = vec![[[0.0; 2]; 2]; entries];
        for &bus in &pattern.nodes {
            let (role, weight) = (roles[bus], (1.0 / tolerances[bus]) as f32);
            buses.push(Bus { role, island: 0, source: sources.len() as u32, weight });
            if role == Role::Pv {
                let [q_low, q_high] = [f64::NEG_INFINITY, f64::INFINITY].map(Lanes::splat);
                sources.push(Source {
                    q_low,
                    q_high,
                    set_point: set_points[bus],
                    ..Source::default()
                });
            }
            for (&(_, y), &slot) in network.admittance.row(bus).iter().zip(network.slots(bus)) {
                if let Some(at) = (slot as usize).checked_sub(size) {
                    let is_below = usize::from(at >= entries);
                    couplings[at - is_below * entries][is_below] = [y.re as f32, y.im as f32];
                }
            }
        }
        let mut balances = vec![Balance::default(); network.islands.len()];
        for (index, (island, balance)) in network.islands.iter().zip(&mut balances).enumerate() {
            for place in island.buses.iter().map(|&bus| pattern.places[bus]) {
                (buses[place].island, balance.root) = (index as u32, balance.root.max(place));
            }
            balance.bus_count = island.buses.len();
        }
        let row = |&bus: &usize| {
            let mut shunt = shunt_changes.get(bus).copied();
            let entries = network.admittance.row(bus).iter();
            entries.map(move |&(to, y)| (pattern.places[to], y + shunt.take().unwrap_or_default()))
        };
        Self {
            network,
            slack,
            buses,
            admittance: Rows::new(pattern.nodes.iter().map(row)),
            couplings,
            sources,
            balances,
            progress: [Progress::Dropped; LANES],
            is_high: [true; LANES],
            lost_ends: Vec::new(),
            nodes: vec![Node::default(); size],
            factors: Factors::new(pattern),
            by_added: vec![Step::default(); if slack == Slack::Shared { size } else { 0 }],
            last_steps: Default::default(),
        }
    }

    /// The units of a PV bus, by its row.
    pub fn source(&mut self, bus: usize) -> &mut Source {
        let bus = &self.buses[self.network.pattern().places[bus]];
        debug_assert!(bus.role == Role::Pv);
        &mut self.sources[bus.source as usize]
    }

    /// Begins a power flow in one lane, without these branch rows.
    pub fn start(&mut self, lane: usize, branches: &[usize]) {
        let pattern = self.network.pattern();
        self.lost_ends.retain(|lost| lost.lane != lane);
        for end in self.network.ends_of(branches) {
            let (bus, other_bus) = (pattern.places[end.bus], pattern.places[end.other_bus]);
            let entry = pattern.entry(bus, other_bus);
            let at = self.lost_ends.partition_point(|lost| lost.entry <= entry);
            self.lost_ends.insert(at, LostEnd { lane, end: End { bus, other_bus, ..*end }, entry });
        }
        self.balances.iter_mut().for_each(|balance| balance.added.0[lane] = 0.0);
        self.progress[lane] = Progress::Moving(Pace::new(self.buses.len()));
        self.is_high[lane] = true;
    }

    /// Has a lane that was just started solved by the smoothing method.
    pub fn smooth(&mut self, lane: usize) {
        self.progress[lane] = Progress::Smoothing(Smoothing::new(self.buses.len()));
    }

    /// Takes a step in each lane that is not yet solved. Returns whether any still moves.
    pub fn step(&mut self, batch: &mut Batch) -> bool {
        step(self, batch);
        self.progress.iter().any(Progress::is_moving)
    }

    /// Solves the lanes that were started, in place, and says which of them converged.
    pub fn solve(&mut self, batch: &mut Batch) -> [bool; LANES] {
        while self.step(batch) {}
        std::mem::replace(&mut self.progress, [Progress::Dropped; LANES])
            .map(|own| own == Progress::Solved)
    }

    /// Sets each island's shares, for a shortage in the lanes where `imbalance` is not negative.
    #[inline(always)]
    fn choose_shares(&mut self, imbalance: impl Fn(usize, &Balance) -> Lanes) {
        for (island, balance) in self.balances.iter_mut().enumerate() {
            let imbalance = imbalance(island, balance);
            (balance.even, balance.by_room) = Default::default();
            for lane in 0..LANES {
                let side = usize::from(imbalance.0[lane] < 0.0);
                match balance.room[side].0[lane] {
                    0.0 => balance.even.0[lane] = 1.0 / balance.bus_count as f64,
                    room => balance.by_room[side].0[lane] = 1.0 / room,
                }
            }
        }
    }

    /// Puts the mismatch in the batch's step, and sets the Jacobian's nodes and diagonal. Returns
    /// each lane's largest mismatch in tolerances, or NaN; and its sum of squares in p.u.
    #[inline(always)]
    fn linearise(&mut self, batch: &mut Batch, is_first: &[bool; LANES]) -> [Lanes<f32>; 2] {
        let radii = Lanes::from_fn(|lane| match self.progress[lane] {
            Progress::Smoothing(smoothing) => smoothing.radius_pu(),
            _ => 0.0,
        });
        let is_smoothed = radii != Lanes::default();
        // What a lost end would carry is injected at its bus, for the length of this pass.
        let mut injections = Vec::with_capacity(self.lost_ends.len());
        for lost in &self.lost_ends {
            let ([own, mutual], injection) =
                (lost.terms(batch), &mut batch.injections[lost.end.bus]);
            injections.push(injection.lane(lost.lane));
            injection.set_lane(lost.lane, injection.lane(lost.lane) + own + mutual);
        }
        let (mut largest, mut squares) = (Lanes::<u32>::default(), Lanes::<f32>::default());
        let voltages = &batch.voltages[..];
        let near = Lanes::from_fn(|lane| if is_first[lane] { AT_SET_POINT_PU } else { 0.0 });
        for (place, (row, bus)) in self.admittance.iter().zip(&self.buses).enumerate() {
            let (voltage, injection) = (&voltages[place], &batch.injections[place]);
            let power = voltage.times_conjugate(&current(row, voltages));
            let (mut active, mut reactive) = (injection.re - power.re, injection.im - power.im);
            let [has_p, has_q] = bus.role.given();
            let mut given = [Lanes::mask(|_| has_p), Lanes::mask(|_| has_q)];
            let mut rounded = None;
            if bus.role == Role::Pv {
                let (source, needed) = (&self.sources[bus.source as usize], -reactive);
                (reactive, given[1]) = source.reactive_lack(needed, voltage.norm(), &near);
                if is_smoothed {
                    let (lack, weight, pull) = source.rounded_lack(needed, voltage.norm(), &radii);
                    let pick = |rounded: Lanes, plain: Lanes| {
                        Lanes::from_fn(|k| if radii.0[k] > 0.0 { rounded.0[k] } else { plain.0[k] })
                    };
                    reactive = pick(lack, reactive);
                    given[1] = given[1].zip(Lanes::mask(|lane| radii.0[lane] > 0.0), |a, b| a | b);
                    let (one, zero) = (Lanes::splat(1.0), Lanes::default());
                    rounded = Some([pick(weight, one), pick(pull, zero)].map(Lanes::narrow));
                }
            }
            if self.slack == Slack::Shared && has_p {
                let balance = &self.balances[bus.island as usize];
                active += balance.added * balance.share(bus, &self.sources);
            }
            let step = [active.narrow().masked(given[0]), reactive.narrow().masked(given[0])];
            let size = (step[0] * bus.weight)
                .size_bits()
                .zip((step[1] * bus.weight).size_bits(), u32::max);
            largest = largest.zip(size, u32::max);
            squares = squares.plus(step[0], step[0]).plus(step[1], step[1]);
            batch.step[place] = step;

            // With T = |V|^2 conj(Y): dS/d angle = j (S - T), and dS/d ln V = S + T.
            let (re, im, p, q) =
                (voltage.re.narrow(), voltage.im.narrow(), power.re.narrow(), power.im.narrow());
            let (square, own) = (re * re + im * im, row[0].1);
            let (g, b) = (square * own.re as f32, square * own.im as f32);
            let held = [
                Lanes::splat(1.0).masked(given[0].map(|m| !m)),
                Lanes::splat(1.0).masked(given[1].map(|m| !m)),
            ];
            self.factors.diagonal[place] = [
                [(-q - b).masked(given[0]) + held[0], (p + g).masked(given[0])],
                [(p - g).masked(given[1]), (q - b).masked(given[1]) + held[1]],
            ];
            // weight dQ + pull d ln V = lack, divided by the weight.
            if let Some([weight, pull]) = rounded {
                batch.step[place][1] = step[1] / weight;
                self.factors.diagonal[place][1][1] += pull / weight;
            }
            self.nodes[place] = Node { voltage: [re, im], given };
            std::hint::black_box((&mut largest, &mut squares));
        }
        for (lost, injection) in self.lost_ends.iter().zip(injections).rev() {
            let ([own, mutual], place) = (lost.terms(batch), lost.end.bus);
            batch.injections[place].set_lane(lost.lane, injection);
            let slopes = [Complex::I * mutual, 2.0 * own + mutual];
            lost.subtract(&mut self.factors.diagonal[place], slopes, &self.nodes[place]);
        }
        [largest.map(f32::from_bits), squares]
    }

    /// Sets the steps for added power, and ties down each island's angle with a spring.
    #[inline(always)]
    fn prepare_sharing(&mut self, batch: &Batch, is_first: &[bool; LANES]) {
        if is_first.contains(&true) {
            let mut sums = vec![Lanes::<f32>::default(); self.balances.len()];
            for (bus, step) in self.buses.iter().zip(&batch.step) {
                sums[bus.island as usize] += -step[0];
            }
            self.choose_shares(|island, balance| {
                let sums = sums[island].widen();
                Lanes::from_fn(|lane| if is_first[lane] { sums } else { balance.added }.0[lane])
            });
        }
        for (bus, by_added) in self.buses.iter().zip(&mut self.by_added) {
            let share = self.balances[bus.island as usize].share(bus, &self.sources);
            let is_live = Lanes::mask(|_| bus.role != Role::Dead);
            *by_added = [share.narrow().masked(is_live), Lanes::default()];
        }
        for balance in &self.balances {
            let stiffness = &mut self.factors.diagonal[balance.root][0][0];
            *stiffness += stiffness.map(f32::abs) + 1.0;
        }
    }

    /// Fills in and factors the Jacobian, with the forward solves. Returns the negative pivots.
    #[inline(always)]
    fn factor(&mut self, batch: &mut Batch) -> Lanes<u32> {
        let pattern = &**self.network.pattern();
        let (columns, mut lost_ends) = (pattern.columns(), self.lost_ends.iter().peekable());
        let mut negative = Lanes::<u32>::default();
        for (place, own) in self.nodes.iter().enumerate() {
            let row = pattern.row(place);
            for entry in row.clone() {
                let other = &self.nodes[pattern.later[entry] as usize];
                let ([a, b], [c, d], [above, below]) =
                    (own.voltage, other.voltage, self.couplings[entry]);
                let (re, im) = ((a * c).plus(b, d), (b * c).minus(a, d));
                self.factors.upper[entry] = coupling(re, im, above, own);
                self.factors.lower[entry] = coupling(re, -im, below, other);
            }
            while let Some(lost) = lost_ends.next_if(|lost| lost.entry < row.end) {
                let blocks = if lost.end.bus == place {
                    &mut self.factors.upper
                } else {
                    &mut self.factors.lower
                };
                let mutual = lost.terms(batch)[1];
                lost.subtract(
                    &mut blocks[lost.entry],
                    [-Complex::I * mutual, mutual],
                    &self.nodes[lost.end.bus],
                );
            }
            negative += self.factors.eliminate(place, columns.of(place)).map(|x| x.to_bits() >> 31);
            self.factors.forward(place, &mut batch.step);
            if self.slack == Slack::Shared {
                self.factors.forward(place, &mut self.by_added);
            }
        }
        negative
    }

    /// The backward solve and the step. Returns the lanes in which a voltage passed through zero.
    #[inline(always)]
    fn advance(&mut self, batch: &mut Batch, moving: Lanes<u32>) -> Lanes<u32> {
        if self.slack == Slack::Shared {
            // The added power is what leaves the spring slack.
            for balance in &mut self.balances {
                let is_live = Lanes::mask(|_| self.buses[balance.root].role != Role::Dead);
                let change = -batch.step[balance.root][0] / self.by_added[balance.root][0];
                balance.change = change.masked(moving).masked(is_live);
                balance.added += balance.change.widen();
            }
            self.choose_shares(|_, balance| balance.added);
        }
        let mut signs = Lanes::<u32>::default();
        for (place, bus) in self.buses.iter().enumerate().rev() {
            let mut step = batch.step[place];
            if let Some(by_added) = self.by_added.get(place) {
                let change = self.balances[bus.island as usize].change;
                step = [step[0] + change * by_added[0], step[1] + change * by_added[1]];
            }
            let step = self.factors.backward(place, step, &batch.step);
            batch.step[place] = step;
            signs = signs.zip((step[1] + 1.0).map(f32::to_bits), |a, b| a | b);
            let ([re, im], [a, b]) = (relative_change(step), self.nodes[place].voltage);
            let voltage = &mut batch.voltages[place];
            voltage.re += (a * re - b * im).masked(moving).widen();
            voltage.im += (a * im + b * re).masked(moving).widen();
            keep_lanes();
        }
        signs.map(|bits| bits >> 31)
    }

    /// Notes where a lane's step begins.
    fn note_origin(&mut self, lane: usize, batch: &Batch) {
        let last = &mut self.last_steps[lane];
        last.buses.clear();
        last.buses.extend(batch.voltages.iter().map(|voltage| (voltage.lane(lane), [0.0; 2])));
        last.islands.clear();
        last.islands.extend(self.balances.iter().map(|balance| (balance.added.0[lane], 0.0)));
    }

    fn note_step(&mut self, lane: usize, batch: &Batch) {
        let last = &mut self.last_steps[lane];
        for (bus, step) in last.buses.iter_mut().zip(&batch.step) {
            bus.1 = [step[0].0[lane], step[1].0[lane]];
        }
        for (island, balance) in last.islands.iter_mut().zip(&self.balances) {
            island.1 = balance.change.0[lane];
        }
    }

    fn backtrack(&mut self, lane: usize, length: f64, batch: &mut Batch) {
        let last = &self.last_steps[lane];
        for (voltage, &(before, step)) in batch.voltages.iter_mut().zip(&last.buses) {
            let [turn, stretch] = step.map(|part| length * f64::from(part));
            voltage.set_lane(lane, before * Complex::from_polar(1.0 + stretch, turn));
        }
        for (balance, &(before, change)) in self.balances.iter_mut().zip(&last.islands) {
            balance.added.0[lane] = before + length * f64::from(change);
        }
        self.choose_shares(|_, balance| balance.added);
    }

    /// Moves a lane's progress on by its mismatch, and says what the lane is to do.
    fn judge(&mut self, lane: usize, excess: f32, square_pu: f32) -> Action {
        let progress = &mut self.progress[lane];
        match progress {
            // The first pass waives the limits.
            Progress::Moving(pace) if pace.steps > 0 && excess < SOLVED => {
                *progress = if self.is_high[lane] { Progress::Solved } else { Progress::Dropped };
            }
            Progress::Moving(pace) if excess < DIVERGED => {
                if pace.goes_on(excess.into()) {
                    return Action::Step;
                }
                *progress = Progress::Unsolved;
            }
            Progress::Moving(_) => *progress = Progress::Dropped,
            Progress::Smoothing(smoothing) => {
                let action = smoothing.next(square_pu.sqrt().into());
                if action == Action::Finish {
                    let mut pace = Pace::new(self.buses.len());
                    pace.steps = 1;
                    *progress = Progress::Moving(pace);
                } else if action == Action::GiveUp {
                    *progress = Progress::Unsolved;
                }
                return action;
            }
            _ => {}
        }
        Action::GiveUp
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2+fma", "aarch64+neon"))]
fn step(newton: &mut LaneNewton<'_>, batch: &mut Batch) {
    let is_first = newton.progress.map(|progress| match progress {
        Progress::Moving(pace) => pace.steps == 0,
        Progress::Smoothing(smoothing) => smoothing.is_at_start(),
        _ => false,
    });
    let [excesses, squares] = newton.linearise(batch, &is_first);
    let actions: [Action; LANES] =
        std::array::from_fn(|lane| newton.judge(lane, excesses.0[lane], squares.0[lane]));
    let moving = Lanes::mask(|lane| matches!(actions[lane], Action::Step | Action::Finish));
    let is_smoothed = newton.progress.map(|progress| matches!(progress, Progress::Smoothing(_)));
    let smoothed = || (0..LANES).filter(|&lane| is_smoothed[lane] && moving.0[lane] != 0);
    if moving != Lanes::default() {
        if newton.slack == Slack::Shared {
            newton.prepare_sharing(batch, &is_first);
        }
        let negative = newton.factor(batch);
        if let Slack::References { negative_pivots } = newton.slack {
            newton.is_high = negative.0.map(|count| count as usize == negative_pivots);
        }
        smoothed().for_each(|lane| newton.note_origin(lane, batch));
        let collapsed = newton.advance(batch, moving);
        smoothed().for_each(|lane| newton.note_step(lane, batch));
        for (progress, collapsed) in newton.progress.iter_mut().zip(collapsed.0) {
            if collapsed != 0 && matches!(progress, Progress::Moving(_)) {
                *progress = Progress::Dropped;
            }
        }
    }
    for (lane, action) in actions.into_iter().enumerate() {
        if let Action::Backtrack(length) = action {
            newton.backtrack(lane, length, batch);
        }
    }
}

/// With T = V_i conj(Y_ik V_k): dS_i/d angle_k = -jT and dS_i/d ln V_k = T. `re` and `im` are
/// those of V_i conj(V_k).
#[inline(always)]
fn coupling(re: Lanes<f32>, im: Lanes<f32>, [g, b]: [f32; 2], row: &Node) -> Block {
    let (active, reactive) = ((re * g).plus(im, b), (im * g).minus(re, b));
    [
        [reactive.masked(row.given[0]), active.masked(row.given[0])],
        [(-active).masked(row.given[1]), reactive.masked(row.given[1])],
    ]
}

impl Source {
    /// What the bus's second equation lacks, and the lanes in which that is the one for Q. A bus
    /// that is `near` its set point holds it.
    #[inline(always)]
    fn reactive_lack(&self, needed: Lanes, magnitude: Lanes, near: &Lanes) -> (Lanes, Lanes<u32>) {
        let error = magnitude - self.set_point;
        let wanted = needed - error * STIFFNESS;
        let (low, high) = (&self.q_low.0, &self.q_high.0);
        let limited = Lanes::mask(|lane| {
            let is_past = (wanted.0[lane] <= low[lane]) | (wanted.0[lane] >= high[lane]);
            is_past & !((error.0[lane].abs() < near.0[lane]) & (low[lane] < high[lane]))
        });
        let limit =
            Lanes::from_fn(|lane| if wanted.0[lane] <= low[lane] { low[lane] } else { high[lane] });
        let (at_limit, held) = (limit - needed, -error / magnitude);
        (
            Lanes::from_fn(
                |lane| if limited.0[lane] != 0 { at_limit.0[lane] } else { held.0[lane] },
            ),
            limited,
        )
    }

    /// The same with the corners rounded by these radii: what the bus lacks, and its slopes by Q
    /// and by ln |V|.
    #[inline(always)]
    fn rounded_lack(
        &self,
        needed: Lanes,
        magnitude: Lanes,
        radii: &Lanes,
    ) -> (Lanes, Lanes, Lanes) {
        let wanted = needed - (magnitude - self.set_point) * STIFFNESS;
        let [low, high] = [self.q_low, self.q_high].map(|q| q.map(|q| q.clamp(-FAR_PU, FAR_PU)));
        let distance = |offset: Lanes| (offset * offset + *radii * *radii).map(f64::sqrt);
        let (from_low, from_high) = (distance(wanted - low), distance(wanted - high));
        let given = (low + high + from_low - from_high) * 0.5;
        let holding = ((wanted - low) / from_low - (wanted - high) / from_high) * 0.5;
        let weight = holding.map(|holding| (1.0 - holding).max(LEAST_WEIGHT));
        (given - needed, weight, holding * magnitude * STIFFNESS)
    }
}

impl Balance {
    #[inline(always)]
    fn share(&self, bus: &Bus, sources: &[Source]) -> Lanes {
        if bus.role != Role::Pv {
            return self.even;
        }
        let room = &sources[bus.source as usize].room;
        self.even + room[0] * self.by_room[0] + room[1] * self.by_room[1]
    }
}

impl LostEnd {
    /// The parts of its power that are due to its own voltage, and to the other end's.
    fn terms(&self, batch: &Batch) -> [Complex; 2] {
        let [near, far] =
            [self.end.bus, self.end.other_bus].map(|at| batch.voltages[at].lane(self.lane));
        [near * (self.end.own * near).conj(), near * (self.end.mutual * far).conj()]
    }

    /// Takes its power's slopes by (angle, ln |V|) out of a block of its bus's row.
    fn subtract(&self, block: &mut Block, slopes: [Complex; 2], node: &Node) {
        for row in (0..2).filter(|&row| node.given[row].0[self.lane] != 0) {
            for (column, slope) in slopes.iter().enumerate() {
                block[row][column].0[self.lane] -= [slope.re, slope.im][row] as f32;
            }
        }
    }
}
