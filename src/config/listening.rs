//! A channel's `listen`, and who may use it. Anything that is unclear is an error, so that nobody gets in by a mistake.

use anyhow::{Context, Result};

use super::Agent;
use super::section::Section;

#[derive(Clone, Debug, Default)]
pub struct Listening {
    /// Telegram's id of the channel's own chat. Zero for ntfy.
    pub chat: i64,
    pub owners: Vec<i64>,
    pub guests: Vec<i64>,
    /// The agent that a message goes to when nothing else decides.
    pub agent: Option<String>,
}

fn user_ids(section: &mut Section, key: &'static str) -> Result<Vec<i64>> {
    let id = |text: &String| {
        let id = text.trim().parse().ok().filter(|&id| id > 0);
        id.with_context(|| format!("{text:?} is not a user id such as 12345678; a name can pass to someone else"))
    };
    section
        .list(key)?
        .unwrap_or_default()
        .iter()
        .map(id)
        .collect::<Result<_>>()
        .map_err(|error| section.error(key, error))
}

impl Listening {
    pub(super) fn read(
        section: &mut Section,
        kind: &str,
        endpoint: Option<&str>,
        agents: &[Agent],
    ) -> Result<Option<Self>> {
        let listens = matches!(kind, "telegram" | "ntfy") && section.flag("listen")?.unwrap_or(false);
        if kind != "telegram" {
            return match endpoint {
                None if listens => Err(section.error("listen", "needs a topic")),
                _ => Ok(listens.then(Self::default)),
            };
        }
        let (mut owners, guests) = (user_ids(section, "owners")?, user_ids(section, "guests")?);
        let agent = section.parsed("agent", |name| super::channel::listener(name.trim(), agents))?;
        if !listens {
            return Ok(None);
        }
        let Some(chat) = endpoint.and_then(|endpoint| endpoint.split([':', '/']).next()?.parse::<i64>().ok()) else {
            return Err(
                section.error("listen", "needs a chat_id that is a number; `watchchain channel add --listen` finds it")
            );
        };
        if owners.is_empty() && chat < 0 {
            return Err(section
                .error("listen", "is for a group, so list the user ids that may command, as in owners = [12345678]"));
        }
        owners.extend(owners.is_empty().then_some(chat));
        if let Some(both) = guests.iter().find(|guest| owners.contains(guest)) {
            return Err(section.error("guests", format_args!("{both} is an owner too")));
        }
        Ok(Some(Self { chat, owners, guests, agent }))
    }
}
