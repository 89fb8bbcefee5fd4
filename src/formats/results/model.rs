//! A model as JSON, or as `.npz` with its coefficients in one matrix, a row for each piece.

use std::io::{self, Seek, Write};
use std::path::Path;

use crate::approximation::{Approximation, Model, Piece};
use crate::error::{Error, Result};
use crate::formats::io::npz::Archive;
use crate::formats::io::output::{extension, write_file};
use crate::formats::io::stored::{Stored, parse_stored_up_to};
use crate::formats::io::{npz, text};

const FORMAT: &str = "cbla-model";
/// A reader of version 1 would take the first piece for the whole approximation.
const PIECEWISE_VERSION: u64 = 2;

impl Model {
    /// Reads a `.json` or `.npz` model.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_bytes(path.as_ref(), &text::read_bytes(path.as_ref())?)
    }

    /// Reads a model from memory. `path` names it in messages.
    pub fn from_bytes(path: &Path, bytes: &[u8]) -> Result<Self> {
        let parse = |text: &str| parse_stored_up_to(path, text, FORMAT, PIECEWISE_VERSION);
        let model: Self = match Archive::parse(path, bytes)? {
            None => parse(&text::decode(path, bytes)?)?,
            Some(mut archive) => {
                let mut model: Self = parse(&archive.text("metadata")?.concat())?;
                let count: usize =
                    model.approximations.iter().map(Approximation::piece_count).sum();
                let width = model.features.len();
                let (slopes, intercepts) =
                    (archive.numbers("coefficients", width)?, archive.numbers("intercepts", 1)?);
                if slopes.len() != count * width
                    || intercepts.len() != count
                    || !slopes.iter().chain(&intercepts).all(|x| x.is_finite())
                {
                    return Err(archive
                        .error("its coefficients are not finite, or do not fit its metadata"));
                }
                let (mut row, plane) =
                    (0, |k: usize| (intercepts[k], slopes[k * width..][..width].to_vec()));
                for one in &mut model.approximations {
                    (one.intercept, one.coefficients) = plane(row);
                    for (k, piece) in (row + 1..).zip(&mut one.further_pieces) {
                        (piece.intercept, piece.coefficients) = plane(k);
                    }
                    row += one.piece_count();
                }
                model
            }
        };
        model.validate().map(|()| model).map_err(|error| Error::in_file(path.display(), error))
    }

    /// Writes a `.json` or `.npz` file.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        match extension(path, &["json", "npz"])? {
            "json" => write_file(path, |out| {
                serde_json::to_writer(&mut *out, &self.stored())
                    .map_err(io::Error::from)
                    .and_then(|()| writeln!(out))
            }),
            _ => write_file(path, |out| self.write_archive(out)),
        }
    }

    /// The contents of its `.npz` file.
    pub fn to_npz(&self) -> Vec<u8> {
        let mut out = io::Cursor::new(Vec::new());
        self.write_archive(&mut out).expect("writing to memory cannot fail");
        out.into_inner()
    }

    pub(crate) fn stored(&self) -> Stored<'_, Self> {
        let stored = Stored::new(FORMAT, self);
        if self.is_piecewise() { stored.with_version(PIECEWISE_VERSION) } else { stored }
    }

    /// A copy with no coefficients.
    #[doc(hidden)]
    pub fn outline(&self) -> Self {
        let bare_piece = |piece: &Piece| Piece { coefficients: Vec::new(), ..*piece };
        let bare = |one: &Approximation| Approximation {
            coefficients: Vec::new(),
            further_pieces: one.further_pieces.iter().map(bare_piece).collect(),
            quantity: one.quantity.clone(),
            loss: one.loss.clone(),
            ..*one
        };
        Self {
            approximations: self.approximations.iter().map(bare).collect(),
            case: self.case.clone(),
            region: self.region.clone(),
            at_optima: self.at_optima.clone(),
            loss: self.loss.clone(),
            features: self.features.clone(),
            feature_ranges: self.feature_ranges.clone(),
            ..*self
        }
    }

    fn write_archive(&self, out: impl Write + Seek) -> io::Result<()> {
        let (mut archive, all) = (npz::Writer::new(out), &self.approximations);
        archive.text("metadata", &[serde_json::to_string(&self.outline().stored())?])?;
        archive.text("features", &self.features)?;
        let by_piece = |label: fn(&Approximation) -> String| -> Vec<String> {
            all.iter().flat_map(|one| std::iter::repeat_n(label(one), one.piece_count())).collect()
        };
        archive.text("quantities", &by_piece(|one| one.quantity.clone()))?;
        archive.text("directions", &by_piece(|one| one.direction.to_string()))?;
        let (intercepts, slopes): (Vec<f64>, Vec<&[f64]>) =
            all.iter().flat_map(Approximation::pieces).unzip();
        archive
            .numbers("intercepts", &[intercepts.len()])?
            .write_all(&npz::bytes_of(&intercepts))?;
        let out = archive.numbers("coefficients", &[slopes.len(), self.features.len()])?;
        slopes.into_iter().try_for_each(|row| out.write_all(&npz::bytes_of(row)))?;
        archive.finish()
    }
}
