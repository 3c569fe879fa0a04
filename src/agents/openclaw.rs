//! OpenClaw's gateway. It has no terminal and no hooks, so it is no `Kind`: it is watched through its URL and its bot.

use std::path::PathBuf;
use std::time::Duration;

use regex::Regex;
use serde_json::Value;

use super::read_settings;
use crate::system::host;

/// It lets a turn finish for up to 315 s.
pub const STOP_GRACE: Duration = Duration::from_secs(330);
/// Three such starts in five minutes turn its chats off for some minutes more.
pub const EXIT_OF_A_BAD_CONFIG: i32 = 78;
/// An update would else hand over to a detached copy.
pub const VARIABLES: [(&str, &str); 1] = [("OPENCLAW_NO_RESPAWN", "1")];
const USUAL_PORT: u16 = 18789;
const PORT_OF_DEV: u16 = 19001;

pub struct Gateway<'a> {
    arguments: Vec<String>,
    /// The variables that it gets on top of ours.
    env: &'a [(String, String)],
}

/// Its Telegram bot.
pub struct Bot {
    pub base_url: Option<String>,
    pub token: String,
}

impl<'a> Gateway<'a> {
    /// `words` begin with the program.
    pub fn run_by(words: &[String], env: &'a [(String, String)]) -> Option<Self> {
        let (program, arguments) = words.split_first()?;
        let is_openclaw = program.rsplit('/').next()?.split(['@', '.']).next() == Some("openclaw");
        (is_openclaw && arguments.iter().any(|word| word == "gateway"))
            .then(|| Self { arguments: arguments.to_vec(), env })
    }

    fn option(&self, name: &str) -> Option<&str> {
        let value_of = |(index, word): (usize, &'_ String)| match word.strip_prefix(name)? {
            "" => Some((index + 1, 0)),
            rest => rest.starts_with('=').then_some((index, name.len() + 1)),
        };
        let (index, skipped) = self.arguments.iter().enumerate().find_map(value_of)?;
        Some(&self.arguments.get(index)?[skipped..])
    }

    fn variable(&self, name: &str) -> Option<String> {
        let own = self.env.iter().rfind(|(known, _)| known == name).map(|(_, value)| value.clone());
        own.or_else(|| host::variable(name)).filter(|value| !value.is_empty())
    }

    /// After `gateway`, the flag means something else.
    fn is_dev(&self) -> bool {
        self.arguments.iter().take_while(|word| *word != "gateway").any(|word| word == "--dev")
    }

    pub fn config_file(&self) -> PathBuf {
        let path = |name| self.variable(name).map(PathBuf::from);
        let home = path("OPENCLAW_HOME").or(path("HOME")).unwrap_or_else(host::home_or_root);
        let profile = self.option("--profile").or(self.is_dev().then_some("dev")).filter(|name| *name != "default");
        let usual = || home.join(profile.map_or_else(|| ".openclaw".to_owned(), |name| format!(".openclaw-{name}")));
        path("OPENCLAW_CONFIG_PATH")
            .unwrap_or_else(|| path("OPENCLAW_STATE_DIR").unwrap_or_else(usual).join("openclaw.json"))
    }

    fn config(&self) -> Value {
        read_settings(&self.config_file()).and_then(|text| parse_json5(&text)).unwrap_or_default()
    }

    /// Unlike `/healthz`, this fails when one of its chats does.
    pub fn health_url(&self) -> String {
        let given = self.option("--port").map(str::to_owned).or_else(|| self.variable("OPENCLAW_GATEWAY_PORT"));
        let port = given
            .and_then(|port| port.parse().ok())
            .or_else(|| Some(self.config()["gateway"]["port"].as_f64()? as u16));
        format!("http://127.0.0.1:{}/readyz", port.unwrap_or(if self.is_dev() { PORT_OF_DEV } else { USUAL_PORT }))
    }

    /// If its config holds the token itself, and not a reference to it.
    pub fn bot(&self) -> Option<Bot> {
        let telegram = self.config()["channels"]["telegram"].take();
        let is_a_token = |token: &&str| token.split_once(':').is_some_and(|(id, _)| id.parse::<u64>().is_ok());
        let token = telegram["botToken"].as_str().filter(is_a_token).filter(|_| telegram["enabled"] != false)?;
        Some(Bot { base_url: telegram["apiRoot"].as_str().map(str::to_owned), token: token.to_owned() })
    }
}

/// After a crash loop it answers 200, and lists the chats that it has not started.
pub fn has_turned_chats_off(answer: &Value) -> bool {
    answer["suppressed"].as_array().is_some_and(|chats| !chats.is_empty())
}

/// As much of JSON5 as people write: comments, bare keys, single quotes and trailing commas.
fn parse_json5(text: &str) -> Option<Value> {
    let pieces = Regex::new(r#"(?s)"(?:[^"\\]|\\.)*"|'[^']*'|//[^\n]*|/\*.*?\*/|[\w$.+-]+|\S"#).ok()?;
    let is_a_comment = |piece: &&str| piece.starts_with("//") || piece.starts_with("/*");
    let pieces: Vec<&str> = pieces.find_iter(text).map(|found| found.as_str()).filter(|it| !is_a_comment(it)).collect();
    let in_json = |(index, piece): (usize, &&str)| match (*piece, pieces.get(index + 1).copied()) {
        (",", Some("}" | "]")) => String::new(),
        (_, next) if piece.starts_with('\'') || (next == Some(":") && !piece.starts_with('"')) => {
            Value::from(piece.trim_matches('\'')).to_string()
        }
        _ => (*piece).to_owned(),
    };
    serde_json::from_str(&pieces.iter().enumerate().map(in_json).collect::<String>()).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn its_port_comes_from_its_flag_its_variable_or_its_config_and_its_bot_from_its_config() {
        let home = tempfile::tempdir().unwrap();
        std::fs::create_dir(home.path().join(".openclaw-work")).unwrap();
        let config = "// The owner's own\n{ gateway: { port: 4100.0, /* it's odd */ },\n\
                      channels: { 'telegram': { botToken: '12:ab', \"apiRoot\": \"http://tg//\", allowFrom: [1,], } } }";
        std::fs::write(home.path().join(".openclaw-work/openclaw.json"), config).unwrap();
        let found = |line: &str, port: &str| {
            let env = [("OPENCLAW_HOME", home.path().to_str().unwrap()), ("OPENCLAW_GATEWAY_PORT", port)];
            let env = env.map(|(name, value)| (name.to_owned(), value.to_owned()));
            let gateway = Gateway::run_by(&shell_words::split(line).unwrap(), &env)?;
            Some((gateway.health_url()[17..].to_owned(), gateway.bot().map(|bot| bot.base_url.unwrap() + &bot.token)))
        };
        for (line, variable, port, has_a_bot) in [
            ("openclaw gateway", "", 18789, false),
            ("/opt/openclaw.mjs --dev gateway run", "", 19001, false),
            ("openclaw --profile work gateway", "", 4100, true),
            ("openclaw@latest --profile=work gateway", "4200", 4200, true),
            ("openclaw gateway --port 4300", "4200", 4300, false),
        ] {
            let bot = has_a_bot.then(|| "http://tg//12:ab".to_owned());
            assert_eq!(found(line, variable), Some((format!("{port}/readyz"), bot)), "{line}");
        }
        assert_eq!([found("openclaw tui", ""), found("my-openclaw gateway", "")], [None, None]);
    }
}
