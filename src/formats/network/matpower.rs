//! MATPOWER's matrices as a case, whether they came from a `.m` or a `.mat` file.

use std::collections::HashMap;
use std::path::Path;

use super::matpower_branches;
use super::matpower_labels::labels;
use crate::error::{Error, Result, note, some_of};
use crate::formats::io::matlab::{Fields, Matrix, Value};
use crate::grid::{Branch, Bus, BusKind, Case, Cost, Curve, DcLine, Defect, Generator, Part};
use crate::limits;

/// Fields that describe a case or hold old results, and change no solution.
const DESCRIPTIVE: [&str; 17] = [
    "areas",
    "gentype",
    "genfuel",
    "bus_geo",
    "bus_coord",
    "bus_coords",
    "order",
    "et",
    "success",
    "iterations",
    "f",
    "x",
    "mu",
    "var",
    "raw",
    "om",
    "internal",
];

struct Reader<'a> {
    path: &'a Path,
    fields: Fields,
    /// The line of each row of the matrices read so far.
    lines: HashMap<&'static str, Vec<usize>>,
}

/// One row of a matrix.
struct Row<'a> {
    reader: &'a Reader<'a>,
    field: &'static str,
    index: usize,
    values: &'a [f64],
}

pub(crate) fn case_of(path: &Path, name: String, fields: Fields) -> Result<Case> {
    let mut reader = Reader { path, fields, lines: HashMap::new() };
    let in_file = |cause: &str| Error::in_file(path.display(), cause);
    let says_version_2 = match reader.fields.remove("version") {
        Some(Value::Text(version)) if version != "1" && version != "2" => {
            return Err(in_file(&format!(
                "is in version '{version}' of MATPOWER's format; save it as version '2'"
            )));
        }
        Some(Value::Text(version)) => version == "2",
        Some(other) => other.into_matrix().is_ok_and(|matrix| matrix.scalar() == Some(2.0)),
        None => false,
    };
    // As in MATPOWER, only version 2 has 21 generator columns. A branch of 13 holds no results.
    let is_version_1 = !says_version_2 && reader.columns("gen") < 21;
    let has_flows_for_angles = is_version_1 && reader.columns("branch") >= 15;
    let base_mva =
        reader.fields.remove("baseMVA").and_then(|value| value.into_matrix().ok()?.scalar());
    let base_mva = base_mva
        .ok_or_else(|| in_file("has no mpc.baseMVA that is one number; is it a MATPOWER case?"))?;
    let buses = reader.rows("bus", 13, true, bus)?;
    let odd_groups: Vec<u64> =
        buses.iter().filter(|(_, is_odd)| *is_odd).map(|(bus, _)| bus.number).collect();
    let mut case = Case {
        name,
        base_mva,
        buses: buses.into_iter().map(|(bus, _)| bus).collect(),
        generators: reader.rows("gen", 10, true, generator)?,
        branches: reader.rows("branch", 11, true, branch)?,
        dc_lines: reader.rows("dcline", 17, false, dc_line)?,
        ..Case::default()
    };
    if has_flows_for_angles {
        for branch in &mut case.branches {
            (branch.angle_min_deg, branch.angle_max_deg) = (-360.0, 360.0);
        }
        case.generators.iter_mut().for_each(|unit| unit.further_columns.fill(0.0));
        let warning = "a solved case of version 1, so branch columns 12 and 13 are flows; \
            if they are angle limits, set mpc.version = '2'";
        case.reading_warnings.push(warning.into());
    }
    let effect = "not a whole number of 0 or more, so taken as 0";
    note(&mut case.reading_warnings, "area or zone of bus", odd_groups, effect);
    reader.add_costs(&mut case);
    case.labels = labels(&reader.fields, &case);
    let bus_names = reader.names("bus_name", case.buses.len(), &mut case.reading_warnings);
    case.buses.iter_mut().zip(bus_names).for_each(|(bus, name)| bus.name = name);
    let generator_names =
        reader.names("gen_name", case.generators.len(), &mut case.reading_warnings);
    case.generators
        .iter_mut()
        .zip(generator_names)
        .for_each(|(generator, name)| generator.name = name);
    reader.describe_branches(&mut case)?;
    case.find_defect().map_err(|defect| reader.locate(&defect))?;

    let is_descriptive =
        |field: &String| DESCRIPTIVE.contains(&field.split('.').next().unwrap_or(field));
    let (unused, ignored): (Vec<String>, Vec<String>) =
        reader.fields.into_keys().partition(is_descriptive);
    case.unused_fields = unused;
    if !ignored.is_empty() {
        let fields = some_of(ignored.iter().map(|field| format!("mpc.{field}")));
        case.lost_data.push(format!("{fields}: not a field that cbla uses, so ignored"));
    }
    Ok(case)
}

impl Reader<'_> {
    fn error(&self, field: &str, row: usize, cause: impl std::fmt::Display) -> Error {
        match self.lines.get(field).and_then(|lines| lines.get(row)) {
            Some(&line) => Error::at_line(self.path.display(), line, cause),
            None => Error::in_file(self.path.display(), cause),
        }
    }

    fn locate(&self, defect: &Defect) -> Error {
        let field = match defect.part {
            Part::Whole => "",
            Part::Bus => "bus",
            Part::Generator => "gen",
            Part::Cost => "gencost",
            Part::Branch => "branch",
            Part::DcLine => "dcline",
        };
        self.error(field, defect.row, &defect.message)
    }

    fn columns(&self, field: &str) -> usize {
        match self.fields.get(field) {
            Some(Value::Matrix(matrix)) => matrix.columns,
            _ => 0,
        }
    }

    fn rows<T>(
        &mut self,
        field: &'static str,
        width: usize,
        is_required: bool,
        read: fn(&Row<'_>) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut matrix =
            match self.fields.remove(field) {
                Some(value) => value
                    .into_matrix()
                    .map_err(|cause| self.error(field, 0, format!("in mpc.{field}, {cause}")))?,
                None if is_required => return Err(self.error(
                    field,
                    0,
                    format!(
                        "has no mpc.{field}; add it, or fetch the file again if it was cut short"
                    ),
                )),
                None => Matrix::default(),
            };
        self.lines.insert(field, std::mem::take(&mut matrix.lines));
        if matrix.rows > 10 * limits::BUSES {
            return Err(self.error(
                field,
                0,
                format!("mpc.{field} has {} rows, past the limit", matrix.rows),
            ));
        } else if !matrix.values.is_empty() && matrix.columns < width {
            return Err(self.error(
                field,
                0,
                format!("mpc.{field} has {} columns; give at least {width}", matrix.columns),
            ));
        }
        let rows = matrix.values.chunks(matrix.columns.max(1)).enumerate();
        rows.map(|(index, values)| read(&Row { reader: self, field, index, values })).collect()
    }

    /// A second set of rows holds the reactive costs. A power flow needs no cost, so one that
    /// cannot be read is left out with a warning, and only an optimiser refuses the case.
    fn add_costs(&mut self, case: &mut Case) {
        let count = case.generators.len();
        let costs = self.rows("gencost", 4, false, |row| Ok(cost(row))).and_then(|costs| {
            if [0, count, 2 * count].contains(&costs.len()) {
                return Ok(costs);
            }
            let cause = format!(
                "mpc.gencost has {} rows for {count} generators; give one each, or two with reactive costs",
                costs.len()
            );
            Err(self.error("gencost", 0, cause))
        });
        let costs = costs.unwrap_or_else(|error| {
            case.lost_data.push(format!("no costs are read: {error}"));
            Vec::new()
        });
        let mut faults = Vec::new();
        for (row, cost) in costs.into_iter().enumerate() {
            let generator = &mut case.generators[row % count];
            match cost {
                Ok(cost) if row < count => generator.cost = Some(cost),
                Ok(Cost { running: Curve::Polynomial(terms), .. })
                    if terms.iter().all(|&term| term == 0.0) => {}
                Ok(cost) => generator.reactive_cost = Some(cost.running),
                Err(error) => {
                    generator.cost = None;
                    faults.push((row % count + 1, error));
                }
            }
        }
        if let Some((_, first)) = faults.first() {
            let generators = faults.iter().map(|fault| fault.0);
            note(
                &mut case.lost_data,
                "no cost is read for generator",
                generators,
                &first.to_string(),
            );
        }
    }

    fn describe_branches(&mut self, case: &mut Case) -> Result<()> {
        let count = case.branches.len();
        let names = self.names("branch_name", count, &mut case.reading_warnings);
        case.branches.iter_mut().zip(names).for_each(|(branch, name)| branch.name = name);
        let circuits = self.names("branch_circuit", count, &mut case.reading_warnings);
        case.branches.iter_mut().zip(circuits).for_each(|(branch, name)| branch.circuit = name);
        let (field, width) = (matpower_branches::FIELD, matpower_branches::WIDTH);
        let details = self.rows(field, width, false, |row| Ok(row.values.to_vec()))?;
        if details.is_empty() {
            return Ok(());
        }
        matpower_branches::apply(case, &details)
            .map_err(|(row, cause)| self.error(field, row, cause))
    }

    /// The first cell of each row.
    fn names(&mut self, field: &str, count: usize, warnings: &mut Vec<String>) -> Vec<String> {
        let cells: Vec<Value> = match self.fields.remove(field) {
            None => return Vec::new(),
            Some(Value::Cells(mut rows)) if rows.len() == 1 && count > 1 => rows.remove(0),
            Some(Value::Cells(rows)) => {
                rows.into_iter().filter_map(|row| row.into_iter().next()).collect()
            }
            Some(other) => vec![other],
        };
        if cells.len() != count {
            warnings
                .push(format!("mpc.{field} has {} names for {count} rows: ignored", cells.len()));
            return Vec::new();
        }
        let name = |cell| match cell {
            Value::Text(text) => text.trim().replace(char::is_control, " "),
            Value::Number(number) => number.to_string(),
            _ => String::new(),
        };
        cells.into_iter().map(name).collect()
    }
}

impl Row<'_> {
    fn refuse<T>(&self, cause: String) -> Result<T> {
        Err(self.reader.error(
            self.field,
            self.index,
            format!("row {} of mpc.{} {cause}", self.index + 1, self.field),
        ))
    }

    fn whole(&self, column: usize, name: &str) -> Result<u64> {
        match self.values[column] {
            value if value.fract() == 0.0 && (0.0..9e15).contains(&value) => Ok(value as u64),
            value => self.refuse(format!("has {name} {value}; give a whole number, 0 or more")),
        }
    }

    fn in_service(&self, column: usize) -> Result<bool> {
        match self.values[column] {
            status if status.is_finite() => Ok(status > 0.0),
            status => self.refuse(format!("has status {status}; give 1 or 0")),
        }
    }

    /// Columns from `first` on, with zeros for those that the matrix lacks.
    fn further<const N: usize>(&self, first: usize) -> [f64; N] {
        std::array::from_fn(|k| self.values.get(first + k).copied().unwrap_or(0.0))
    }
}

/// Also whether its area or zone had to be replaced. A power flow uses neither.
fn bus(row: &Row<'_>) -> Result<(Bus, bool)> {
    let [
        _,
        kind,
        load_mw,
        load_mvar,
        shunt_mw,
        shunt_mvar,
        _,
        vm_pu,
        va_deg,
        base_kv,
        _,
        vm_max_pu,
        vm_min_pu,
    ] = row.further(0);
    let kind = match kind {
        1.0 => BusKind::Pq,
        2.0 => BusKind::Pv,
        3.0 => BusKind::Reference,
        4.0 => BusKind::Isolated,
        _ => {
            return row.refuse(format!(
                "has type {kind}; give 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)"
            ));
        }
    };
    let (number, name) = (row.whole(0, "bus number")?, String::new());
    let groups = [row.whole(6, "area").ok(), row.whole(10, "zone").ok()];
    let [area, zone] = groups.map(Option::unwrap_or_default);
    let bus = Bus {
        number,
        name,
        kind,
        load_mw,
        load_mvar,
        shunt_mw,
        shunt_mvar,
        area,
        zone,
        vm_pu,
        va_deg,
        base_kv,
        vm_min_pu,
        vm_max_pu,
    };
    Ok((bus, groups.contains(&None)))
}

fn generator(row: &Row<'_>) -> Result<Generator> {
    let [_, p_mw, q_mvar, q_max_mvar, q_min_mvar, vm_setpoint_pu, base_mva, _, p_max_mw, p_min_mw] =
        row.further(0);
    Ok(Generator {
        bus: row.whole(0, "bus number")?,
        in_service: row.in_service(7)?,
        further_columns: row.further(10),
        p_mw,
        q_mvar,
        p_min_mw,
        p_max_mw,
        q_min_mvar,
        q_max_mvar,
        vm_setpoint_pu,
        base_mva,
        ..Generator::default()
    })
}

fn branch(row: &Row<'_>) -> Result<Branch> {
    let [r_pu, x_pu, b_pu, rating_mva, _, _, tap_ratio, shift_deg, _, angle_min_deg, angle_max_deg] =
        row.further(2);
    Ok(Branch {
        from_bus: row.whole(0, "from bus")?,
        to_bus: row.whole(1, "to bus")?,
        in_service: row.in_service(10)?,
        further_ratings_mva: row.further(6),
        r_pu,
        x_pu,
        b_pu,
        rating_mva,
        tap_ratio,
        shift_deg,
        angle_min_deg,
        angle_max_deg,
        ..Branch::default()
    })
}

fn dc_line(row: &Row<'_>) -> Result<DcLine> {
    let ([sent_mw, _, from_mvar, to_mvar], [fixed_loss_mw, loss_fraction]) =
        (row.further(3), row.further(15));
    let (from_bus, to_bus, in_service) =
        (row.whole(0, "from bus")?, row.whole(1, "to bus")?, row.in_service(2)?);
    Ok(DcLine {
        from_bus,
        to_bus,
        in_service,
        sent_mw,
        fixed_loss_mw,
        loss_fraction,
        from_mvar,
        to_mvar,
        further_columns: row.further(7),
    })
}

fn cost(row: &Row<'_>) -> Result<Cost> {
    let ([model, startup, shutdown], count) = (row.further(0), row.whole(3, "n")? as usize);
    if model != 1.0 && model != 2.0 {
        return row
            .refuse(format!("has model {model}; give 1 (piecewise linear) or 2 (polynomial)"));
    }
    let needed = if model == 1.0 { 2 * count } else { count };
    let Some(numbers) = row.values[4..].get(..needed) else {
        return row.refuse(format!(
            "has n = {count}, which needs {needed} numbers after it, but has {}; correct n",
            row.values.len() - 4
        ));
    };
    let running = match model {
        1.0 => {
            let mut points: Vec<_> = numbers.chunks(2).map(|point| (point[0], point[1])).collect();
            points.dedup();
            if points.windows(2).any(|pair| pair[0].0 >= pair[1].0) {
                return row.refuse("has cost points whose outputs do not rise; sort them".into());
            }
            Curve::Piecewise(points)
        }
        _ => Curve::Polynomial(numbers.iter().rev().copied().collect()),
    };
    Ok(Cost { startup, shutdown, running })
}
