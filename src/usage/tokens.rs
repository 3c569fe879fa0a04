//! Counting the tokens in what an agent's transcripts have gained since the last look.

use std::fs::{File, Metadata};
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use serde_json::Value;

use super::Meter;
use crate::agents::usage::{UsageEntry, UsageFormat};
use crate::state::usage::{CountedReply, Cursor, PlanShare, UsageLog, WEEK};
use crate::system::calendar::{Zone, parse_instant};
use crate::system::clock::epoch_secs;
use crate::text;

/// Of a transcript that is met for the first time, only so much of the end is read.
const FIRST_READ: u64 = 16 << 20;
/// A longer line holds pictures or a tool's output, and no count.
const LONGEST_LINE: u64 = 8 << 20;
/// A transcript that is not the conversation's own is let go after so long with no new line.
const IDLE_SECS: f64 = 3600.0;
/// Some file systems round their times down.
const SLACK_SECS: f64 = 5.0;
/// A fork has replayed its parent by then.
const REPLAY_SECS: f64 = 1.0;

#[derive(Default)]
struct News {
    replies: Vec<CountedReply>,
    /// The latest, with its time.
    plan: Option<(f64, Vec<PlanShare>)>,
}

fn written_at(file: &Metadata) -> f64 {
    file.modified().map_or(0.0, epoch_secs)
}

pub fn count(log: &mut UsageLog, format: &UsageFormat, meter: &Meter) {
    let own = meter.conversation.map(|(_, transcript)| transcript);
    if let Some((id, transcript)) = meter.conversation {
        if log.horizon == 0.0 {
            log.horizon = meter.counts_from.max(meter.now - WEEK.as_secs_f64());
            log.stored_at = log.horizon;
        }
        let is_new = |file: &Path| {
            !log.cursors.contains_key(&*file.to_string_lossy())
                && file.metadata().is_ok_and(|found| written_at(&found) >= log.stored_at - SLACK_SECS)
        };
        let mut files = (format.subagents)(id, transcript, &is_new);
        files.retain(|file| is_new(file));
        for file in files.iter().map(AsRef::as_ref).chain(own) {
            log.cursors.entry(Path::to_string_lossy(file).into_owned()).or_default();
        }
    }
    let mut news = News::default();
    log.cursors.retain(|path, cursor| {
        let Some(file) = Path::new(path).metadata().ok().filter(Metadata::is_file) else { return false };
        // What could not be read now is read at the next look.
        let is_read = read_on(Path::new(path), &file, cursor, format, &mut news).is_ok();
        !is_read || own == Some(Path::new(path)) || meter.now - written_at(&file) < IDLE_SECS
    });
    log.count(news.replies, meter.now);
    if let Some((_, shares)) = news.plan {
        log.plan.shares = shares;
    }
}

fn read_on(
    path: &Path,
    file: &Metadata,
    cursor: &mut Cursor,
    format: &UsageFormat,
    news: &mut News,
) -> std::io::Result<()> {
    if cursor.inode != file.ino() || cursor.offset > file.len() {
        *cursor = Cursor { inode: file.ino(), offset: file.len().saturating_sub(FIRST_READ), ..Cursor::default() };
    }
    if cursor.offset == file.len() {
        return Ok(());
    }
    let mut opened = File::open(path)?;
    opened.seek(SeekFrom::Start(cursor.offset))?;
    let (mut rest, mut line) = (BufReader::with_capacity(1 << 16, opened.take(file.len() - cursor.offset)), Vec::new());
    loop {
        line.clear();
        let length = rest.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line)? as u64;
        // The last line may be half written.
        if !line.ends_with(b"\n") && length < LONGEST_LINE {
            return Ok(());
        }
        cursor.offset += length;
        let line = std::str::from_utf8(&line).unwrap_or_default();
        if format.marks.iter().any(|mark| line.contains(mark)) {
            note(line, cursor, format, news);
        }
    }
}

/// A line that is cut or unknown is passed over.
fn note(line: &str, cursor: &mut Cursor, format: &UsageFormat, news: &mut News) -> Option<()> {
    let line: Value = serde_json::from_str(line).ok().or_else(|| without_surrogates(line))?;
    let at = parse_instant(line["timestamp"].as_str()?, &Zone::Machine).ok()?;
    for entry in (format.read)(&line) {
        match entry {
            UsageEntry::Reply { id, tokens } => {
                cursor.ignores_totals_until = f64::MAX;
                news.replies.push(CountedReply { id: text::digest(id), at, tokens });
            }
            UsageEntry::RunningTotal { total, tokens } if at > cursor.ignores_totals_until => {
                news.replies.push(CountedReply { id: text::digest(format!("{} {total}", cursor.inode)), at, tokens });
            }
            UsageEntry::ForkBegan => cursor.ignores_totals_until = cursor.ignores_totals_until.max(at + REPLAY_SECS),
            UsageEntry::Plan(shares) if !shares.is_empty() && news.plan.as_ref().is_none_or(|known| known.0 <= at) => {
                news.plan = Some((at, shares));
            }
            UsageEntry::RunningTotal { .. } | UsageEntry::Plan(_) => {}
        }
    }
    Some(())
}

/// JavaScript writes half of an emoji that it has cut in two, which is not valid here. The text does not matter.
fn without_surrogates(line: &str) -> Option<Value> {
    serde_json::from_str(&line.replace("\\ud", "\\u0")).ok()
}
