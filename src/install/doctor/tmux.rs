//! The tmux that the agents run in.

use super::Doctor;
use crate::config::agent::Runner;
use crate::runner::tmux;
use crate::system::child;

impl Doctor<'_> {
    pub(super) fn tmux(&mut self) {
        if !self.config.agents.iter().any(|agent| agent.runner == Runner::Tmux) {
            return;
        }
        let install = if cfg!(target_os = "macos") {
            "brew install tmux && watchchain install"
        } else {
            "sudo apt install tmux && watchchain install"
        };
        let version = tmux::program(&self.path).and_then(|program| {
            child::run(std::process::Command::new(program).arg("-V"), b"", std::time::Duration::from_secs(10)).ok()
        });
        match version.map(|output| output.text().trim().to_owned()) {
            None => self.fail("tmux is not on the jobs' PATH, so agents run with no terminal", install),
            Some(version) if is_too_old(&version) => {
                self.fail(format!("{version} is older than 3.2"), install);
            }
            Some(version) => self.ok(version),
        }
    }
}

/// `tmux -V` prints "tmux 3.3a", or "tmux next-3.6" and the like for a build from source.
fn is_too_old(version: &str) -> bool {
    let mut numbers =
        version.split(|character: char| !character.is_ascii_digit()).filter_map(|digits| digits.parse::<u32>().ok());
    numbers.next().zip(numbers.next()).is_some_and(|found| found < (3, 2))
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
