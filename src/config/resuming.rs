//! An agent's command with its resume flags dropped, or pointed at one conversation.

use super::agent::Settings;
use super::command::CommandLine;
use super::profile::Profile;
use crate::text::hex_digest;

/// A command that resumes, taken apart.
struct Resuming {
    /// Without the resume flags.
    words: Vec<String>,
    /// Where the first of them stood.
    at: usize,
    /// Their values, which name a conversation.
    named: Vec<String>,
}

impl Resuming {
    fn of(profile: &Profile, command: &CommandLine) -> Option<Self> {
        let (mut words, own) = profile.split(command)?;
        let (mut at, mut named, mut rest) = (None, Vec::new(), own.into_iter().peekable());
        while let Some(word) = rest.next() {
            let (flag, value) = word.split_once('=').map_or((word.as_str(), None), |(flag, value)| (flag, Some(value)));
            let Some(argument) = profile.resume_arguments.iter().find(|argument| argument.trim_end() == flag) else {
                words.push(word);
                continue;
            };
            at.get_or_insert(words.len());
            let takes_the_next = |next: &String| argument.ends_with(' ') && !next.starts_with('-');
            named.extend(value.map(str::to_owned).or_else(|| rest.next_if(takes_the_next)));
        }
        Some(Self { words, at: at?, named })
    }
}

impl Profile {
    /// The command with a new conversation in place of a resumed one, if it resumes one.
    pub fn without_resuming(&self, command: &CommandLine) -> Option<CommandLine> {
        Resuming::of(self, command).map(|resuming| CommandLine::Words(resuming.words))
    }
}

impl Settings {
    fn resuming(&self) -> Option<Resuming> {
        Resuming::of(self.profile.as_ref()?, self.command.as_ref()?)
    }

    /// The argument that resumes a conversation, and its id. An id comes from the agent, and must not pass for a flag.
    fn arguments_to_resume(&self, id: &str) -> Option<[String; 2]> {
        let argument = self.profile.as_ref()?.resume_by_id.clone()?;
        id.starts_with(char::is_alphanumeric).then(|| [argument, id.to_owned()])
    }

    /// The command, with its resume flags replaced by those for this conversation.
    pub fn command_to_resume(&self, id: &str) -> Option<CommandLine> {
        let Resuming { mut words, at, .. } = self.resuming()?;
        words.splice(at..at, self.arguments_to_resume(id)?);
        Some(CommandLine::Words(words))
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
        let named = self.resuming().map(|resuming| resuming.named).unwrap_or_default();
        hex_digest([kind, &folder, &named.join(" ")].join("\n"))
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
            ("claude", None),
            ("./wrapper --continue", None),
        ] {
            let resumed = agent(&format!("command = '{command}'")).command_to_resume("ID");
            assert_eq!(resumed.map(|command| command.to_string()).as_deref(), expected);
        }
        assert_eq!(agent("command = 'claude -c'").command_to_resume("--print"), None);
    }
}
