//! Values as CBOR, which names each field and keeps infinities. A new field joins by itself;
//! give it `#[serde(default)]`, so that earlier pickles still open.

use pyo3::PyResult;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::running::InputError;

pub fn to_bytes(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).expect("writing to memory cannot fail");
    bytes
}

pub fn from_bytes<T: DeserializeOwned>(bytes: &[u8]) -> PyResult<T> {
    ciborium::from_reader(bytes).map_err(|error| {
        InputError::new_err(format!(
            "this pickle is damaged, or from another version of cbla ({error}); make it again"
        ))
    })
}
