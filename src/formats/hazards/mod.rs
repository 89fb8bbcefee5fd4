//! Lists of outages, and tables of forecast errors and of what really happened.

mod contab;
mod elements;
mod outages;
mod series;
#[cfg(test)]
mod tests;
