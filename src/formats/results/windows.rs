//! The finished windows of a rolling horizon, one file each, so that a killed run resumes.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::commitment::{CommitSettings, Instance, SavedWindows, Schedule, roll};
use crate::control::Control;
use crate::error::{Error, Result, require};
use crate::formats::io::output::{check_output, write_text};
use crate::formats::io::stored::{Stored, parse_stored};
use crate::formats::io::text;

const FORMAT: &str = "cbla-window";

/// [`commit`](crate::commit()) through the windows of `settings.window_h`, saving each in `folder`.
/// A window that is already there, for the same instance and settings, is checked and not solved
/// again. The files stay.
pub fn commit_resumable(
    instance: &Instance,
    settings: &CommitSettings,
    folder: impl AsRef<Path>,
    control: &Control,
) -> Result<Schedule> {
    let folder = folder.as_ref();
    require!(
        settings.window_h.is_some(),
        "a checkpoint holds the windows of a rolling horizon; give --window too"
    );
    std::fs::create_dir_all(folder).map_err(|error| {
        Error::in_file(folder.display(), format!("cannot be made a folder: {error}"))
    })?;
    check_output(&path_of(folder, 0), &[])?;
    roll(instance, settings, Some(&Folder { folder, settings, control }), control)
}

/// Removes the saved windows, and the folder if nothing else is in it.
pub(crate) fn remove_windows(folder: &Path) {
    // What cannot be removed does no harm.
    (0..).map(|index| std::fs::remove_file(path_of(folder, index))).find(Result::is_err);
    _ = std::fs::remove_dir(folder);
}

pub(crate) fn parse_window(path: &Path, bytes: &[u8]) -> Result<SavedWindow<Schedule>> {
    parse_stored(path, &text::decode(path, bytes)?, FORMAT)
}

fn path_of(folder: &Path, index: usize) -> PathBuf {
    folder.join(format!("window-{:04}.json", index + 1))
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedWindow<S> {
    key: String,
    /// With its look-ahead.
    schedule: S,
}

struct Folder<'a> {
    folder: &'a Path,
    settings: &'a CommitSettings,
    control: &'a Control,
}

impl Folder<'_> {
    /// Whether a schedule has the method and the kinds of security that are asked for.
    fn suits(&self, schedule: &Schedule) -> bool {
        let security = &self.settings.security;
        schedule.method == self.settings.method.to_string()
            && schedule.outages.is_some() == security.outages.is_some()
            && schedule.errors.as_ref().and_then(|errors| errors.risk) == security.risk
    }
}

fn version_of(key: &str) -> Option<&str> {
    key.split_once(' ').map(|(version, _)| version)
}

impl SavedWindows for Folder<'_> {
    fn load(&self, index: usize, key: &str) -> Option<Schedule> {
        let path = Some(path_of(self.folder, index)).filter(|path| path.exists())?;
        let cause = match text::read_bytes(&path).and_then(|bytes| parse_window(&path, &bytes)) {
            Ok(saved) if saved.key == key => return Some(saved.schedule),
            // Like any other, it is then verified against the instance.
            Ok(saved)
                if version_of(&saved.key) != version_of(key) && self.suits(&saved.schedule) =>
            {
                self.control.warn(format!(
                    "{}: another version of cbla saved these windows, so not all their settings can be \
                     compared; if you have changed any, remove the folder",
                    self.folder.display()
                ));
                return Some(saved.schedule);
            }
            Ok(_) => format!(
                "{}: a saved window is for another instance or other settings",
                self.folder.display()
            ),
            Err(_) => format!("{}: is damaged", path.display()),
        };
        self.control.warn(format!("{cause}, and is solved again"));
        None
    }

    fn save(&self, index: usize, key: &str, schedule: &Schedule) -> Result<()> {
        let saved = SavedWindow { key: key.to_owned(), schedule };
        let text = serde_json::to_string(&Stored::new(FORMAT, &saved));
        write_text(&path_of(self.folder, index), &text.expect("a schedule has only text keys"))
    }
}
