//! An agent's command for its next start: pointed at one conversation or at none, and with what the last run had.

use std::path::PathBuf;

use super::agent::Settings;
use super::command::CommandLine;
use super::profile::Profile;
use crate::agents::grammar::{Arguments, Grammar, is_in};
use crate::state::health::{Asked, Kept};
use crate::state::run_state::RunState;
use crate::text::hex_digest;

/// A command that runs the agent itself, taken apart.
pub struct Parsed {
    wrappers: Vec<String>,
    pub arguments: Arguments,
    /// The names of its profile's resume flags.
    resume_flags: String,
}

impl Parsed {
    fn resumes(&self) -> bool {
        self.arguments.has(&self.resume_flags)
    }

    pub fn into_command(self) -> CommandLine {
        CommandLine::Words([self.wrappers, self.arguments.words()].concat())
    }
}

impl Profile {
    pub fn parse(&self, command: &CommandLine) -> Option<Parsed> {
        let (wrappers, own) = self.split(command)?;
        let grammar = self.kind.map_or(&Grammar::UNKNOWN, |kind| kind.grammar());
        let arguments = Arguments::parse(&own, grammar, &self.resume_arguments);
        Some(Parsed { wrappers, arguments, resume_flags: self.resume_arguments.join(" ") })
    }

    /// The command with a new conversation in place of a resumed one, if it resumes one.
    pub fn without_resuming(&self, command: &CommandLine) -> Option<CommandLine> {
        let mut parsed = self.parse(command).filter(Parsed::resumes)?;
        parsed.arguments.replace(&parsed.resume_flags, &[]);
        Some(parsed.into_command())
    }

    /// The command of a copy that runs, as it brings that copy back: resuming, and without its first prompt.
    pub fn going_on_from(&self, command: &CommandLine) -> Option<CommandLine> {
        let (kind, mut parsed) = (self.kind?, self.parse(command)?);
        parsed.arguments.subcommand().is_none_or(|name| is_in(&parsed.resume_flags, name)).then_some(())?;
        parsed.arguments.take_prompt();
        let resuming = parsed.arguments.written(&parsed.resume_flags);
        if !matches!(&resuming[..], [flag, id] if Some(flag) == self.resume_by_id.as_ref() && !id.starts_with('-')) {
            parsed.arguments.replace(&parsed.resume_flags, kind.resumes_the_latest());
        }
        Some(parsed.into_command())
    }
}

impl Settings {
    /// `None` behind a wrapper.
    pub fn parsed_command(&self) -> Option<Parsed> {
        self.profile.as_ref()?.parse(self.command.as_ref()?)
    }

    /// Also as the last program of a script.
    pub fn is_one_shot(&self) -> bool {
        let Some((profile, command)) = self.profile.as_ref().zip(self.command.as_ref()) else { return false };
        profile.parse(&CommandLine::Words(command.last_program())).is_some_and(|parsed| parsed.arguments.is_one_shot())
    }

    /// A wrapper may resume a conversation, unseen by us.
    pub fn can_begin_anew(&self) -> bool {
        let is_wrapped = self.profile.is_some() && self.command.is_some() && self.parsed_command().is_none();
        !is_wrapped || self.fresh_command.is_some()
    }

    pub fn asks_for_a_rotation_in_vain(&self) -> bool {
        (self.rotate_after.is_some() || self.rotate_at.is_some()) && !self.can_begin_anew()
    }

    /// The argument that resumes a conversation, and its id. An id comes from the agent, and must not pass for a flag.
    fn arguments_to_resume(&self, id: &str) -> Option<[String; 2]> {
        let argument = self.profile.as_ref()?.resume_by_id.clone()?;
        id.starts_with(char::is_alphanumeric).then(|| [argument, id.to_owned()])
    }

    /// The command, with its resume flags replaced by those for this conversation.
    pub fn command_to_resume(&self, id: &str) -> Option<CommandLine> {
        let (mut parsed, [flag, id]) = (self.parsed_command().filter(Parsed::resumes)?, self.arguments_to_resume(id)?);
        parsed.arguments.replace(&parsed.resume_flags, &[&flag, &id]);
        Some(parsed.into_command())
    }

    /// Also gives the folder to start in, if that is not its own. A wrapper is left as it is.
    pub fn restored(&self, command: &CommandLine, kept: &Kept, by_id: bool) -> Option<(CommandLine, Option<PathBuf>)> {
        let profile = self.profile.as_ref()?;
        let (kind, mut parsed) = (profile.kind?, profile.parse(command)?);
        let (resumes, own_prompt) = (by_id && parsed.resumes(), self.parsed_command()?.arguments.take_prompt());
        // A `fresh_command` may have a prompt of its own, for each new conversation.
        if kept.has_had_its_prompt && parsed.arguments.clone().take_prompt() == own_prompt {
            parsed.arguments.take_prompt();
        }
        let takes_settings = parsed.arguments.subcommand().is_none_or(|name| is_in(&parsed.resume_flags, name));
        // With no flag for it, the agent keeps that choice by itself.
        let flags = parsed.arguments.grammar().model;
        let model = kept.run.model.as_ref().filter(|model| model.starts_with(char::is_alphanumeric));
        if let Some(model) = model.filter(|_| parsed.arguments.has(flags) && !kind.changes_its_model(&parsed.arguments))
        {
            parsed.arguments.replace(flags, &["--model", model]);
        }
        let worktree = kept.run.worktree.clone().filter(|it| self.cwd.as_ref().is_none_or(|cwd| !cwd.starts_with(it)));
        let folder = match takes_settings && !parsed.arguments.is_one_shot() {
            true => kind.restore(&mut parsed.arguments, &RunState { worktree, ..kept.run.clone() }, resumes),
            false => None,
        };
        Some((parsed.into_command(), folder))
    }

    pub fn asked(&self) -> Asked {
        let digest = |words: Vec<String>| hex_digest(words.join("\n"));
        let kind = self.profile.as_ref().map(|profile| profile.name.clone()).unwrap_or_default();
        let place = vec![kind, self.cwd.as_ref().map(|cwd| cwd.display().to_string()).unwrap_or_default()];
        match self.parsed_command().map(|parsed| parsed.arguments) {
            Some(mut arguments) => Asked {
                mode: digest(arguments.written(arguments.grammar().mode)),
                model: digest(arguments.written(arguments.grammar().model)),
                folder: digest([place, arguments.written(arguments.grammar().folder)].concat()),
                prompt: digest(arguments.take_prompt()),
            },
            None => {
                let whole = digest(self.command.iter().map(CommandLine::to_string).collect());
                Asked { mode: whole, folder: digest(place), ..Asked::default() }
            }
        }
    }

    /// What a person types to open a conversation of this agent's.
    pub fn command_to_open(&self, id: &str) -> Option<String> {
        let program = self.profile.as_ref()?.executables.first()?.clone();
        let command = shell_words::join([program].into_iter().chain(self.arguments_to_resume(id)?));
        let folder = self.cwd.as_ref().map(|cwd| shell_words::quote(&cwd.display().to_string()).into_owned());
        Some(format!("cd {} && {command}", folder.as_deref().unwrap_or("~")))
    }

    /// A digest of what decides the conversation: the kind of agent, its folder, and any that its command names.
    pub fn conversation_key(&self) -> String {
        let kind = self.profile.as_ref().and_then(|profile| profile.kind).map_or("", |kind| kind.name());
        let folder = self.cwd.as_ref().map(|cwd| cwd.display().to_string()).unwrap_or_default();
        let named = self.parsed_command().map(|parsed| parsed.arguments.values(&parsed.resume_flags).join(" "));
        hex_digest([kind, &folder, &named.unwrap_or_default()].join("\n"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::tests::agent;
    use crate::state::run_state::Dated;

    #[test]
    fn the_id_takes_the_place_of_the_resume_flags() {
        for (command, expected) in [
            ("nice claude --continue --model x", Some("nice claude --resume ID --model x")),
            ("claude --resume=old --fork-session", Some("claude --resume ID")),
            ("codex -a never resume --last --all", Some("codex -a never resume ID")),
            ("pi --model x -c", Some("pi --model x --session ID")),
            ("codex resume -m x old", Some("codex resume ID -m x")),
            ("codex --new-switch fork --last task", Some("codex --new-switch resume ID task")),
            ("claude -pc task", Some("claude -p --resume ID task")),
            ("claude --append-system-prompt --continue", None),
            ("codex -p resume", None),
            ("claude -- -c", None),
            ("claude", None),
            ("./wrapper --continue", None),
        ] {
            let resumed = agent(&format!("command = '{command}'")).command_to_resume("ID");
            assert_eq!(resumed.map(|command| command.to_string()).as_deref(), expected);
        }
        assert_eq!(agent("command = 'claude -c'").command_to_resume("--print"), None);
    }

    #[test]
    fn a_copy_that_runs_goes_on_with_its_flags_and_with_no_picker_fork_or_first_prompt() {
        for (command, expected) in [
            ("claude --model x 'do it'", "claude --continue --model x"),
            ("caffeinate -i claude --resume --verbose", "caffeinate -i claude --continue --verbose"),
            ("claude --resume old --fork-session", "claude --continue"),
            ("claude --session-id new", "claude --continue"),
            ("opencode --session ses_1 --prompt task", "opencode --session ses_1"),
            ("codex --yolo task", "codex resume --last --yolo"),
            ("codex resume --all", "codex resume --last"),
            ("gemini -y -i task", "gemini --resume latest -y"),
        ] {
            let agent = agent(&format!("command = {command:?}"));
            let going_on = agent.profile.as_ref().unwrap().going_on_from(agent.command.as_ref().unwrap());
            assert_eq!(going_on.unwrap().to_string(), expected);
        }
    }

    fn restored(command: &str, run: &RunState, resumes: bool) -> String {
        let agent = agent(&format!("command = {command:?}"));
        let line = if resumes { agent.command_to_resume("ID") } else { agent.fresh_command.clone() };
        let kept = Kept { run: run.clone(), has_had_its_prompt: true, ..Kept::default() };
        let (line, folder) = agent.restored(&line.unwrap(), &kept, resumes).unwrap();
        folder.map_or(line.to_string(), |folder| format!("cd {}; {line}", folder.display()))
    }

    #[test]
    fn the_first_prompt_is_left_out_and_no_value_with_it() {
        for (command, expected) in [
            ("claude -c --verbose 'do it' --model x", "claude --resume ID --verbose --model x"),
            (
                "claude --add-dir a b --unheard-of value -c -- --odd",
                "claude --add-dir a b --unheard-of value --resume ID",
            ),
            ("claude -c '- one - two'", "claude --resume ID"),
            ("claude -c -p task", "claude --resume ID -p task"),
            ("codex -mo3 resume old task -i shot.png", "codex -m o3 resume ID"),
            ("codex exec resume --last task", "codex exec resume ID task"),
            ("pi -nt -c @notes.md first second", "pi -nt --session ID"),
            ("gemini -r latest -i task -e one two", "gemini --resume ID -e one two"),
            ("opencode project -c --prompt=task", "opencode project --session ID"),
        ] {
            assert_eq!(restored(command, &RunState::default(), true), expected);
        }
    }

    #[test]
    fn its_mode_and_its_worktree_take_the_place_of_the_flags_for_them() {
        let run = RunState {
            mode: Some(Dated::new("plan".to_owned())),
            permissions: Some(["read-only", "on-request"].map(str::to_owned)),
            worktree: Some("/trees/oak".into()),
            ..RunState::default()
        };
        let plan = "--permission-mode plan";
        for (command, resumes, expected) in [
            ("claude --permission-mode=auto -w -c", true, format!("claude {plan} --resume ID")),
            ("claude -w -c", false, format!("claude {plan} '--worktree=oak'")),
            (
                "claude --dangerously-skip-permissions -c",
                true,
                format!("claude {plan} --allow-dangerously-skip-permissions --resume ID"),
            ),
            (
                "codex --yolo resume --last --worktree",
                true,
                "codex --sandbox read-only --ask-for-approval on-request resume ID --cd /trees/oak".to_owned(),
            ),
            ("gemini -y -w -r", true, "cd /trees/oak; gemini --approval-mode plan --resume ID".to_owned()),
            ("opencode --agent build -c", true, "opencode --agent plan --session ID".to_owned()),
        ] {
            assert_eq!(restored(command, &run, resumes), expected);
        }
    }

    #[test]
    fn a_model_that_was_picked_replaces_only_a_flag_that_would_undo_that() {
        let run = RunState { model: Some("new".to_owned()), ..RunState::default() };
        for (command, expected) in [
            ("pi --provider p --model old -c", "pi --model new --session ID"),
            ("claude -c", "claude --resume ID"),
            ("claude --model opusplan -c", "claude --model opusplan --resume ID"),
        ] {
            assert_eq!(restored(command, &run, true), expected);
        }
    }

    #[test]
    fn a_prompt_becomes_no_options_value_when_the_resume_flag_goes() {
        let fresh = agent("command = 'claude --add-dir a b -w -c task'").fresh_command.clone().unwrap();
        assert_eq!(fresh.to_string(), "claude task --add-dir a b -w");
    }
}
