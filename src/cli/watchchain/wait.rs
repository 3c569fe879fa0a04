//! What the commands that wait for an agent share: their pace, and their last word.

use std::io::{IsTerminal, Write};
use std::time::{Duration, Instant};

use serde_json::json;

use crate::cli::{Status, print_json};
use crate::config::Agent;
use crate::status::look::Look;
use crate::text::{self, duration};

const PAUSE: Duration = Duration::from_millis(300);

/// Says how it stands. A finding goes to stderr, with the way to answer a dialog.
pub fn conclude(look: &Look, agent: &Agent, finding: Option<&str>, json: bool) -> Status {
    let name = &agent.name;
    match finding {
        _ if json => print_json(&json!({
            "agent": name, "ok": finding.is_none(), "state": look.state, "reason": finding.unwrap_or(&look.reason), "dialog": look.question,
        })),
        Some(finding) => {
            let advice =
                look.question.as_ref().map(|question| format!("\n{}", question.advice(name))).unwrap_or_default();
            text::warn(format_args!("{name} is {}: {finding}{advice}", look.state));
        }
        None => {}
    }
    Status::finding_if(finding.is_some())
}

/// The pace and the deadline of a wait. A long one shows what it is for, on a terminal only.
pub struct Wait {
    began: Instant,
    limit: Duration,
    is_showing: bool,
}

impl Wait {
    pub fn up_to(limit: Duration) -> Self {
        Self { began: Instant::now(), limit, is_showing: false }
    }

    /// Pauses before the next look, unless the time is up.
    pub fn goes_on(&mut self, what: &str) -> bool {
        let waited = self.began.elapsed();
        if waited >= Duration::from_secs(1) && std::io::stderr().is_terminal() {
            let line = text::one_line(&format!("{} {what}", duration::show(Duration::from_secs(waited.as_secs()))));
            // With wrapping off, a narrow terminal cuts the line and the next one still replaces it.
            self.is_showing = write!(std::io::stderr(), "\r\x1b[K\x1b[?7l{line}\x1b[?7h").is_ok();
        }
        std::thread::sleep(PAUSE.min(self.limit.saturating_sub(waited)));
        waited < self.limit
    }

    pub fn ran_out(&self, reason: &str) -> String {
        format!("{} have passed; {reason}", duration::show(self.limit))
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        if self.is_showing {
            let _ = write!(std::io::stderr(), "\r\x1b[K");
        }
    }
}
