//! What all programs on one network share, worked out once.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use crate::grid::Network;
use crate::opf::equations::Limit;
use crate::powerflow::{Pattern, neutral_voltages};

/// Programs differ in few ways: with or without reserve, or switched shunts.
const PATTERNS_KEPT: usize = 8;

/// Links between a program's blocks, besides its branches.
pub(crate) type Links = Vec<(usize, usize)>;

pub(crate) struct Topology {
    pub network: Arc<Network>,
    pub limits: Vec<Limit>,
    neutral: OnceLock<(Vec<f64>, Vec<f64>)>,
    bus_pattern: OnceLock<Pattern>,
    patterns: Mutex<Vec<(Links, Arc<Pattern>)>>,
}

impl Topology {
    pub fn new(network: Arc<Network>) -> Self {
        Self {
            limits: Limit::all(&network),
            network,
            neutral: OnceLock::new(),
            bus_pattern: OnceLock::new(),
            patterns: Mutex::default(),
        }
    }

    /// Magnitudes and angles for a cold start, with each reference at zero.
    pub fn neutral_voltages(&self) -> &(Vec<f64>, Vec<f64>) {
        self.neutral.get_or_init(|| {
            let (vm, mut va_rad) = neutral_voltages(&self.network);
            for island in &self.network.islands {
                let reference = va_rad[island.reference];
                island.buses.iter().for_each(|&bus| va_rad[bus] -= reference);
            }
            (vm, va_rad)
        })
    }

    pub fn bus_pattern(&self) -> &Pattern {
        self.bus_pattern.get_or_init(|| Pattern::of_network(&self.network))
    }

    /// The pattern of one copy of the network with these links. It depends on them alone, so
    /// it does not matter which thread analysed it.
    pub fn pattern(
        &self,
        size: usize,
        links: &Links,
        analyse: impl FnOnce() -> Pattern,
    ) -> Arc<Pattern> {
        let mut known = self.patterns.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, pattern)) = known.iter().find(|own| own.1.size() == size && own.0 == *links)
        {
            return pattern.clone();
        }
        if known.len() == PATTERNS_KEPT {
            known.remove(0);
        }
        let pattern = Arc::new(analyse());
        known.push((links.clone(), pattern.clone()));
        pattern
    }
}
