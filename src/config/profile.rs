//! Profiles: what an agent's screens look like and how it is wired, as data that users can extend.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use anyhow::{Result, anyhow};
use regex::Regex;

use super::command::{CommandLine, base_name};
use super::section::{Section, Source};
use super::wrappers;
use crate::agents::{KINDS, Kind};

/// Alternatives that are matched against text with all white space removed, so wrapping does not matter.
#[derive(Clone, Debug, Default)]
pub struct Patterns {
    sources: Vec<String>,
    compiled: OnceLock<Option<Regex>>,
}

impl Patterns {
    fn regex(&self) -> Option<&Regex> {
        let alternatives = || self.sources.iter().map(|source| format!("(?:{source})")).collect::<Vec<_>>().join("|");
        self.sources.first()?;
        self.compiled.get_or_init(|| Regex::new(&alternatives()).ok()).as_ref()
    }

    pub fn is_empty(&self) -> bool {
        self.sources.is_empty()
    }

    pub fn matches(&self, text: &str) -> bool {
        self.regex().is_some_and(|regex| regex.is_match(text))
    }

    /// All the text that matches.
    pub fn found(&self, text: &str) -> String {
        self.regex().into_iter().flat_map(|regex| regex.find_iter(text)).map(|found| found.as_str()).collect()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Profile {
    pub name: String,
    pub executables: Vec<String>,
    /// The kind of agent whose hooks it has.
    pub kind: Option<&'static dyn Kind>,
    /// The kind whose terminal it has: its screen, and its way with typed text.
    /// Unlike its hooks, that passes to a profile that extends it.
    pub terminal_of: Option<&'static dyn Kind>,
    /// A paste of several lines reaches it as one message.
    pub multiline: bool,
    /// What stands before the cursor in an empty prompt.
    pub prompts: Vec<String>,
    /// The prompt sits between two horizontal rules.
    pub boxed: bool,
    /// It shows no prompt during a turn, as a shell does.
    pub hides_its_prompt: bool,
    pub interrupt_key: String,
    /// What closes its `limit_menu`, if `interrupt_key` does not.
    pub limit_menu_key: Option<String>,
    /// Arguments that resume a conversation; one that ends in a space takes a value.
    pub(super) resume_arguments: Vec<String>,
    /// The argument that takes a conversation's id.
    pub(super) resume_by_id: Option<String>,
    /// Descendants with one of these in their command line are shared with others, and never killed.
    pub shared_helpers: Vec<String>,
    /// The beginnings of lines that start an entry of the conversation.
    pub markers: Vec<String>,
    pub placeholder: Patterns,
    pub pasted: Patterns,
    pub ignore: Patterns,
    pub finished: Patterns,
    pub interrupted: Patterns,
    pub scrolled: Patterns,
    pub other_view: Patterns,
    pub insert_mode: Patterns,
    pub reply: Patterns,
    pub busy: Patterns,
    pub busy_footer: Patterns,
    pub retrying: Patterns,
    pub progress: Patterns,
    pub tool: Patterns,
    pub compacting: Patterns,
    pub dialog: Patterns,
    pub limit_menu: Patterns,
    pub limit: Patterns,
    pub continues_by_itself: Patterns,
    pub logged_out: Patterns,
    pub api_down: Patterns,
    pub context_full: Patterns,
    pub refused: Patterns,
    pub no_model: Patterns,
    pub no_credit: Patterns,
    /// Any other error. Its words and its status say of what kind.
    pub failed: Patterns,
}

pub fn compile(pattern: &str) -> Result<Regex> {
    Regex::new(pattern).map_err(|error| {
        anyhow!("{pattern:?} is not a regular expression: {}", error.to_string().lines().last().unwrap_or_default())
    })
}

impl Profile {
    fn extend(&mut self, mut section: Section, check: bool) -> Result<()> {
        let kinds: Vec<_> =
            [("none", None)].into_iter().chain(KINDS.iter().map(|&kind| (kind.name(), Some(kind)))).collect();
        self.kind = section.choice("hooks", &kinds)?.unwrap_or(self.kind);
        self.terminal_of = self.kind.or(self.terminal_of);
        self.multiline = section.flag("multiline")?.unwrap_or(self.multiline);
        self.boxed = section.flag("boxed")?.unwrap_or(self.boxed);
        self.hides_its_prompt = section.flag("hides_its_prompt")?.unwrap_or(self.hides_its_prompt);
        // Still accepted, and now true of every agent.
        section.flag("errors_look_like_replies")?;
        self.interrupt_key = section.text("interrupt_key")?.unwrap_or(std::mem::take(&mut self.interrupt_key));
        self.limit_menu_key = section.text("limit_menu_key")?.or(self.limit_menu_key.take());
        self.resume_by_id = section.text("resume_by_id")?.or(self.resume_by_id.take());
        for (key, list) in [
            ("executables", &mut self.executables),
            ("prompt", &mut self.prompts),
            ("resume_arguments", &mut self.resume_arguments),
            ("shared_helpers", &mut self.shared_helpers),
            ("markers", &mut self.markers),
        ] {
            list.extend(section.list(key)?.unwrap_or_default());
        }
        for (key, patterns) in [
            ("placeholder", &mut self.placeholder),
            ("pasted", &mut self.pasted),
            ("ignore", &mut self.ignore),
            ("finished", &mut self.finished),
            ("interrupted", &mut self.interrupted),
            ("scrolled", &mut self.scrolled),
            ("other_view", &mut self.other_view),
            ("insert_mode", &mut self.insert_mode),
            ("reply", &mut self.reply),
            ("busy", &mut self.busy),
            ("busy_footer", &mut self.busy_footer),
            ("retrying", &mut self.retrying),
            ("progress", &mut self.progress),
            ("compacting", &mut self.compacting),
            ("tool", &mut self.tool),
            ("dialog", &mut self.dialog),
            ("limit_menu", &mut self.limit_menu),
            ("continues_by_itself", &mut self.continues_by_itself),
            ("limit", &mut self.limit),
            ("logged_out", &mut self.logged_out),
            ("api_down", &mut self.api_down),
            ("context_full", &mut self.context_full),
            ("refused", &mut self.refused),
            ("no_model", &mut self.no_model),
            ("no_credit", &mut self.no_credit),
            ("failed", &mut self.failed),
        ] {
            for written in section.list(key)?.unwrap_or_default() {
                let source = ["\\s+", "\\s*", "\\s?", "\\s", " +", " *", " ?", " "]
                    .iter()
                    .fold(written, |source, space| source.replace(space, ""));
                if check && compile(&source).map_err(|error| section.error(key, error))?.is_match("") {
                    return Err(section.error(key, "has a pattern that matches every screen"));
                }
                patterns.sources.push(source);
            }
        }
        section.finish()?;
        if self.prompts.is_empty() {
            return Err(section.error("prompt", "is missing: say what stands before the cursor in the empty prompt"));
        }
        Ok(())
    }

    pub fn is_built_in(&self) -> bool {
        KINDS.iter().any(|kind| kind.name() == self.name)
    }

    /// Whether `program` is the agent itself, or its package at any version, and not a wrapper around it.
    pub fn is_executable(&self, program: &str) -> bool {
        let package = program.rsplit_once('@').map(|(name, _)| name).filter(|name| !name.is_empty());
        self.executables.iter().any(|name| name == base_name(program) || name == package.unwrap_or(program))
    }

    /// The wrappers that only pass the command on, and the agent's own words. `None` if anything else runs it.
    pub fn split(&self, command: &CommandLine) -> Option<(Vec<String>, Vec<String>)> {
        let mut wrappers = command.simple_words()?;
        let own = wrappers.split_off(wrappers::program_index(&wrappers)?);
        self.is_executable(&own[0]).then_some((wrappers, own))
    }
}

#[derive(Default)]
pub struct Profiles(BTreeMap<String, Arc<Profile>>);

impl Profiles {
    pub(super) fn read(top: &mut Section) -> Result<Self> {
        let mut profiles = Self(BTreeMap::new());
        for kind in KINDS {
            profiles.add(&mut Source::new(Path::new("profile.toml"), kind.profile(), None).top()?, false)?;
        }
        profiles.add(top, true)?;
        Ok(profiles)
    }

    fn add(&mut self, top: &mut Section, check: bool) -> Result<()> {
        let read = |name: &str, mut section: Section| {
            let name = name.to_lowercase();
            let base = section.parsed("extends", |base| self.named(base))?.flatten();
            let mut profile = match (base, self.0.get(&name)) {
                // Its executable may be a wrapper that takes none of the base's arguments.
                (Some(base), _) => Profile { executables: Vec::new(), kind: None, ..Profile::clone(&base) },
                (None, Some(same)) => Profile::clone(same),
                (None, None) => Profile::default(),
            };
            profile.extend(section, check)?;
            self.0.insert(name.clone(), Arc::new(Profile { name, ..profile }));
            Ok(())
        };
        top.each("profiles", "profile", read).map(drop)
    }

    /// Those of an agent's own profile, and those of the others when their own program runs them.
    pub(super) fn shared_helpers(&self, own: Option<&Profile>) -> Vec<String> {
        let mut helpers = own.map(|profile| profile.shared_helpers.clone()).unwrap_or_default();
        for profile in self.0.values() {
            for program in &profile.executables {
                helpers.extend(profile.shared_helpers.iter().map(|helper| format!("{program} {helper}")));
            }
        }
        helpers
    }

    pub(super) fn named(&self, name: &str) -> Result<Option<Arc<Profile>>> {
        match name.trim().to_lowercase().as_str() {
            "plain" => Ok(None),
            known if self.0.contains_key(known) => Ok(self.0.get(known).cloned()),
            _ => {
                Err(anyhow!("{name:?} is not one of plain, {}", self.0.keys().cloned().collect::<Vec<_>>().join(", ")))
            }
        }
    }

    /// Looks into scripts too, whose screen is still the agent's.
    pub(super) fn guess(&self, command: &CommandLine) -> Option<Arc<Profile>> {
        let words = command.last_program();
        let program = &words[wrappers::program_index(&words)?];
        self.0.values().find(|profile| profile.is_executable(program)).cloned()
    }
}
