//! A table of samples, and the run that makes one from a case.

use std::collections::HashSet;
use std::ops::Range;

use faer::MatRef;
use serde::Deserialize;

use super::{Block, Catalogue, Purpose, Quantity, Region, Sampler, Summary, Tally, channel_name};
use crate::control::Control;
use crate::error::{Error, Result, require, some_of};
use crate::grid::{Case, CaseId, Network};
use crate::limits;

/// Settings of [`sample`].
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SampleSettings {
    /// How many to draw. Default: 1,000.
    pub samples: usize,
    /// The number of the first sample, so that a run can be made in parts. Default: 0.
    pub first_sample: usize,
    /// The same seed gives the same samples on any number of threads. Default: 0.
    pub seed: u64,
    /// Where to draw them.
    pub region: Region,
    /// Operating points to solve instead of drawing any. Their features are net injections.
    #[serde(skip)]
    pub points: Option<Samples>,
    /// Names or globs. Default: every PQ-bus voltage and every from-end current.
    pub quantities: Vec<String>,
}

impl Default for SampleSettings {
    fn default() -> Self {
        let (region, quantities) = (Region::default(), Vec::new());
        Self { samples: 1_000, first_sample: 0, seed: 0, region, points: None, quantities }
    }
}

/// One row per sample: its features, and then its quantities.
#[derive(Clone, Debug)]
pub struct Samples {
    features: Vec<String>,
    quantities: Vec<String>,
    pub(crate) block: Block,
    pub(crate) case: Option<CaseId>,
}

impl Samples {
    /// Samples from any source. `values` holds them row by row.
    pub fn new(features: Vec<String>, quantities: Vec<String>, values: Vec<f64>) -> Result<Self> {
        let names: Vec<&String> = features.iter().chain(&quantities).collect();
        let (mut seen, columns) = (HashSet::new(), names.len());
        if let Some(name) = names.iter().find(|&name| !seen.insert(name)) {
            return Err(Error::Input(format!("two columns are called '{name}'; rename one")));
        }
        require!(
            columns > 0 && values.len().is_multiple_of(columns),
            "{} values do not make rows of {columns} columns",
            values.len()
        );
        if let Some(at) = values.iter().position(|value| value.is_nan() || value.abs() > 1e100) {
            let (row, name) = (at / columns + 1, names[at % columns]);
            let cause =
                format!("sample {row} has {name} = {:e}; remove the row or fill it in", values[at]);
            return Err(Error::Input(cause));
        }
        let block = Block { rows: values.len() / columns, values, failed: Vec::new() };
        Ok(Self { features, quantities, block, case: None })
    }

    /// The names of the inputs, such as `p_7`.
    pub fn features(&self) -> &[String] {
        &self.features
    }

    /// The names of the outputs, such as `vm_7`.
    pub fn quantities(&self) -> &[String] {
        &self.quantities
    }

    /// All values, row by row.
    pub fn values(&self) -> &[f64] {
        &self.block.values
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.block.rows
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The numbers, from 0, of the samples that had no power flow solution and so have no row.
    pub fn failed(&self) -> &[usize] {
        &self.block.failed
    }

    /// Adds the rows of a later part of the same run.
    pub fn append(&mut self, later: Self) -> Result<()> {
        let same = self.features == later.features && self.quantities == later.quantities;
        require!(
            same && self.case == later.case,
            "samples of different cases or columns cannot be joined"
        );
        self.block.append(later.block);
        Ok(())
    }

    pub(crate) fn matrix(&self) -> MatRef<'_, f64> {
        self.block.matrix(self.features.len() + self.quantities.len())
    }

    pub(crate) fn feature_matrix(&self) -> MatRef<'_, f64> {
        self.matrix().subcols(0, self.features.len())
    }
}

/// Draws operating points and solves the AC power flow of each, to 1e-8 p.u.
pub fn sample(case: &Case, settings: &SampleSettings, control: &Control) -> Result<Samples> {
    let network = Network::new(case)?;
    Sampling::new(case, &network, settings)?.collect(control)
}

/// A sampler with its columns chosen.
pub(crate) struct Sampling<'a> {
    pub sampler: Sampler<'a>,
    pub case: CaseId,
    pub seed: u64,
    pub numbers: Range<usize>,
    pub feature_names: Vec<String>,
    pub names: Vec<String>,
    pub quantities: Vec<Quantity>,
}

impl<'a> Sampling<'a> {
    pub fn new(case: &Case, network: &'a Network, settings: &SampleSettings) -> Result<Self> {
        let (first, count) = match &settings.points {
            Some(points) => (0, points.len()),
            None => (settings.first_sample, settings.samples),
        };
        require!(
            count > 0 && first.saturating_add(count) <= limits::SAMPLES,
            "{count} samples are asked for; give 1 to the limit of {}",
            limits::SAMPLES
        );
        let sampler =
            Sampler::of_region(case, network, &settings.region, settings.points.as_ref())?;
        let catalogue = Catalogue::new(network, &sampler.centre.roles);
        let (names, quantities) =
            catalogue.select(&settings.quantities, settings.region.q_limits)?.into_iter().unzip();
        let feature_names = sampler.features.iter().map(|&x| channel_name(network, x)).collect();
        let (case, seed, numbers) = (case.id(), settings.seed, first..first + count);
        let sampling = Self { sampler, case, seed, numbers, feature_names, names, quantities };
        limits::check_size(
            "samples x columns",
            count,
            sampling.columns(),
            limits::NUMBERS_STREAMED,
        )?;
        Ok(sampling)
    }

    pub fn columns(&self) -> usize {
        self.feature_names.len() + self.quantities.len()
    }

    pub fn collect(&self, control: &Control) -> Result<Samples> {
        limits::check_size(
            "samples x columns",
            self.numbers.len(),
            self.columns(),
            limits::NUMBERS_HELD,
        )?;
        let stream = Purpose::Fitting.stream(self.seed);
        let block =
            self.sampler.collect(stream, self.numbers.clone(), &self.quantities, control)?;
        warn_of_failures(&block, control);
        let (features, quantities) = (self.feature_names.clone(), self.names.clone());
        Ok(Samples { features, quantities, block, case: Some(self.case.clone()) })
    }

    /// Summarises each quantity without holding the samples. With `encode`, each block is turned
    /// into a `T` in parallel and given to `write` in order. The block returned only counts.
    pub fn stream<T: Send>(
        &self,
        control: &Control,
        encode: Option<impl Fn(&Block) -> T + Sync>,
        mut write: impl FnMut(T) -> Result<()>,
    ) -> Result<(Block, Vec<Summary>)> {
        let (sampler, stream) = (&self.sampler, Purpose::Fitting.stream(self.seed));
        let at_centre =
            |quantity: &Quantity| quantity.value(sampler.network(), &sampler.centre.voltages);
        let empty = Tally::new(self.quantities.iter().map(at_centre));
        let work = |numbers| {
            let mut tally = empty.clone();
            let block = sampler.solve(
                stream,
                numbers,
                &self.quantities,
                Some(&mut tally),
                encode.is_some(),
            );
            let encoded = encode.as_ref().map(|encode| encode(&block));
            (Block { values: Vec::new(), ..block }, tally, encoded)
        };
        let (mut counts, mut total) = (Block::default(), empty.clone());
        sampler.in_blocks(self.numbers.clone(), control, work, |(block, tally, encoded)| {
            counts.append(block);
            total.merge(&tally);
            encoded.map_or(Ok(()), &mut write)
        })?;
        warn_of_failures(&counts, control);
        counts.require_rows()?;
        let summaries = total.summaries(&self.names, counts.rows);
        Ok((counts, summaries))
    }
}

impl Block {
    pub fn require_rows(&self) -> Result<()> {
        let cause =
            "no sample has a power flow solution; lower --spread, or use --balance generators";
        if self.rows == 0 { Err(Error::NoSolution(cause.into())) } else { Ok(()) }
    }
}

fn warn_of_failures(block: &Block, control: &Control) {
    if !block.failed.is_empty() {
        control.warn(format!(
            "{} of {} samples have no power flow solution and are left out (numbers {})",
            block.failed.len(),
            block.failed.len() + block.rows,
            some_of(block.failed.iter().map(|number| number + 1))
        ));
    }
}
