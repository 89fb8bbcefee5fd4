//! Networks, one file per format.

mod case;
mod foreign;
mod matpower;
mod matpower_writer;
mod pandapower;
