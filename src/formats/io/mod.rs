//! Bytes, text, tables and containers. Nothing here knows of power systems.

pub(super) mod mat;
pub(super) mod matlab;
pub(super) mod npz;
pub(super) mod output;
pub(super) mod source;
pub(super) mod stored;
pub(super) mod table;
pub(super) mod text;
