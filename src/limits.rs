//! Sizes past which input is refused before anything is allocated for it.
//! `docs/files.md` states them.

use crate::error::{Result, require};

pub(crate) const FILE_BYTES: u64 = 2 << 30;
/// Text takes ten times its size once it is parsed.
pub(crate) const GUNZIPPED_BYTES: u64 = 256 << 20;
pub(crate) const NESTING: usize = 64;
pub(crate) const BUSES: usize = 1_000_000;
pub(crate) const HOURS: usize = 8_784;
pub(crate) const TABLE_ROWS: usize = 10_000_000;
/// Of a table whose every row is read into a horizon. That is more than one a minute.
pub(crate) const HORIZON_ROWS: usize = 1_000_000;
pub(crate) const SAMPLES: usize = 1_000_000_000;
/// Numbers in one matrix in memory: samples x columns, or approximations x features.
pub(crate) const NUMBERS_HELD: usize = 1_000_000_000;
/// Samples x columns of a run that streams.
pub(crate) const NUMBERS_STREAMED: usize = 100_000_000_000;

pub(crate) fn check_size(what: &str, rows: usize, columns: usize, limit: usize) -> Result<()> {
    require!(
        rows.checked_mul(columns).is_some_and(|numbers| numbers <= limit),
        "{what} is {rows} x {columns}, past the limit of {limit} numbers; \
         ask for fewer samples, or narrow the quantities with --quantity or --screen"
    );
    Ok(())
}
