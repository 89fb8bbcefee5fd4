//! A model as JSON, or as `.npz` with its coefficients in one matrix.

use std::io::{self, Seek, Write};
use std::path::Path;

use crate::approximation::{Approximation, Model};
use crate::error::{Error, Result};
use crate::formats::io::npz::Archive;
use crate::formats::io::output::{extension, write_file};
use crate::formats::io::stored::{Stored, parse_stored};
use crate::formats::io::{npz, text};

const FORMAT: &str = "cbla-model";

impl Model {
    /// Reads a `.json` or `.npz` model.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_bytes(path.as_ref(), &text::read_bytes(path.as_ref())?)
    }

    /// Reads a model from memory. `path` names it in messages.
    pub fn from_bytes(path: &Path, bytes: &[u8]) -> Result<Self> {
        let model: Self = match Archive::parse(path, bytes)? {
            None => parse_stored(path, &text::decode(path, bytes)?, FORMAT)?,
            Some(mut archive) => {
                let mut model: Self =
                    parse_stored(path, &archive.text("metadata")?.concat(), FORMAT)?;
                let (count, width) = (model.approximations.len(), model.features.len());
                let (slopes, intercepts) =
                    (archive.numbers("coefficients", width)?, archive.numbers("intercepts", 1)?);
                if slopes.len() != count * width
                    || intercepts.len() != count
                    || !slopes.iter().chain(&intercepts).all(|x| x.is_finite())
                {
                    return Err(archive
                        .error("its coefficients are not finite, or do not fit its metadata"));
                }
                for (k, one) in model.approximations.iter_mut().enumerate() {
                    (one.intercept, one.coefficients) =
                        (intercepts[k], slopes[k * width..][..width].to_vec());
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
        Stored::new(FORMAT, self)
    }

    /// A copy with no coefficients.
    #[doc(hidden)]
    pub fn outline(&self) -> Self {
        let bare = |one: &Approximation| Approximation {
            coefficients: Vec::new(),
            quantity: one.quantity.clone(),
            loss: one.loss.clone(),
            ..*one
        };
        Self {
            approximations: self.approximations.iter().map(bare).collect(),
            case: self.case.clone(),
            region: self.region.clone(),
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
        archive
            .text("quantities", &all.iter().map(|one| one.quantity.clone()).collect::<Vec<_>>())?;
        archive.text(
            "directions",
            &all.iter().map(|one| one.direction.to_string()).collect::<Vec<_>>(),
        )?;
        archive
            .numbers("intercepts", &[all.len()])?
            .write_all(&npz::bytes_of(all.iter().map(|one| &one.intercept)))?;
        let out = archive.numbers("coefficients", &[all.len(), self.features.len()])?;
        all.iter().try_for_each(|one| out.write_all(&npz::bytes_of(&one.coefficients)))?;
        archive.finish()
    }
}
