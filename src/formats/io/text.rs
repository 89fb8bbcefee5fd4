//! Reading a file, and the one place where bytes become text.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::bufread::MultiGzDecoder;

use crate::error::{Error, Result};
use crate::limits;

pub(crate) const ZIP_MAGIC: &[u8] = b"PK\x03\x04";
const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

pub(crate) fn too_large(path: &Path) -> Error {
    let cause =
        format!("its contents are past the limit of {} GiB; split it", limits::FILE_BYTES >> 30);
    Error::in_file(path.display(), cause)
}

pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let failed =
        |error| Error::in_file(path.display(), format!("cannot be read: {error}; check the path"));
    let file = std::fs::File::open(path).map_err(failed)?;
    let size = file.metadata().map_err(failed)?.len();
    if size > limits::FILE_BYTES {
        return Err(too_large(path));
    }
    // A pipe or device does not know its size.
    let mut bytes = Vec::with_capacity(size as usize);
    file.take(limits::FILE_BYTES + 1).read_to_end(&mut bytes).map_err(failed)?;
    if bytes.len() as u64 > limits::FILE_BYTES { Err(too_large(path)) } else { Ok(bytes) }
}

/// The size that a gzip file states may be false, so its contents are counted before they are kept.
fn gunzip(path: &Path, bytes: &[u8]) -> Result<Vec<u8>> {
    let damaged =
        |error| Error::in_file(path.display(), format!("is damaged: {error}; download it again"));
    let contents = || MultiGzDecoder::new(bytes).take(limits::GUNZIPPED_BYTES + 1);
    let size = std::io::copy(&mut contents(), &mut std::io::sink()).map_err(damaged)?;
    if size > limits::GUNZIPPED_BYTES {
        let cause = format!(
            "it unpacks past the limit of {} MiB; unpack it yourself, or split it",
            limits::GUNZIPPED_BYTES >> 20
        );
        return Err(Error::in_file(path.display(), cause));
    }
    let mut unpacked = Vec::with_capacity(size as usize);
    contents().read_to_end(&mut unpacked).map_err(damaged).map(|_| unpacked)
}

/// Plain or gzipped. UTF-8 or UTF-16, with or without a byte-order mark, else Windows-1252. Lines end in `\n`.
pub(crate) fn decode(path: &Path, bytes: &[u8]) -> Result<String> {
    decode_with_doubt(path, bytes).map(|(text, _)| text)
}

/// [`decode`], with a warning if the code page had to be assumed.
pub(crate) fn decode_with_doubt(path: &Path, bytes: &[u8]) -> Result<(String, Option<String>)> {
    let unpacked = bytes.starts_with(GZIP_MAGIC).then(|| gunzip(path, bytes)).transpose()?;
    let bytes = unpacked.as_deref().unwrap_or(bytes);
    // Without a mark, UTF-16 shows as a zero in every other byte.
    let head = &bytes[..bytes.len().min(512)];
    let zeros =
        |first: usize| 4 * head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let (encoding, mark) =
        Encoding::for_bom(bytes).unwrap_or_else(|| match std::str::from_utf8(bytes) {
            _ if zeros(1) > head.len() => (UTF_16LE, 0),
            _ if zeros(0) > head.len() => (UTF_16BE, 0),
            Ok(_) => (UTF_8, 0),
            Err(_) => (WINDOWS_1252, 0),
        });
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]);
    let Some(text) = text.filter(|text| !text.contains('\0')) else {
        return Err(Error::in_file(
            path.display(),
            "is not text, or is damaged; save it again as UTF-8",
        ));
    };
    // Old editors end a file with Ctrl-Z, and tools that add a mark may add a second.
    let text = text.trim_end_matches('\x1a').trim_start_matches('\u{feff}');
    if text.trim().is_empty() {
        return Err(Error::in_file(path.display(), "is empty"));
    }
    let text = match text.contains('\r') {
        true => text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"),
        false => text.to_owned(),
    };
    let doubt = if encoding == WINDOWS_1252 { code_page_doubt(&text) } else { None };
    Ok((text, doubt))
}

/// Nothing in a file tells one legacy code page from another, so the reader is shown a word.
fn code_page_doubt(text: &str) -> Option<String> {
    let (line, cells) = (1..).zip(text.lines()).find(|(_, line)| !line.is_ascii())?;
    let mut words = cells.split(|c: char| c.is_ascii() && !c.is_ascii_alphanumeric());
    let word: String = words.find(|word| !word.is_ascii())?.chars().take(30).collect();
    Some(format!(
        "it is not UTF-8, so its encoding is taken for Windows-1252, in which line {line} has \
         '{word}'; if that is garbled, save the file as UTF-8"
    ))
}

/// Refuses a zip archive that unpacks to more than the file limit.
pub(crate) fn open_zip<'a>(
    path: &Path,
    bytes: &'a [u8],
) -> Result<zip::ZipArchive<std::io::Cursor<&'a [u8]>>> {
    let damaged =
        |error| Error::in_file(path.display(), format!("is damaged: {error}; save it again"));
    let archive = zip::ZipArchive::new(std::io::Cursor::new(bytes)).map_err(damaged)?;
    match archive.decompressed_size() {
        Some(size) if size > limits::FILE_BYTES.into() => Err(too_large(path)),
        _ => Ok(archive),
    }
}
