//! Values as CBOR, which names each field and keeps infinities. A new field joins by itself;
//! give it `#[serde(default)]`, so that earlier pickles still open.

use ciborium::Value;
use pyo3::PyResult;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::running::InputError;

pub fn to_bytes(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).expect("writing to memory cannot fail");
    bytes
}

/// What a study knows an instance by. A case's labels and branch names change no schedule, and a
/// renewable's capacity only one that is made under forecast errors.
pub fn without_labels(instance: &cbla::Instance) -> Vec<u8> {
    let mut value = Value::serialized(instance).expect("an instance is plain data");
    let fields = value.as_map_mut().into_iter().flatten();
    for (_, case) in fields.filter(|field| field.0.as_text() == Some("case")) {
        if let Value::Map(fields) = case {
            fields.retain(|field| field.0.as_text() != Some("labels"));
            let branches = fields.iter_mut().filter(|field| field.0.as_text() == Some("branches"));
            let branches = branches.filter_map(|field| field.1.as_array_mut()).flatten();
            for fields in branches.filter_map(Value::as_map_mut) {
                fields.retain(|field| !matches!(field.0.as_text(), Some("name" | "circuit")));
            }
        }
    }
    if let Some(fields) = value.as_map_mut() {
        fields.retain(|field| field.0.as_text() != Some("clock"));
    }
    let fields = value.as_map_mut().into_iter().flatten();
    let units = fields.filter(|field| field.0.as_text() == Some("units"));
    for unit in units.filter_map(|field| field.1.as_array_mut()).flatten() {
        if let Value::Map(fields) = unit {
            fields.retain(|field| field.0.as_text() != Some("nameplate_mw"));
        }
    }
    to_bytes(&value)
}

pub fn from_bytes<T: DeserializeOwned>(bytes: &[u8]) -> PyResult<T> {
    ciborium::from_reader(bytes).map_err(|error| {
        InputError::new_err(format!(
            "this pickle is damaged, or from another version of cbla ({error}); make it again"
        ))
    })
}
