//! Each example asserts its own result.

#[path = "../../examples/commit_day.rs"]
mod commit_day;
#[path = "../../examples/fit_and_check.rs"]
mod fit_and_check;
#[path = "../../examples/hosting_capacity.rs"]
mod hosting_capacity;

#[test]
fn the_examples_run() {
    fit_and_check::main().unwrap();
    hosting_capacity::main().unwrap();
    commit_day::main().unwrap();
}
