//! Overriding two of Codex's settings with `-c`, with the user's settings files untouched.

use std::path::PathBuf;

use serde_json::json;

use crate::agents::grammar::Arguments;
use crate::agents::{HOOKS_ARE_OFF, Invocation, Wiring, read_settings};
use crate::system::environment::Variables;

/// The offer to update would wait for a person at each start.
const NO_UPDATE_PROMPT: &str = "check_for_update_on_startup=false";
const SYSTEM_SETTINGS: [&str; 2] = ["/etc/codex/config.toml", "/etc/codex/managed_config.toml"];

pub fn wire(command: &Invocation) -> Wiring {
    let unhooked = match &command.hb_ack {
        None => Some(HOOKS_ARE_OFF.to_owned()),
        Some(_) => own_notify(command).map(|place| format!("ours would replace the notify program in {place}")),
    };
    let hb_ack = command.hb_ack.as_ref().filter(|_| unhooked.is_none());
    let notify = hb_ack.map(|hb_ack| format!("notify={}", json!([hb_ack, "--hook", "--"])));
    let overrides = notify.into_iter().chain([NO_UPDATE_PROMPT.to_owned()]);
    // A `-c` after a subcommand can displace those before it, so ours stand beside the user's last.
    let mut words = command.words.clone();
    let at = words.iter().rposition(|word| word.starts_with("-c") || word.starts_with("--config")).unwrap_or(1);
    words.splice(at..at, overrides.flat_map(|setting| ["-c".to_owned(), setting]));
    let resumed = words.iter().skip_while(|word| *word != "resume").nth(1).filter(|word| !word.starts_with('-'));
    if resumed.is_some_and(|id| super::daemon::holds(id)) {
        words.splice(at..at, ["--remote", "unix://"].map(str::to_owned));
    }
    Wiring { words, unhooked, ..Wiring::default() }
}

/// The variables that its providers name as their `env_key`.
pub fn keys_of_providers(variables: &Variables) -> Vec<String> {
    let command = Invocation { env: variables.clone().into_iter().collect(), ..Invocation::default() };
    let text = read_settings(&super::settings_folder(&command).join("config.toml")).unwrap_or_default();
    let settings: toml::Table = text.parse().unwrap_or_default();
    let providers = settings.get("model_providers").and_then(toml::Value::as_table).into_iter().flatten();
    providers.filter_map(|(_, provider)| Some(provider.get("env_key")?.as_str()?.to_owned())).collect()
}

/// Where the user has set `notify`, in any layer that this command reads.
fn own_notify(command: &Invocation) -> Option<String> {
    let sets_it = |text: &str| {
        text.split_once('=')
            .is_some_and(|(key, _)| key.trim().trim_matches(['"', '\'']).rsplit('.').next() == Some("notify"))
    };
    let arguments = Arguments::parse(&command.words, &super::command::GRAMMAR, &[]);
    if arguments.values("-c --config").into_iter().any(sets_it) {
        return Some("its command".to_owned());
    }
    let home = super::settings_folder(command);
    let profiles = arguments.values("-p --profile").into_iter().map(|name| home.join(format!("{name}.config.toml")));
    let mut files = profiles.chain([home.join("config.toml")]).chain(SYSTEM_SETTINGS.map(PathBuf::from));
    let found = files.find(|file| read_settings(file).is_some_and(|text| text.lines().any(sets_it)));
    found.map(|file| file.display().to_string())
}
