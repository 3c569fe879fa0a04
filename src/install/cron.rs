//! A marked block in the user's crontab. Every byte outside it is left alone.

use anyhow::{Result, bail, ensure};

use super::{Job, tool};
use crate::system::host;

const BEGIN: &str = "# BEGIN watchchain";
const END: &str = "# END watchchain";
/// cron refuses or cuts a longer command.
const LONGEST_COMMAND: usize = 990;

/// For cron, which ends a command at a bare `%` and folds backslashes in pairs, and then for sh.
fn quoted(word: &str) -> String {
    if !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/._-:".contains(&byte)) {
        return word.to_owned();
    }
    format!("'{}'", word.replace('\\', "\\\0").replace('\'', "'\\''").replace('\0', "''").replace('%', "\\%"))
}

pub fn block(jobs: &[Job]) -> Result<String> {
    let mut block = format!("{BEGIN}\n");
    for job in jobs {
        // Variables go on the line itself, where they cannot reach the user's other jobs.
        let env = job.env.iter().map(|(name, value)| format!("{name}={}", quoted(value)));
        let mut command = env.chain(job.argv.iter().map(|word| quoted(word))).collect::<Vec<_>>().join(" ");
        if job.every_minutes.is_none() {
            command += " --unless-running";
        }
        ensure!(
            command.len() <= LONGEST_COMMAND,
            "the line for {} has {} bytes, and cron takes {LONGEST_COMMAND}; install with a shorter PATH, as in `PATH=... watchchain install`",
            job.name,
            command.len()
        );
        let minute = job
            .every_minutes
            .filter(|&minutes| minutes > 1)
            .map_or_else(|| "*".to_owned(), |minutes| format!("*/{minutes}"));
        block += &format!("{minute} * * * * {command}\n");
    }
    Ok(format!("{block}{END}\n"))
}

pub fn is_available() -> bool {
    host::which("crontab", &host::search_path(), "/".as_ref()).is_some()
}

/// Any failure but "there is none" stops us: writing would wipe a table that we could not read.
fn current() -> Result<Vec<u8>> {
    let output = tool("crontab", &["-l"], b"")?;
    if output.succeeded() || output.stderr.contains("no crontab") || output.stderr.contains("No such file") {
        return Ok(output.stdout);
    }
    output.require("crontab -l").map(String::into_bytes)
}

pub fn is_loaded(name: &str) -> bool {
    let runs_it = |line: &str| !line.trim_start().starts_with('#') && line.contains(&format!("/{name}"));
    current().is_ok_and(|table| String::from_utf8_lossy(&table).lines().any(runs_it))
}

/// Whether the crontab changed.
pub fn replace_block(block: &str) -> Result<bool> {
    let before = current()?;
    let after = with_block(&before, block)?;
    if after != before {
        tool("crontab", &["-"], &after)?.require("crontab")?;
    }
    Ok(after != before)
}

fn with_block(table: &[u8], block: &str) -> Result<Vec<u8>> {
    let lines: Vec<&[u8]> = table.split_inclusive(|&byte| byte == b'\n').collect();
    let find = |mark: &str| lines.iter().position(|line| line.trim_ascii() == mark.as_bytes());
    let (above, below) = match (find(BEGIN), find(END)) {
        (Some(begin), Some(end)) if begin < end => (&lines[..begin], &lines[end + 1..]),
        // Before a last line that has no newline, so that none has to be added to it.
        (None, None) => lines.split_at(lines.len() - usize::from(table.last().is_some_and(|&last| last != b'\n'))),
        _ => bail!(
            "the crontab has only one of the lines `{BEGIN}` and `{END}`, or has them out of order; mend that with `crontab -e`"
        ),
    };
    Ok([above.concat(), block.as_bytes().to_vec(), below.concat()].concat())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn installing_twice_is_installing_once_and_uninstalling_restores_every_byte(table in prop::collection::vec(prop_oneof![Just(b'\n'), any::<u8>()], 0..60)) {
            let block = format!("{BEGIN}\n* * * * * x\n{END}\n");
            let installed = with_block(&table, &block).unwrap();
            prop_assert_eq!(&with_block(&installed, &block).unwrap(), &installed);
            prop_assert_eq!(with_block(&installed, "").unwrap(), table);
        }
    }

    #[test]
    fn half_a_block_is_refused_so_that_no_line_of_the_users_is_taken_for_ours() {
        assert!(with_block(format!("{BEGIN}\n* * * * * theirs\n").as_bytes(), "").is_err());
    }
}
