//! Processes that an agent may have started, but that serve others too, and so outlive its restart.

use crate::config::Agent;
use crate::config::command::{base_name, is_seen_as};
use crate::system::process::{self, Process};

/// Each is a program, and then the arguments that it must have.
const FOR_EVERY_AGENT: &[&str] = &[
    "watchchain run",
    "hb-gateway",
    "hb-cron",
    "hb-listen",
    "boot-triage",
    "tripwire-check",
    "notify-channels",
    "ssh-agent",
    "ssh: [mux]",
    "gpg-agent",
    "dirmngr",
    "keyboxd",
    "gnome-keyring-daemon",
    "git credential-cache--daemon",
    "git-credential-cache--daemon",
    "SCREEN",
    "zellij --server",
    "emacs --daemon",
];

pub fn is_shared(agent: &Agent, process: &Process) -> bool {
    (process.is_tmux() && process.parent <= 1)
        || process.name.starts_with("tmux: server")
        || is_helper(agent, &process::arguments(process.id.pid))
}

fn is_helper(agent: &Agent, seen: &[String]) -> bool {
    // An agent that is itself such a program must still end whole, behind whatever wrapper.
    let own = agent.command.as_ref().map(|command| command.last_program()).unwrap_or_default();
    let is_run_by = |helper: &str, words: &[String]| {
        let words = with_title_split(words);
        words.first().map(|program| program_name(program)) == helper.split(' ').next() && has_all(helper, &words)
    };
    let is_listed = |helper: &str, words: &[String]| {
        words.iter().any(|word| word == helper) || has_all(helper, &with_title_split(words))
    };
    FOR_EVERY_AGENT.iter().any(|helper| is_run_by(helper, seen) && !is_listed(helper, &own))
        || agent.shared_helpers.iter().any(|helper| is_listed(helper, seen) && !is_listed(helper, &own))
}

/// A program that sets its own title puts several words in the first argument.
fn with_title_split(words: &[String]) -> Vec<&str> {
    let Some((first, rest)) = words.split_first() else { return Vec::new() };
    let title = first.splitn(if first.starts_with('/') { 1 } else { usize::MAX }, ' ');
    title.chain(rest.iter().map(String::as_str)).collect()
}

/// The program, or the script that it runs, may stand with its folder.
fn has_all(helper: &str, words: &[&str]) -> bool {
    // A path in the entry must match whole, but macOS keeps nothing of the path by which Python was called.
    let is_program = |wanted: &str, name: &str| name == wanted || (name == "Python" && is_seen_as(wanted, name));
    let has =
        |wanted| words.contains(&wanted) || words.iter().take(2).any(|word| is_program(wanted, program_name(word)));
    !helper.trim().is_empty() && helper.split_whitespace().all(has)
}

fn program_name(word: &str) -> &str {
    base_name(word).trim_end_matches(".exe")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_helper_is_known_by_its_command_line_and_its_look_alikes_are_not() {
        let (plain, claude) = ("command = ['bot']", "command = ['claude']");
        for (keys, seen, expected) in [
            (plain, "'/opt/my tools/ssh-agent' -s", true),
            (plain, "man ssh-agent", false),
            (plain, "'ssh: /home/me/.ssh/control [mux]'", true),
            (plain, "ssh host", false),
            (plain, "watchchain --dir /state run", true),
            (plain, "watchchain log -f", false),
            (plain, "hb-ack -- make", false),
            (claude, "/lib/claude.exe daemon run --origin transient", true),
            (claude, "'claude bg-spare' --bg-spare /tmp/claim.sock", true),
            (claude, "git daemon", false),
            (claude, "claude -p daemon", false),
            (plain, "/lib/claude.exe daemon run --origin transient", true),
            (plain, "node /bin/codex app-server", true),
            (plain, "node app-server", false),
            ("command = ['codex']", "codex-x86_64 app-server", true),
            ("command = ['codex', 'app-server']", "/lib/codex app-server", false),
            ("command = 'nice hb-gateway; exit'", "hb-gateway", false),
            ("shared_helpers = ['ollama serve', '']", "/bin/ollama serve", true),
            ("shared_helpers = ['ollama serve', '']", "/bin/ollama run", false),
            ("shared_helpers = ['/srv/one/server']", "/srv/two/server", false),
            ("shared_helpers = ['python3 models.py']", "/Python.app/Contents/MacOS/Python models.py", true),
            ("shared_helpers = ['.venv/bin/python models.py']", "/Python.app/Contents/MacOS/Python models.py", true),
        ] {
            let agent = crate::config::tests::agent(keys);
            assert_eq!(is_helper(&agent, &shell_words::split(seen).unwrap()), expected, "{keys} / {seen}");
        }
    }
}
