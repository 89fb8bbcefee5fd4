//! The command and the library, tested from outside. One binary, since linking is slow.

mod bound;
mod commitment;
mod dispatch;
mod examples;
mod fits;
mod fresh_rows;
mod horizon;
mod layers;
mod matpower;
mod networks;
mod outages;
mod outputs;
mod pieces;
mod powermodels;
mod psse;
mod psse_dc;
mod pypsa;
mod search;
mod stress;
mod support;
mod tables;
mod two_buses;
