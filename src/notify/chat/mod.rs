//! The chat services, a file each.

mod discord;
mod lark;
mod ntfy;
mod slack;
mod telegram;

pub use self::discord::{LIMIT as DISCORD_LIMIT, send as discord};
pub use self::lark::{LIMIT as LARK_LIMIT, send as lark};
pub use self::ntfy::{LIMIT as NTFY_LIMIT, send as ntfy};
pub use self::slack::{LIMIT as SLACK_LIMIT, send as slack};
pub use self::telegram::{LIMIT as TELEGRAM_LIMIT, REPLY_LIMIT as TELEGRAM_REPLY_LIMIT, send as telegram};
use super::{Failure, http};
use crate::state::message::Message;

/// More would be a flood, and would run into every service's rate limit.
pub const MOST_PARTS: usize = 10;

/// One part of a message, on its way to one endpoint.
pub struct Post<'a> {
    pub message: &'a Message,
    pub text: &'a str,
    /// From 0.
    pub part: usize,
    pub is_last: bool,
    pub endpoint: Option<&'a str>,
    pub client: http::Client<'a>,
}

impl Post<'_> {
    /// The same on every attempt, and different for each part.
    pub fn id(&self) -> String {
        if self.part == 0 { self.message.id.clone() } else { format!("{}-{}", self.message.id, self.part) }
    }

    /// `PLACE` or `PLACE:THREAD`.
    fn place_and_thread(&self, what: &str) -> Result<(&str, Option<&str>), Failure> {
        let endpoint = self
            .endpoint
            .ok_or_else(|| Failure::Permanent(format!("no {what} is set, in the config or as the endpoint")))?;
        if endpoint.contains("://") {
            return Err(Failure::Permanent(format!(
                "its {what} is a link that does not hold one; give the {what} itself"
            )));
        }
        Ok(endpoint.split_once([':', '/']).map_or((endpoint, None), |(place, thread)| (place, Some(thread))))
    }
}
