//! `watchchain demo`: the real commands and a sample agent, in a scratch folder.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::cli::Status;
use crate::cli::table::{Colour, paint, show};
use crate::config::Paths;
use crate::state::StateDir;
use crate::system::child::{self, Output};
use crate::system::clock::wait_for;
use crate::system::exit::Exit;
use crate::system::signals;
use crate::text;

const DEADLINE: Duration = Duration::from_secs(25);
const CONFIG: &str = r#"
[agents.sample]
command = "while [ ! -e hang ]; do hb-ack; sleep 0.2; done; rm hang; exec sleep 60"
runner = "process"
cwd = "."
timeout = "3s"
stop_grace = "2s"
restart_at_once = false

[channels.chat]
type = "command"
command = '''printf 'to %s: %s' "$HB_ENDPOINT" "$(cat)" >> "$HB_DIR/../chat"'''

[alerts]
to = []
"#;

struct Demo<'a> {
    folder: &'a Path,
    paths: Paths,
    began: Instant,
}

pub fn run() -> Result<Status> {
    let folder =
        tempfile::Builder::new().prefix("watchchain-demo-").tempdir().context("cannot make a scratch folder")?;
    let paths = Paths {
        config: folder.path().join("config.toml"),
        config_required: true,
        dir: StateDir::new(folder.path().join("state")),
    };
    fs::write(&paths.config, CONFIG)?;
    signals::catch_stop();
    let demo = Demo { folder: folder.path(), paths, began: Instant::now() };
    let outcome = demo.play();
    demo.command("watchchain", &["stop", "sample"])?.require("watchchain stop")?;
    folder.close()?;
    match &outcome {
        Ok(()) => show(
            "\nThe hang was caught, and the sender was answered and told. Now a real agent:\n  watchchain add main -- claude --continue\n  watchchain install",
        ),
        Err(error) => text::warn(format_args!("the demo failed: {error:#}")),
    }
    Ok(Status::finding_if(outcome.is_err()))
}

impl Demo<'_> {
    fn play(&self) -> Result<()> {
        show("A sample agent beats five times a second, and counts as hung after 3s of silence.\n");
        self.tick_until("start")?;
        self.until("the first beat", || self.is_well())?;
        self.tell("sample", &format!("is beating, as process {}", self.status()?["pid"]));

        fs::write(self.folder.join("hang"), "")?;
        self.until("the hang", || !self.folder.join("hang").exists())?;
        self.tell("sample", &format!("hangs, while process {} lives on", self.status()?["pid"]));
        self.tick_until("restart")?;

        let gate = self.command("degraded-flag", &["gate", "sample", "--channel", "chat", "--endpoint", "42"])?;
        ensure!(gate.exit == Exit::Code(1), "the gate let a message through before the agent was known to be back");
        self.tell(
            "degraded-flag",
            &format!("a message arrives from chat/42, and is answered: \"{}\"", gate.text().trim()),
        );
        self.until("the recovery", || self.is_well())?;
        self.tell(
            "boot-triage",
            &format!("sees a fresh beat from process {}, and clears the flag", self.status()?["pid"]),
        );

        self.command("notify-channels", &[])?.require("notify-channels")?;
        self.tell("notify-channels", &fs::read_to_string(self.folder.join("chat")).context("the sender was not told")?);
        Ok(())
    }

    fn tell(&self, who: &str, what: &str) {
        show(format_args!(
            "{}  {} {what}",
            paint(&format!("{:4.1}s", self.began.elapsed().as_secs_f64()), Colour::Faint),
            paint(&format!("{who:16}"), Colour::Green)
        ));
    }

    fn command(&self, name: &str, arguments: &[&str]) -> Result<Output> {
        child::run(
            self.paths.sibling(name)?.args(arguments).env_remove("HEARTBEAT_INTERVAL").env_remove("HEARTBEAT_TIMEOUT"),
            b"",
            DEADLINE,
        )
    }

    fn first_agent(output: &Output) -> Result<Value> {
        Ok(serde_json::from_slice::<Value>(&output.stdout).with_context(|| output.stderr.clone())?["agents"][0].take())
    }

    fn tick(&self) -> Result<Value> {
        Self::first_agent(&self.command("boot-triage", &["--json"])?)
    }

    fn status(&self) -> Result<Value> {
        Self::first_agent(&self.command("watchchain", &["status", "--json"])?)
    }

    fn is_well(&self) -> bool {
        self.tick().is_ok()
            && self.command("degraded-flag", &["status", "sample"]).is_ok_and(|status| status.succeeded())
    }

    fn until(&self, what: &str, mut condition: impl FnMut() -> bool) -> Result<()> {
        let reached = wait_for(DEADLINE.saturating_sub(self.began.elapsed()), || {
            if signals::stop_asked() { Some(false) } else { condition().then_some(true) }
        });
        ensure!(reached.with_context(|| format!("{what} did not come"))?, "it was interrupted");
        Ok(())
    }

    fn tick_until(&self, action: &str) -> Result<()> {
        let mut last = Ok(Value::Null);
        self.until(&format!("the {action}"), || {
            last = self.tick();
            last.as_ref().map_or(true, |report| report["action"] == action)
        })?;
        self.tell("boot-triage", &format!("{action}: {}", last?["reason"].as_str().unwrap_or_default()));
        Ok(())
    }
}
