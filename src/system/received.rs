//! How many bytes a process has received over its open TCP connections. Neither system needs root for it.

use std::process::Command;
use std::time::Duration;

use crate::system::{child, open_files};

/// On Linux, only over those that have received something `within` that time. `None` if the system's tool for it is
/// missing, or fails.
pub fn by(pid: u32, within: Duration) -> Option<u64> {
    if cfg!(target_os = "linux") { by_ss(pid, within) } else { by_nettop(pid) }
}

fn output_of(program: &str, arguments: &[&str]) -> Option<String> {
    let output = child::run_capped(Command::new(program).args(arguments), b"", Duration::from_secs(3), 16 << 20);
    output.ok()?.require(program).ok()
}

/// /proc/PID/io leaves out what is read with `recv`.
fn by_ss(pid: u32, within: Duration) -> Option<u64> {
    let inode = |file: std::path::PathBuf| Some(file.to_str()?.strip_prefix("socket:[")?.strip_suffix(']')?.to_owned());
    let sockets: Vec<String> = open_files::of(pid).into_iter().filter_map(inode).collect();
    // A timer's PATH may lack the folder that it is in.
    let listing = ["ss", "/usr/sbin/ss"].iter().find_map(|program| output_of(program, &["-tine"]))?;
    let received = |connection: &str| {
        let field = |name: &str| connection.split_whitespace().find_map(|word| word.strip_prefix(name));
        field("ino:").filter(|inode| sockets.iter().any(|own| own == inode))?;
        // `ss` leaves out a field that is zero.
        let idle_for = Duration::from_millis(field("lastrcv:").and_then(|millis| millis.parse().ok()).unwrap_or(0));
        (idle_for < within).then_some(())?;
        // The system goes on receiving for a process that is frozen.
        let unread: u64 = connection.split_whitespace().nth(1)?.parse().ok()?;
        Some(field("bytes_received:")?.parse::<u64>().ok()?.saturating_sub(unread))
    };
    Some(listing.replace("\n\t", " ").lines().filter_map(received).sum())
}

fn by_nettop(pid: u32) -> Option<u64> {
    let arguments = ["-n", "-x", "-P", "-m", "tcp", "-L", "1", "-J", "bytes_in", "-p", &pid.to_string()];
    last_column(&output_of("/usr/bin/nettop", &arguments)?)
}

/// Of the one row below the heading. The columns before it vary with the release of macOS.
fn last_column(table: &str) -> Option<u64> {
    table.lines().nth(1)?.trim_end().trim_end_matches(',').rsplit(',').next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::net::TcpListener;

    use super::*;
    use crate::system::clock::wait_until;

    #[test]
    fn what_a_process_reads_is_counted_and_what_it_sends_or_leaves_unread_or_read_long_ago_is_not() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let script = format!("exec 3<>/dev/tcp/127.0.0.1/{port}; printf %9000s >&3; read -u 3; exec sleep 600");
        let mut reader = Command::new("bash").args(["-c", &script]).spawn().unwrap();
        let (mut connection, _) = listener.accept().unwrap();
        // The shell reads one line. Only Linux tells of the rest.
        let unread = if cfg!(target_os = "linux") { 2000 } else { 0 };
        connection.write_all(format!("{}\n{}", "x".repeat(4999), "x".repeat(unread)).as_bytes()).unwrap();
        let is_counted = wait_until(Duration::from_secs(30), || by(reader.id(), Duration::MAX) == Some(5000));
        let falls_idle = cfg!(not(target_os = "linux"))
            || wait_until(Duration::from_secs(30), || by(reader.id(), Duration::from_millis(200)) == Some(0));
        reader.kill().unwrap();
        reader.wait().unwrap();
        assert_eq!((is_counted, falls_idle), (true, true));
    }

    #[test]
    fn nettops_table_is_read_with_or_without_its_column_of_time() {
        let tables =
            [",bytes_in,\ncodex.71,5000,\n", "time,,bytes_in,\r\n09:15:02.1,codex.71,5000,\r\n", ",bytes_in,\n"];
        assert_eq!(tables.map(last_column), [Some(5000), Some(5000), None]);
    }
}
