//! The functions and constants that a case file may use.

use super::{Matrix, Value};

/// MATPOWER's column names and numbers, in the order in which each function returns them.
const COLUMN_FUNCTIONS: [(&str, &str, &[i8]); 5] = [
    (
        "idx_bus",
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        &[1, 2, 3, 4, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17],
    ),
    (
        "idx_brch",
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST \
         ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        &[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 14, 15, 16, 17, 18, 19, 12, 13, 20, 21],
    ),
    (
        "idx_gen",
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 PC2 \
         QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        &[
            1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 22, 23, 24, 25, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20,
            21,
        ],
    ),
    ("idx_cost", "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", &[1, 2, 1, 2, 3, 4, 5]),
    (
        "idx_ct",
        "CT_LABEL CT_PROB CT_TABLE CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH CT_ROW \
         CT_COL CT_CHGTYPE CT_REP CT_REL CT_ADD CT_NEWVAL CT_TLOAD CT_TAREALOAD CT_LOAD_ALL_PQ \
         CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P CT_TGENCOST \
         CT_TAREAGENCOST CT_MODCOST_F CT_MODCOST_X",
        &[1, 2, 3, 1, 2, 3, 4, 5, 6, 4, 5, 6, 1, 2, 3, 7, 7, 8, 1, 2, 3, 4, 5, 6, 9, 10, -1, -2],
    ),
];

/// What `idx_bus` and its kin return.
pub(super) fn column_numbers(function: &str) -> Option<&'static [i8]> {
    COLUMN_FUNCTIONS.iter().find(|known| known.0 == function).map(|known| known.2)
}

/// What `define_constants` defines.
pub(super) fn all_constants() -> impl Iterator<Item = (&'static str, i8)> {
    COLUMN_FUNCTIONS
        .iter()
        .flat_map(|(_, names, numbers)| names.split(' ').zip(numbers.iter().copied()))
}

pub(super) fn unsupported(name: &str) -> String {
    format!(
        "'{name}' is not defined here, and it could change the data; a case may hold matrices and \
         arithmetic on them. Load the case in MATPOWER and write it out with savecase"
    )
}

pub(super) fn constant(name: &str) -> Option<Value> {
    Some(match name {
        "Inf" | "inf" => Value::Number(f64::INFINITY),
        "NaN" | "nan" => Value::Number(f64::NAN),
        "pi" => Value::Number(std::f64::consts::PI),
        "true" | "false" => {
            Value::Matrix(Matrix::new(1, 1, vec![(name == "true").into()]).map(|x| x, true))
        }
        _ => return None,
    })
}

/// `room` is the most numbers that the result may hold.
pub(super) fn call(name: &str, mut arguments: Vec<Matrix>, room: usize) -> Result<Matrix, String> {
    let scalars: Option<Vec<f64>> = arguments.iter().map(Matrix::scalar).collect();
    match (name, scalars.as_deref(), &arguments[..]) {
        ("zeros" | "ones", Some(&[rows, columns]), _) => {
            let is_size = |size: f64| size.fract() == 0.0 && (0.0..=room as f64).contains(&size);
            if !is_size(rows) || !is_size(columns) || !is_size(rows * columns) {
                return Err(format!(
                    "{name}({rows}, {columns}) is no size, or is past the limit for this file"
                ));
            }
            return Ok(Matrix::from_fn(rows as usize, columns as usize, |_, _| {
                (name == "ones").into()
            }));
        }
        ("size", _, [matrix, dimension]) if matches!(dimension.scalar(), Some(1.0 | 2.0)) => {
            let size = if dimension.scalar() == Some(1.0) { matrix.rows } else { matrix.columns };
            return Ok(Matrix::new(1, 1, vec![size as f64]));
        }
        ("find", _, [matrix]) => {
            let places = matrix.clone().map(|x| x, true).as_index(usize::MAX)?;
            let found = Matrix::from_fn(places.len(), 1, |row, _| places[row] as f64 + 1.0);
            return Ok(if matrix.rows == 1 { found.transposed() } else { found });
        }
        _ => {}
    }
    let function: fn(f64) -> f64 = match name {
        "sqrt" => f64::sqrt,
        "abs" => f64::abs,
        "exp" => f64::exp,
        "log" => f64::ln,
        "sin" => f64::sin,
        "cos" => f64::cos,
        "tan" => f64::tan,
        "asin" => f64::asin,
        "acos" => f64::acos,
        "atan" => f64::atan,
        "isinf" => |x| x.is_infinite().into(),
        "isnan" => |x| x.is_nan().into(),
        _ => return Err(unsupported(name)),
    };
    let argument = arguments
        .pop()
        .filter(|_| arguments.is_empty())
        .ok_or(format!("{name} takes one argument"))?;
    Ok(argument.map(function, name.starts_with("is")))
}

pub(super) fn is_function(name: &str) -> bool {
    let probe = call(name, vec![Matrix::new(1, 1, vec![1.0]); 2], 1);
    probe.err() != Some(unsupported(name)) || name == "find"
}
