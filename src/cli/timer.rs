//! What the timer commands share: the last good config, the timeline, and their own pulse.

use std::io::IsTerminal;
use std::sync::OnceLock;

use anyhow::Result;

use super::Status;
use crate::config::{Config, Paths, last_good};
use crate::install::doctor;
use crate::notify::Courier;
use crate::state::timeline::Timeline;
use crate::state::{carried, store, unreadable, watchers};
use crate::text;

/// The ledger of the files that cannot be read.
const UNREADABLE: &str = "state";
const MOST_NAMED: usize = 3;

pub struct Timer {
    pub paths: Paths,
    pub config: Config,
    pub timeline: Timeline,
    config_problem: Option<String>,
    /// There is no config to work from, neither the file nor a copy.
    pub is_blind: bool,
    stores: bool,
    /// The job that this run is, once it has counted as the timer's.
    job: OnceLock<&'static str>,
}

impl Timer {
    /// Without `stores`, as for a dry run, nothing is written or sent.
    pub fn begin(paths: Paths, stores: bool) -> Result<Self> {
        if stores {
            watchers::refuse_root_in_a_users_watch(&paths.dir)?;
        }
        carried::take_on(&paths.dir);
        let loaded = last_good::load(&paths, stores)?;
        let config_problem = loaded.problem.map(|problem| format!("{problem:#}"));
        if let Some(problem) = &config_problem {
            text::warn(format_args!(
                "{problem}{}",
                if loaded.is_empty { "" } else { "; going on with the last good config" }
            ));
        }
        let timeline = Timeline::read(&paths.dir, !std::io::stderr().is_terminal());
        Ok(Self {
            paths,
            config: loaded.config,
            timeline,
            config_problem,
            is_blind: loaded.is_empty,
            stores,
            job: OnceLock::new(),
        })
    }

    pub fn courier(&self) -> Courier<'_> {
        Courier { paths: &self.paths, config: &self.config }
    }

    /// Notes that `command` ran as a timer. Whether the state folder can be written.
    pub fn record_run(&self, command: &'static str) -> Status {
        self.job.get_or_init(|| command);
        if cfg!(target_os = "macos") {
            crate::system::logs::trim(
                &crate::install::launchd::log_path(&crate::system::host::home_or_root(), command),
                1 << 20,
            );
        }
        let recorded = watchers::record(&self.paths.dir, command);
        self.track_storage(recorded.as_ref().err());
        Status::of(recorded.map(|()| Status::Fine))
    }

    pub fn track_storage(&self, failure: Option<&anyhow::Error>) {
        if failure.is_some() {
            Timeline::mark_unwritable(&self.paths.dir);
        }
        let problem = failure.map(|error| format!("watchchain cannot store its state: {error:#}.\nNo agent is restarted until it can, since restarts could not be counted. Free some space, or mend the folder."));
        let timeline = self.timeline.counting_unwritable_time();
        self.courier().track_one("storage", &timeline, problem, "watchchain can store its state again");
    }

    /// Searches only after a failure, and for as long as the alarm stands.
    fn track_unreadable(&self, has_failed: bool) {
        let courier = self.courier();
        let is_due = has_failed || store::has_failed_to_read() || courier.is_open(UNREADABLE);
        let mut files = if is_due { unreadable::find(&self.paths.dir) } else { Vec::new() };
        // The tripwire names an ack, and the alarm about storage names the folder itself.
        files.retain(|file| !file.path.ends_with("ack.json") && file.path != self.paths.dir.root());
        let problem = files.first().map(|first| {
            let mut lines = vec![format!("watchchain {}.", first.cause)];
            lines.extend(files.iter().take(MOST_NAMED).skip(1).map(|file| format!("It also {}.", file.cause)));
            lines.push(format!("Restarts and messages may wait until you mend that: {}", first.fix));
            lines.extend((files.len() > 1).then(|| format!("`watchchain doctor` lists all {}.", files.len())));
            lines.join("\n")
        });
        courier.track_one(UNREADABLE, &self.timeline, problem, "watchchain can read its state again");
    }

    pub fn finish(self, status: Status) -> Status {
        if self.stores {
            let consequence = if self.is_blind {
                "There is no earlier good one, so no agent is restarted."
            } else {
                "The watch goes on from the last good one."
            };
            let problem =
                self.config_problem.as_ref().map(|problem| format!("The config is broken: {problem}\n{consequence}"));
            self.courier().track_one("config", &self.timeline, problem, "The config is valid again");
            self.track_unreadable(status == Status::Trouble);
            // A failure here is the storage's, which is reported where it matters.
            let _ = self.timeline.save(&self.paths.dir);
        }
        // Last, so that the checks keep no real work waiting.
        if let Some(job) = self.job.get() {
            doctor::answer_request(&self.paths, job).unwrap_or_else(text::warn);
        }
        if self.config_problem.is_some() { Status::Trouble } else { status }
    }
}
