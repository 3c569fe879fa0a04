//! Logs that another process appends to: kept bounded, with the older part in `<log>.1`.

use std::fs::{self, File, OpenOptions};
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::files::{self, Durability};

fn older(path: &Path) -> PathBuf {
    let mut older = path.as_os_str().to_owned();
    older.push(".1");
    older.into()
}

/// The last `limit` bytes of a file, or nothing if it cannot be read.
pub fn end_of(path: &Path, limit: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    let _ = File::open(path).and_then(|mut file| {
        file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(limit)))?;
        // What is appended while we read counts too, but an endless writer must not hold us.
        file.take(limit * 2).read_to_end(&mut bytes)
    });
    bytes.drain(..bytes.len().saturating_sub(limit as usize));
    bytes
}

/// The last `limit` bytes that were written, even if the log has just been trimmed.
pub fn tail(path: &Path, limit: u64) -> Vec<u8> {
    let newer = end_of(path, limit);
    [end_of(&older(path), limit - newer.len() as u64), newer].concat()
}

pub fn trim(path: &Path, limit: u64) {
    if fs::metadata(path).is_ok_and(|metadata| metadata.len() > limit) {
        // What is written between the read and the cut is lost, so the slow write comes after both.
        let kept = end_of(path, limit);
        let _ = OpenOptions::new().write(true).open(path).and_then(|file| file.set_len(0));
        let _ = files::replace(&older(path), &kept, Durability::Cached);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tail_reaches_across_a_trim() {
        let folder = tempfile::tempdir().unwrap();
        let log = folder.path().join("log");
        fs::write(&log, "0123456789").unwrap();
        trim(&log, 6);
        assert_eq!((fs::read(&log).unwrap(), tail(&log, 100)), (Vec::new(), b"456789".to_vec()));
        fs::write(&log, "abc").unwrap();
        assert_eq!([tail(&log, 5), tail(&log, 2)], [b"89abc".to_vec(), b"bc".to_vec()]);
    }
}
