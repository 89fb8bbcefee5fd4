//! How a stored file knows its case, whichever version wrote it.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Case, Complex};

/// Identifies the case that a stored file was made for.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CaseId {
    /// The case's name.
    pub name: String,
    /// A digest of everything that a power flow depends on.
    pub hash: String,
}

/// The digests that a file had while its branches' end shunts were read as bus shunts. They cannot
/// be found from the case, since a sum's last bit depends on its order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FormerDigests {
    /// That of the case as it was read. The others do not hold once it is changed.
    read: String,
    former: [String; 2],
}

impl Case {
    /// The name and digest that stored files record. Names, costs and limits do not enter the
    /// digest, so a model still serves after a rating changes.
    pub fn id(&self) -> CaseId {
        let mut digest = Sha256::new();
        let mut add = |numbers: &[f64]| {
            // Adding zero turns -0.0 into 0.0.
            numbers.iter().for_each(|number| digest.update((number + 0.0).to_le_bytes()));
        };
        add(&[self.base_mva]);
        for (bus, shunt) in self.buses.iter().zip(self.pooled_shunts_mva()) {
            add(&[bus.number as f64, f64::from(bus.kind as u8), bus.load_mw, bus.load_mvar]);
            add(&[shunt.re, shunt.im]);
        }
        for unit in self.generators.iter().filter(|unit| unit.in_service) {
            add(&[unit.bus as f64, unit.p_mw, unit.q_mvar, unit.vm_setpoint_pu]);
        }
        for branch in self.branches.iter().filter(|branch| branch.in_service) {
            add(&[branch.from_bus as f64, branch.to_bus as f64, branch.r_pu, branch.x_pu]);
            add(&[branch.b_pu, branch.tap(), branch.shift_deg]);
            branch.end_shunts_pu.iter().for_each(|shunts| add(shunts.as_flattened()));
        }
        for line in self.dc_lines.iter().filter(|line| line.in_service) {
            add(&[line.from_bus as f64, line.to_bus as f64, line.sent_mw, line.received_mw()]);
            add(&[line.from_mvar, line.to_mvar]);
        }
        let hash = digest.finalize()[..16].iter().map(|byte| format!("{byte:02x}")).collect();
        CaseId { name: self.name.clone(), hash }
    }

    /// The case as a stored file saw it, if the file was made for this one.
    pub(crate) fn as_stored(&self, stored: &CaseId) -> Option<Cow<'_, Self>> {
        let hash = self.id().hash;
        if stored.hash == hash || stored.hash == self.hash_with_loads_at_buses() {
            return Some(Cow::Borrowed(self));
        }
        let FormerDigests { read, former } = self.former_digests.as_ref()?;
        (*read == hash && former.contains(&stored.hash))
            .then(|| Cow::Owned(self.with_only_bus_shunts(&self.pooled_shunts_mva())))
    }

    /// A reader's last step. `pooled_mva` has each bus row's shunt with those of its branch ends,
    /// added in the file's order.
    pub(crate) fn record_former_digests(&mut self, pooled_mva: &[Complex]) {
        if self.has_end_shunts() {
            let pooled = self.with_only_bus_shunts(pooled_mva);
            let former = [pooled.id().hash, pooled.hash_with_loads_at_buses()];
            self.former_digests = Some(FormerDigests { read: self.id().hash, former });
        }
    }

    fn with_only_bus_shunts(&self, shunts_mva: &[Complex]) -> Self {
        let mut case = self.clone();
        case.branches.iter_mut().for_each(|branch| branch.end_shunts_pu = None);
        for (bus, shunt) in case.buses.iter_mut().zip(shunts_mva) {
            (bus.shunt_mw, bus.shunt_mvar) = (shunt.re, shunt.im);
        }
        case
    }

    /// Version 0.1.0 counted a controllable load in its bus's load, which gives the same power flow.
    fn hash_with_loads_at_buses(&self) -> String {
        let (mut former, rows) = (self.clone(), self.bus_rows());
        for unit in former.generators.iter_mut().filter(|unit| unit.is_listed_as_load) {
            if unit.in_service
                && let Some(&row) = rows.get(&unit.bus)
            {
                former.buses[row].load_mw -= unit.p_mw;
                former.buses[row].load_mvar -= unit.q_mvar;
            }
            unit.in_service = false;
        }
        former.id().hash
    }
}
