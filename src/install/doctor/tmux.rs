//! The tmux that the agents run in: the program, each running server, and the lines of tmux.conf that do harm.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use super::{Doctor, Level};
use crate::config::Agent;
use crate::config::agent::Runner;
use crate::runner::tmux::{self, About, Server};
use crate::system::{child, files, host};

/// The commands that we give tmux, as we spell them. An alias of the same name takes their place.
const OUR_COMMANDS: &str = "capture-pane copy-mode display if kill-pane list-panes load-buffer new-session new-window \
    paste-buffer rename-session resize-window respawn-pane run-shell send-keys set set-hook";

impl Doctor<'_> {
    pub(super) fn tmux(&mut self) {
        let in_tmux = self.config.agents.iter().filter(|agent| agent.runner == Runner::Tmux);
        let by_socket: BTreeMap<_, &Agent> = in_tmux.map(|agent| (&agent.tmux_socket, agent)).collect();
        if by_socket.is_empty() {
            return;
        }
        let Some((program, version)) = self.tmux_program() else { return };
        for agent in by_socket.into_values() {
            let socket = agent.tmux_socket.as_ref().map(|socket| socket.display().to_string());
            let tmux = socket.map_or("tmux".to_owned(), |socket| shell_words::join(["tmux", "-S", &socket]));
            match Server::through(program.clone(), agent).about() {
                Ok(Some(about)) => self.tmux_server(&about, &version, &tmux),
                Ok(None) => {}
                Err(error) => self.fail(
                    format!("the tmux server cannot be used: {error:#}"),
                    &format!("{tmux} list-panes -a  # if tmux was upgraded, end the old server by its pid"),
                ),
            }
        }
        self.tmux_conf(&version);
    }

    /// With its version, if it will do.
    fn tmux_program(&mut self) -> Option<(PathBuf, String)> {
        let install = if cfg!(target_os = "macos") {
            "brew install tmux && watchchain install"
        } else {
            "sudo apt install tmux && watchchain install"
        };
        let found = tmux::program(&self.path).and_then(|program| {
            let output = child::run(Command::new(&program).arg("-V"), b"", Duration::from_secs(10)).ok()?;
            Some((program, output.text().trim().to_owned()))
        });
        match &found {
            None => self.fail("tmux is not on the jobs' PATH, so agents run with no terminal", install),
            Some((_, version)) if is_too_old(version) => self.fail(format!("{version} is older than 3.2"), install),
            Some((_, version)) => self.ok(version),
        }
        found.filter(|(_, version)| !is_too_old(version))
    }

    /// `tmux` is the command line that reaches this server.
    fn tmux_server(&mut self, server: &About, installed: &str, tmux: &str) {
        let anew = format!("{tmux} kill-server  # ends all its panes; the next tick starts the agents again");
        if release(&server.version) != release(installed) {
            let About { version, pid, .. } = server;
            self.fail(
                format!(
                    "{installed} is installed, but the running server (pid {pid}) is {version}, so attaching can fail"
                ),
                &anew,
            );
        }
        if server.exits_unattached {
            self.fail(
                "tmux has `exit-unattached on`, so the agents end when you detach",
                &format!("{tmux} set -s exit-unattached off  # and take that line out of tmux.conf"),
            );
        }
        if cfg!(target_os = "macos") && server.started_over_ssh {
            let text = "the tmux server was started over ssh, so its agents cannot reach their logins in the keychain";
            self.add(Level::Note, text, Some(&anew));
        }
    }

    /// The files are read and not tried: starting a server would run the user's plugins.
    fn tmux_conf(&mut self, version: &str) {
        for file in conf_files() {
            let Ok(Some((bytes, _))) = files::read(&file, 1 << 20) else { continue };
            for (number, line) in (1..).zip(String::from_utf8_lossy(&bytes).lines()) {
                if let Some((level, harm)) = harm_of(line, version) {
                    let file = file.display().to_string();
                    let fix = format!("$EDITOR {}  # take that line out", shell_words::quote(&file));
                    self.add(level, format!("{file}:{number}: `{}` {harm}", line.trim()), Some(&fix));
                }
            }
        }
    }
}

/// tmux's own, and the one beside each that oh-my-tmux reads.
fn conf_files() -> Vec<PathBuf> {
    let home = host::home_or_root();
    let config = host::variable("XDG_CONFIG_HOME").map_or_else(|| home.join(".config"), PathBuf::from);
    let own = [PathBuf::from("/etc/tmux.conf"), home.join(".tmux.conf"), config.join("tmux/tmux.conf")];
    own.into_iter().flat_map(|file| [file.clone(), file.with_extension("conf.local")]).collect()
}

fn harm_of(line: &str, version: &str) -> Option<(Level, String)> {
    let words =
        shell_words::split(line).ok().filter(|words| words.first().is_some_and(|verb| verb.starts_with("set")))?;
    let is_global = words.iter().any(|word| word.starts_with('-') && word.contains('g'));
    let crashes = release(version).is_some_and(|found| ((3, 3)..(3, 7)).contains(&found));
    match words[1..].iter().map(String::as_str).filter(|word| !word.starts_with('-')).collect::<Vec<_>>()[..] {
        ["window-size", "manual"] if is_global && crashes => {
            Some((Level::Fail, format!("crashes {version} when a window is made")))
        }
        ["exit-unattached", "on"] => {
            Some((Level::Note, "is turned off at each start, but ends the agents after a reload".to_owned()))
        }
        [option, alias] if option.starts_with("command-alias") => {
            let name = alias.split_once('=')?.0;
            let is_ours = OUR_COMMANDS.split(' ').any(|ours| ours == name);
            is_ours.then(|| (Level::Note, format!("changes `{name}` for watchchain too")))
        }
        _ => None,
    }
}

/// `tmux -V` prints "tmux 3.3a", or "tmux next-3.6" and the like for a build from source.
fn release(version: &str) -> Option<(u32, u32)> {
    let mut numbers =
        version.split(|character: char| !character.is_ascii_digit()).filter_map(|digits| digits.parse().ok());
    numbers.next().zip(numbers.next())
}

fn is_too_old(version: &str) -> bool {
    release(version).is_some_and(|found| found < (3, 2))
}

#[cfg(test)]
mod tests {
    #[test]
    fn tmux_versions_compare_by_number() {
        assert_eq!(
            ["tmux 2.9a", "tmux 3.1c", "tmux 3.2", "tmux next-3.10", "tmux master"].map(super::is_too_old),
            [true, true, false, false, false]
        );
    }
}
