//! Codex. Its hooks run only after a person has reviewed them in a dialog, so it is wired through `notify`.

mod command;
mod daemon;
mod rollout;
mod settings;
mod usage;

use std::path::PathBuf;

use super::grammar::{Arguments, Grammar};
use super::on_disk::Candidate;
use super::payload::{raw, short};
use super::usage::UsageFormat;
use super::{Footer, Goal, Workplace};
use super::{Invocation, Kind, Payload, Running, Wiring, inert, transcript};
use crate::state::activity::{Activity, Event, Report};
use crate::state::run_state::RunState;
use crate::system::environment::Variables;
use crate::system::host;

#[derive(Debug)]
pub struct Codex;

impl Kind for Codex {
    fn name(&self) -> &'static str {
        "codex"
    }

    fn profile(&self) -> &'static str {
        include_str!("profile.toml")
    }

    fn grammar(&self) -> &'static Grammar {
        &command::GRAMMAR
    }

    fn resumes_the_latest(&self) -> &'static [&'static str] {
        &["resume", "--last"]
    }

    fn restore(&self, arguments: &mut Arguments, state: &RunState, resumes: bool) -> Option<PathBuf> {
        command::restore(arguments, state, resumes);
        None
    }

    fn modes(&self) -> &'static [&'static str] {
        command::MODES
    }

    fn plan_command(&self) -> Option<&'static str> {
        Some("/plan")
    }

    fn goal_command(&self) -> Option<&'static str> {
        Some("/goal resume")
    }

    fn read_footer(&self, frame: &str, above: &str) -> Footer {
        let goals = [("Pursuinggoal", Goal::Pursued), ("(/goalresume)", Goal::Parked)];
        Footer {
            goal: goals.into_iter().find(|(sign, _)| frame.contains(sign)).map(|(_, goal)| goal),
            has_background: [frame, above].iter().any(|text| text.contains("running·/ps")),
            ..Footer::by_signs(frame, command::SIGNS_OF_MODES)
        }
    }

    fn settings_variables(&self) -> &'static [&'static str] {
        &["CODEX_HOME"]
    }

    fn account_variables(&self, all: &Variables) -> String {
        format!("OPENAI_* CODEX_API_KEY CODEX_ACCESS_TOKEN {}", settings::keys_of_providers(all).join(" "))
    }

    fn wire(&self, command: &Invocation) -> Wiring {
        settings::wire(command)
    }

    /// With no `-c` its turns would run in its shared daemon, unheard, and go on after a stop. Any value of this
    /// variable keeps them in its own process, and an empty one changes nothing else.
    fn variables_behind_a_wrapper(&self) -> &'static [(&'static str, &'static str)] {
        &[("CODEX_EXEC_SERVER_URL", "")]
    }

    /// `notify` is silent until a turn has ended.
    fn reports_its_start(&self) -> bool {
        false
    }

    fn hear(&self, payload: &Payload) -> Option<Report> {
        payload.notification.as_deref().filter(|&name| name == "agent-turn-complete")?;
        let home = host::variable("CODEX_HOME").map_or_else(|| host::home_or_root().join(".codex"), Into::into);
        let (sessions, thread) = (home.join("sessions"), short(&payload.thread_id));
        if thread.is_empty() || !sessions.is_dir() {
            return Some(Report::new(String::new(), Event::TurnEnded { delegates: false }));
        }
        // Its rollout says whether such a turn has ended well.
        (raw(&payload.last_message) != "null").then_some(())?;
        // A hidden thread that writes the title reports too, and so do subagents.
        let transcript = rollout::find(&sessions, &thread).filter(|found| rollout::is_a_conversation(found))?;
        Some(Report { transcript: Some(transcript), ..Report::new(thread, Event::TurnEnded { delegates: false }) })
    }

    fn listen(&self, running: &Running, hooks: Option<Activity>) -> Option<Activity> {
        rollout::listen(running).or(hooks)
    }

    fn conversations_on_disk(&self, running: &Running) -> Vec<Candidate> {
        daemon::conversations(running)
    }

    fn is_heard_in_its_transcript(&self) -> bool {
        true
    }

    /// `$name` loads the skill of that name, even after a backslash. `${name}` means the same to a shell.
    fn defuse(&self, text: &str, workplace: Option<&Workplace>) -> String {
        let skills = std::cell::LazyCell::new(|| workplace.and_then(skills_and_plugins));
        let may_load = |name: &str| {
            let is_its_folder = |path: &String| path.split('/').any(|folder| folder.eq_ignore_ascii_case(name));
            name.contains(':') || skills.as_ref().is_none_or(|paths| paths.iter().any(is_its_folder))
        };
        let is_in_a_name = |character: char| character.is_ascii_alphanumeric() || "_-:".contains(character);
        let mut parts = inert::without_picture_paths(text, workplace).split('$').map(str::to_owned).collect::<Vec<_>>();
        for part in parts.iter_mut().skip(1) {
            let length =
                part.split(|character| !is_in_a_name(character)).next().unwrap_or_default().trim_end_matches(':').len();
            if part[..length].contains(|letter: char| letter.is_ascii_lowercase()) && may_load(&part[..length]) {
                *part = format!("{{{}}}{}", &part[..length], &part[length..]);
            }
        }
        parts.join("$")
    }

    fn transcript_format(&self) -> transcript::Format {
        rollout::format
    }

    fn usage_format(&self) -> &'static UsageFormat {
        &usage::FORMAT
    }

    fn reports_its_plan(&self) -> bool {
        true
    }
}

/// The paths below the folders in which it looks for them. A skill has a folder of its name.
fn skills_and_plugins(workplace: &Workplace) -> Option<Vec<String>> {
    let cwd = workplace.folders.first()?.clone();
    let own = settings_folder(&Invocation { cwd, env: workplace.env.clone(), ..Invocation::default() });
    let home = crate::system::host::home_or_root();
    let above = workplace.folders.iter().flat_map(|folder| folder.ancestors()).chain([home.as_path()]);
    let of_projects = above.flat_map(|folder| [".agents/skills", ".codex/skills"].map(|skills| folder.join(skills)));
    let roots = [own.join("skills"), own.join("plugins"), "/etc/codex/skills".into()];
    super::workplace::paths_below(&Vec::from_iter(of_projects.chain(roots)))
}

fn settings_folder(command: &Invocation) -> PathBuf {
    command.settings_folder("CODEX_HOME", ".codex")
}
