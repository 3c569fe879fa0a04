//! An ntfy topic for whoever has none. It is all the password there is.

use std::io::IsTerminal;

use anyhow::Result;

use crate::config::channel::{Channel, Transport};
use crate::system::host;
use crate::text::{self, qr};

pub fn make_up() -> Result<String> {
    Ok(format!("wc-{}", host::secret(16)?))
}

pub fn show(channel: &Channel) {
    let (Transport::Ntfy { base_url, .. }, Some(topic)) = (&channel.transport, &channel.endpoint) else { return };
    let link = format!("{}/{topic}", text::secrets::without_credentials(base_url));
    qr::draw(&link).filter(|_| std::io::stdout().is_terminal()).iter().for_each(text::say);
    text::say(format_args!(
        "Subscribe to {link} on your phone:\n\
         open that link, or give the ntfy app the topic {topic}.\n\
         Whoever knows the topic can read your alerts."
    ));
}
