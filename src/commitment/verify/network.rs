//! One period's power balances, and the limits of buses and branches.

use std::collections::HashMap;

use super::faults::{Faults, outside};
use crate::commitment::instance::Instance;
use crate::commitment::schedule::ScheduleHour;
use crate::grid::{BusKind, Complex};

const VOLTAGE_TOLERANCE_PU: f64 = 5e-6;
const ANGLE_TOLERANCE_DEG: f64 = 1e-3;
/// A branch that lets more MVA through than this for 1 p.u. across it is solved as a reactance:
/// that of this limit, or 1e-6 p.u. if that is more. One that keeps its impedance may let a hundred
/// times as much through.
const MOST_ADMITTANCE_MVA: f64 = 1e8;

pub(super) fn check_network(
    instance: &Instance,
    bus_rows: &HashMap<u64, usize>,
    index: usize,
    hour: &ScheduleHour,
    faults: &mut Faults,
) {
    let case = &instance.case;
    let voltage = |row: usize| Complex::from_polar(hour.vm_pu[row], hour.va_deg[row].to_radians());
    // Power into each bus, in MVA. It must come to zero.
    let mut net = vec![Complex::ZERO; case.buses.len()];
    for (row, generator) in case.generators.iter().enumerate() {
        net[bus_rows[&generator.bus]] += Complex::new(hour.p_mw[row], hour.q_mvar[row]);
    }
    for (row, store) in instance.stores.iter().enumerate() {
        net[bus_rows[&store.bus]] += Complex::new(hour.storage_mw[row], hour.storage_mvar[row]);
    }
    for (row, link) in instance.links.iter().enumerate() {
        net[bus_rows[&link.buses[0]]] +=
            Complex::new(-hour.link_sent_mw[row], hour.link_from_mvar[row]);
        net[bus_rows[&link.buses[1]]] +=
            Complex::new(hour.link_received_mw[row], hour.link_to_mvar[row]);
    }
    let ratings_mva = instance.ratings_mva(index);
    for line in case.dc_lines.iter().filter(|line| line.in_service) {
        let (from, to) = (bus_rows[&line.from_bus], bus_rows[&line.to_bus]);
        if hour.vm_pu[from] != 0.0 && hour.vm_pu[to] != 0.0 {
            net[from] += Complex::new(-line.sent_mw, line.from_mvar);
            net[to] += Complex::new(
                line.sent_mw * (1.0 - line.loss_fraction) - line.fixed_loss_mw,
                line.to_mvar,
            );
        }
    }
    for (row, branch) in case.branches.iter().enumerate().filter(|(_, branch)| branch.in_service) {
        let (from, to) = (bus_rows[&branch.from_bus], bus_rows[&branch.to_bus]);
        if [from, to].iter().any(|&bus| case.buses[bus].kind == BusKind::Isolated) {
            continue;
        }
        // The ideal transformer passes power unchanged, and leaves this voltage on the pi section.
        let ratio = if branch.tap_ratio == 0.0 { 1.0 } else { branch.tap_ratio };
        let inner = voltage(from) / Complex::from_polar(ratio, branch.shift_deg.to_radians());
        let least_pu = case.base_mva / MOST_ADMITTANCE_MVA;
        let impedance = Some(Complex::new(branch.r_pu, branch.x_pu))
            .filter(|z| z.norm() >= least_pu * if branch.keeps_impedance { 0.01 } else { 1.0 })
            .unwrap_or(Complex::new(0.0, least_pu.max(1e-6)));
        let (series, charging) =
            ((inner - voltage(to)) / impedance, Complex::new(0.0, branch.b_pu / 2.0));
        let [from_shunt, to_shunt] = branch.end_shunts().map(|shunt| charging + shunt);
        let sent = inner * (series + from_shunt * inner).conj() * case.base_mva;
        let received = voltage(to) * (series - to_shunt * voltage(to)).conj() * case.base_mva;
        net[from] -= sent;
        net[to] += received;
        let name = || case.branch_label(row);
        if ratings_mva[row] > 0.0 {
            let excess = sent.norm().max(received.norm()) - ratings_mva[row];
            faults.power(index, excess, "MVA", || format!("{} is over its rating", name()));
        }
        if branch.angle_min_deg != 0.0 || branch.angle_max_deg != 0.0 {
            let across = (voltage(from) * voltage(to).conj()).arg().to_degrees();
            let excess = outside(across, branch.angle_min_deg, branch.angle_max_deg);
            faults.limit(index, excess, ANGLE_TOLERANCE_DEG, "degrees", || {
                format!("{} is past its angle limit", name())
            });
        }
    }
    for (row, bus) in case.buses.iter().enumerate() {
        let (load, shed_mw, vm_pu) =
            (instance.loads[index][row], hour.shed_mw[row], hour.vm_pu[row]);
        // A bus with no voltage serves nothing, and any positive load there must count as shed.
        let served = match (load.re > 0.0, vm_pu == 0.0) {
            (true, _) => load * (1.0 - shed_mw / load.re),
            (false, is_dead) => load * f64::from(!is_dead),
        };
        let shunt_mvar = hour.shunt_mvar.get(row).copied().unwrap_or(bus.shunt_mvar);
        let mismatch = net[row] - served - Complex::new(bus.shunt_mw, -shunt_mvar) * vm_pu * vm_pu;
        let at = |what: &'static str| move || format!("{what} at bus {}", bus.number);
        faults.power(index, mismatch.norm(), "MVA", at("the power balance is off"));
        faults.power(
            index,
            outside(shed_mw, 0.0, load.re.max(0.0)),
            "MW",
            at("shed load is outside 0 to the load"),
        );
        let (least_mvar, rule) = match instance.switched_shunts {
            true => (0.0, "the shunt is outside 0 to the case's"),
            false => {
                (bus.shunt_mvar, "without --switched-shunts, the shunt differs from the case's")
            }
        };
        let (low_mvar, high_mvar) =
            (least_mvar.min(bus.shunt_mvar), least_mvar.max(bus.shunt_mvar));
        faults.power(index, outside(shunt_mvar, low_mvar, high_mvar), "MVAr", at(rule));
        if vm_pu != 0.0 {
            let excess = outside(vm_pu, bus.vm_min_pu, bus.vm_max_pu);
            faults.limit(
                index,
                excess,
                VOLTAGE_TOLERANCE_PU,
                "p.u.",
                at("the voltage is outside its limits"),
            );
        }
    }
}
