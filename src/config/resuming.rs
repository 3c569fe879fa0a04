//! An agent's command with its resume flags dropped, or pointed at one conversation.

use super::agent::Settings;
use super::command::CommandLine;
use super::profile::Profile;
use crate::agents::grammar::{Arguments, Grammar};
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
}

impl Settings {
    /// `None` behind a wrapper.
    pub fn parsed_command(&self) -> Option<Parsed> {
        self.profile.as_ref()?.parse(self.command.as_ref()?)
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
    use crate::config::tests::agent;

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
    fn a_prompt_becomes_no_options_value_when_the_resume_flag_goes() {
        let fresh = agent("command = 'claude --add-dir a b -w -c task'").fresh_command.clone().unwrap();
        assert_eq!(fresh.to_string(), "claude task --add-dir a b -w");
    }
}
