//! The processes of an agent's open tool call: what they are called, and whether they work, sleep or just stand.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::config::command::base_name;
use crate::system::process::{self, Process, ProcessId, Table};
use crate::text;

/// In seconds. macOS rounds a start down to the second, and a hook may report a call just after its command started.
const START_SLACK: f64 = 2.0;
/// CPU time counts in steps of this size. A program that only wakes to poll, as `tail -f` does, seldom makes one.
const CPU_STEP: Duration = Duration::from_millis(250);
const MOST_NAMES: usize = 4;

/// They say nothing about a command that they have started.
const WRAPPERS: &[&str] =
    &["sh", "bash", "dash", "zsh", "fish", "ksh", "env", "bwrap", "sandbox-exec", "codex-linux-san"];
/// They come and go beside a command, and do none of its work. Claude Code keeps a Mac awake with `caffeinate`.
const BYSTANDERS: &[&str] = &["hb-ack", "caffeinate"];
/// Waits that end by themselves, or that were asked for: a program, and then the arguments that it must have.
/// `ssh` and `docker run` are left out, since they look the same while they ask for a password.
const MEANT_WAITS: &[&str] = &[
    "sleep",
    "gsleep",
    "timeout",
    "gtimeout",
    "inotifywait",
    "fswatch",
    "pidwait",
    "pwait",
    "wait4path",
    "tail --pid",
    "aws wait",
    "az wait",
    "docker wait",
    "podman wait",
    "gh run watch",
    "gh --watch",
    "helm --wait",
    "kubectl wait",
    "kubectl rollout status",
    "sbatch --wait",
    "srun",
    "watchchain wait",
    "watchchain --wait",
];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Command {
    /// As in "git, then vim". It has no arguments, which may hold secrets.
    pub name: String,
    /// Changes when one of the processes computes, reads or writes, and when one starts or ends.
    pub effort: u64,
    /// It waits on purpose, so standing still is no sign of trouble.
    pub sleeps: bool,
}

/// The processes below `agent` that have started since the wall time `began`, if there are any.
pub fn look(table: &Table, agent: ProcessId, began: f64) -> Option<Command> {
    let family = table.families(|process| process.id == agent, |_| false);
    let is_of_the_call = |process: &&Process| {
        process.id != agent && family.contains(&process.id) && process::started_at(&process.id) >= began - START_SLACK
    };
    let mut members: Vec<&Process> = table.0.iter().filter(is_of_the_call).collect();
    members.retain(|process| !BYSTANDERS.contains(&process.name.as_str()));
    members.sort_by_key(|process| (process.id.start, process.id.pid));
    (!members.is_empty()).then(|| Command {
        name: name(&members),
        effort: effort(&members),
        // One is enough: in `sleep 900 | tail`, the others wait for it.
        sleeps: members.iter().any(|process| is_meant_wait(&process::arguments(process.id.pid))),
    })
}

fn effort(members: &[&Process]) -> u64 {
    let counters = members.iter().flat_map(|process| {
        let usage = process::usage(process.id.pid);
        [process.id.pid.into(), process.id.start, usage.cpu.div_duration_f64(CPU_STEP) as u64, usage.bytes]
    });
    text::digest(counters.flat_map(u64::to_le_bytes).collect::<Vec<u8>>())
}

/// The longest line of descent, and of equal ones the oldest, which is the head of a pipeline.
fn name(members: &[&Process]) -> String {
    let line_up_from = |last: &&Process| {
        let parent = |child: &&Process| members.iter().copied().find(|process| process.id.pid == child.parent);
        let above = std::iter::successors(parent(last), parent).take(members.len()).map(program);
        std::iter::once(program(last)).chain(above.filter(|name| !WRAPPERS.contains(&name.as_str()))).collect()
    };
    let is_last = |process: &&&Process| !members.iter().any(|other| other.parent == process.id.pid);
    let mut names: Vec<String> =
        members.iter().rev().filter(is_last).map(line_up_from).max_by_key(Vec::len).unwrap_or_default();
    names.reverse();
    names.dedup();
    if names.len() > MOST_NAMES {
        names.drain(1..=names.len() - MOST_NAMES);
    }
    names.join(", then ")
}

fn program(process: &Process) -> String {
    match process.name.as_str() {
        // Recent versions of Node.js name their first thread, and Linux shows that name.
        "MainThread" | "node-MainThread" => "node".to_owned(),
        // A program that sets its own title, as npm does, puts its arguments there.
        title => text::visible(title.split([' ', ':']).next().unwrap_or_default()),
    }
}

fn is_meant_wait(seen: &[String]) -> bool {
    let is_interpreter = |word: &String| base_name(word).to_lowercase().starts_with("python");
    let Some((program, arguments)) = seen[usize::from(seen.first().is_some_and(is_interpreter))..].split_first() else {
        return false;
    };
    let has = |wanted: &str| arguments.iter().any(|word| word.split('=').next() == Some(wanted));
    let matches = |wait: &&str| {
        let mut words = wait.split(' ');
        words.next() == Some(base_name(program)) && words.all(has)
    };
    MEANT_WAITS.iter().any(matches) && !has("infinity") && !has("inf")
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::process::{Child, Stdio};

    use super::*;
    use crate::system::clock::{wait_for, wait_until, wall_now};

    const PATIENCE: Duration = Duration::from_secs(60);

    /// A shell that stands for the agent, with one command running below it.
    struct Call {
        agent: Child,
        id: ProcessId,
        began: f64,
        _folder: tempfile::TempDir,
    }

    impl Call {
        fn of(command: &str) -> Self {
            let (began, folder) = (wall_now(), tempfile::tempdir().unwrap());
            let mut shell = std::process::Command::new("sh");
            shell.args(["-c", &format!("{command}; exit")]).current_dir(folder.path());
            let agent = shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
            Self { id: process::find(agent.id()).unwrap().id, agent, began, _folder: folder }
        }

        fn look(&self) -> Option<Command> {
            look(&Table::read(), self.id, self.began)
        }

        fn once_named(&self, name: &str) -> Command {
            let found = wait_for(PATIENCE, || self.look().filter(|command| command.name == name));
            found.unwrap_or_else(|| panic!("{:?} is not {name}", self.look()))
        }

        /// The effort, once it has stood for longer than `tail -f` sleeps.
        fn settled_effort(&self) -> u64 {
            let stands = |effort: &u64| !wait_until(Duration::from_millis(1200), || self.moved_from(*effort));
            wait_for(PATIENCE, || self.look().map(|command| command.effort).filter(stands)).unwrap()
        }

        fn moved_from(&self, effort: u64) -> bool {
            self.look().is_some_and(|command| command.effort != effort)
        }
    }

    impl Drop for Call {
        fn drop(&mut self) {
            Table::read().family(self.id.pid).iter().for_each(|process| process.signal(libc::SIGKILL));
            self.agent.wait().unwrap();
        }
    }

    #[test]
    fn a_command_that_waits_for_an_editor_is_named_without_its_arguments_and_stands_still() {
        let commit = "GIT_EDITOR='tail -f /dev/null #' git -c user.name=secret -c user.email=a@b commit --allow-empty";
        let call = Call::of(&format!("git init -q . && {commit} | cat"));
        assert!(!call.once_named("git, then tail").sleeps);
        let effort = call.settled_effort();
        assert!(!wait_until(Duration::from_millis(2200), || call.moved_from(effort)));
    }

    #[test]
    fn computing_and_a_new_process_are_effort() {
        let computing = Call::of("awk 'BEGIN { while (1) {} }'");
        computing.once_named("awk");
        for _ in 0..2 {
            let effort = computing.look().unwrap().effort;
            assert!(wait_until(PATIENCE, || computing.moved_from(effort)));
        }
        drop(computing);
        let mut stepping = Call::of("head -n 1; cat");
        let effort = stepping.once_named("head").effort;
        writeln!(stepping.agent.stdin.as_mut().unwrap()).unwrap();
        assert_ne!(stepping.once_named("cat").effort, effort);
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_trickle_through_a_pipe_is_effort() {
        let mut call = Call::of("cat");
        call.once_named("cat");
        let effort = call.settled_effort();
        writeln!(call.agent.stdin.as_mut().unwrap()).unwrap();
        assert!(wait_until(PATIENCE, || call.moved_from(effort)));
    }

    #[test]
    fn a_sleep_in_a_pipeline_sleeps_and_what_began_before_the_call_is_no_part_of_it() {
        let call = Call::of("sleep 600 | cat");
        assert!(wait_until(PATIENCE, || call.look().is_some_and(|command| command.sleeps)));
        assert_eq!(look(&Table::read(), call.id, wall_now() + START_SLACK + 1.0), None);
        assert_eq!(look(&Table::read(), ProcessId { start: call.id.start - 1, ..call.id }, call.began), None);
    }

    #[test]
    fn a_meant_wait_is_known_by_its_program_and_arguments() {
        for (line, expected) in [
            ("/bin/sleep 900", true),
            ("sleep infinity", false),
            ("timeout 1h make", true),
            ("tail --pid=12 -f /dev/null", true),
            ("tail -f /dev/null", false),
            ("gh run watch 12", true),
            ("gh auth login", false),
            ("/usr/bin/python3 /usr/bin/aws ec2 wait instance-running", true),
            ("python3", false),
            ("vim sleep", false),
            ("", false),
        ] {
            assert_eq!(is_meant_wait(&shell_words::split(line).unwrap()), expected, "{line}");
        }
    }

    #[test]
    fn a_name_is_short_and_drops_shells_and_titles() {
        let titles = ["bash", "npm run s3cret", "sh", "MainThread", "make", "make", "git", "ssh: s3cret"];
        let process = |(pid, title): (u32, &str)| Process {
            id: ProcessId { pid, start: 0, boot: 0 },
            parent: pid - 1,
            name: title.to_owned(),
        };
        let line: Vec<Process> = (1..).zip(titles).map(process).collect();
        assert_eq!(name(&line.iter().collect::<Vec<_>>()), "npm, then make, then git, then ssh");
        assert_eq!(name(&[&line[0]]), "bash");
    }
}
