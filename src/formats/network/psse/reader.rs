//! What the readers of the tables share, and the account of what none of them models.

use std::collections::HashSet;
use std::path::Path;

use super::layout;
use super::record::{Record, Tables};
use crate::error::{Error, Result};
use crate::formats::network::assembly::{Assembly, Rank};
use crate::grid::{BusKind, Case, Part};

/// Tables that only group or label equipment.
const DESCRIPTIVE: [&str; 6] = ["area", "msline", "zone", "iatrans", "owner", "sub"];

pub(super) struct Reader<'a> {
    pub tables: &'a Tables<'a>,
    pub header: &'a Record<'a>,
    pub network: Assembly,
    pub base_mva: f64,
    /// The record behind each of the case's buses, generators, branches and DC lines.
    origins: [Vec<&'a Record<'a>>; 4],
}

impl<'a> Reader<'a> {
    pub fn new(path: &Path, name: &str, tables: &'a Tables<'a>) -> Result<Self> {
        let header = tables.of("caseid").first();
        let header = header.ok_or_else(|| {
            Error::in_file(path.display(), "has an empty caseid; save the case again")
        })?;
        let base_mva = header.positive("sbase", 100.0)?;
        let mut network = Assembly::new(name.to_owned(), base_mva);
        network.case.lost_data.clone_from(&tables.unread);
        Ok(Self { tables, header, network, base_mva, origins: Default::default() })
    }

    pub fn each(
        &mut self,
        table: &str,
        add: fn(&mut Self, &Record<'_>) -> Result<()>,
    ) -> Result<()> {
        self.tables
            .of(table)
            .iter()
            .try_for_each(|record| add(self, record).map(|()| self.credit(record)))
    }

    /// Notes that the rows added since the last call came from this record.
    pub fn credit(&mut self, record: &'a Record<'a>) {
        let Case { buses, generators, branches, dc_lines, .. } = &self.network.case;
        let counts = [buses.len(), generators.len(), branches.len(), dc_lines.len()];
        self.origins
            .iter_mut()
            .zip(counts)
            .for_each(|(origins, count)| origins.resize(count, record));
    }

    /// The number in a field that must name a bus of the file.
    pub fn bus_in(&self, record: &Record<'_>, field: &str) -> Result<u64> {
        match record.bus_number(field)? {
            number if self.network.has_bus(number) => Ok(number),
            _ => record.refuse(field, "give the number of a bus that is in the bus data"),
        }
    }

    /// A bus's stored voltage, or 1 p.u. if it has none.
    pub fn stored_vm_pu(&self, bus: u64) -> f64 {
        Some(self.network.bus(bus).vm_pu).filter(|&vm| vm > 0.0).unwrap_or(1.0)
    }

    /// The set point at `bus` for a device that holds the bus in the field `remote` at `vm_pu`.
    /// It keeps the stored difference between the two, so a solved case stays solved.
    pub fn local_set_point_pu(
        &mut self,
        record: &Record<'_>,
        bus: u64,
        remote: &str,
        vm_pu: f64,
    ) -> Result<f64> {
        let remote = record.bus_number(remote)?;
        // PSS/E regulates another bus only if that is of type 1 or 2.
        let can_be_held = self.network.has_bus(remote)
            && matches!(self.network.bus(remote).kind, BusKind::Pq | BusKind::Pv);
        if remote == bus || !can_be_held {
            return Ok(vm_pu);
        }
        let effect = "the device holds its own bus instead, as far from the set point as the \
            stored voltages are apart";
        self.network.note(Rank::Approximated, "remote voltage control from bus", bus, effect);
        Ok(vm_pu + (self.stored_vm_pu(bus) - self.stored_vm_pu(remote)))
    }

    pub fn finish(mut self) -> Result<Case> {
        self.note_what_is_left_out()?;
        self.note_repeated_records()?;
        let described = DESCRIPTIVE.into_iter().filter(|table| !self.tables.of(table).is_empty());
        self.network.case.unused_fields =
            described.map(|table| format!("{} data", layout::title(table))).collect();
        let case = self.network.finish();
        let Err(defect) = case.find_defect() else { return Ok(case) };
        let origin = match defect.part {
            Part::Whole => self.header,
            Part::Bus => self.origins[0][defect.row],
            Part::Generator | Part::Cost => self.origins[1][defect.row],
            Part::Branch => self.origins[2][defect.row],
            Part::DcLine => self.origins[3][defect.row],
        };
        Err(origin.error(defect.message))
    }

    fn note_what_is_left_out(&mut self) -> Result<()> {
        let (tables, network) = (self.tables, &mut self.network);
        if self.header.whole("ic", 0)? != 0 {
            let effect = "the file holds changes to another case, but is read as a whole one";
            network.note(Rank::Lost, "IC =", self.header.text("ic"), effect);
        }
        for device in tables.of("gne") {
            if device.in_service()? {
                network.note(
                    Rank::Lost,
                    "GNE device",
                    device.text("name"),
                    "its model is not in the file, so it is left out",
                );
            }
        }
        for (table, what) in
            [("subswd", "open substation switch"), ("subnode", "substation node out of service")]
        {
            for record in tables.of(table) {
                if !record.in_service()? {
                    let effect =
                        "ignored; each bus stays whole, and its equipment keeps its own status";
                    network.note(Rank::Lost, what, format!("'{}'", record.text("name")), effect);
                }
            }
        }
        for area in tables.of("area") {
            if area.bus_number("isw")? != 0 && tables.of("area").len() > 1 {
                let effect = "not enforced; the swing bus balances the island";
                network.note(
                    Rank::Minor,
                    "scheduled interchange of area",
                    area.text("iarea"),
                    effect,
                );
            }
        }
        Ok(())
    }

    /// PSS/E lets the later of two such records replace the earlier, but other writers mean both.
    fn note_repeated_records(&mut self) -> Result<()> {
        let identified = [
            ("load", "loadid"),
            ("fixshunt", "shntid"),
            ("generator", "machid"),
            ("acline", "ckt"),
            ("transformer", "ckt"),
        ];
        for (table, identifier) in identified {
            let mut seen = HashSet::new();
            for record in self.tables.of(table) {
                let mut buses = [0; 3];
                for (bus, field) in buses.iter_mut().zip(["ibus", "jbus", "kbus"]) {
                    *bus = record.bus_number(field)?;
                }
                buses.sort_unstable();
                if !seen.insert((buses, record.text(identifier))) {
                    let what = format!("repeated {} identifier at bus", layout::title(table));
                    let effect = "every record counts, where PSS/E would keep the last";
                    self.network.note(Rank::Approximated, &what, record.text("ibus"), effect);
                }
            }
        }
        Ok(())
    }
}
