//! Plots as SVG, and self-contained HTML pages. All text passes through `maud`, which escapes it.

mod classes;
mod fit;
mod gap;
mod on_off;
mod page;
mod plot;
mod schedule;
mod story;
mod stress;
mod strips;
mod timeline;
mod words;

pub(crate) use fit::scatter;
pub(crate) use on_off::{on_off_chart, units_to_show};
pub(crate) use page::{Figure, figures, header, page, table};
pub(crate) use plot::{Axis, BLUE, Plot, VERMILION};
pub(crate) use schedule::{CHEAPEST_OF_ALL, cheapest, comparison_rows, headline};
pub use schedule::{schedule_report, stress_report};
pub(crate) use story::Story;
pub(crate) use words::{counted, dollars, money, or_dash, percent, significant};
