//! Networks, one file per format.

mod assembly;
mod case;
mod matpower;
mod matpower_branches;
mod matpower_labels;
mod matpower_writer;
mod pandapower;
mod powermodels;
mod psse;
