//! An ntfy topic for whoever has none. It is all the password there is.

use std::io::IsTerminal;

use anyhow::{Context, Result};

use crate::config::channel::{Channel, Transport};
use crate::text::{self, qr};

/// With none that could be taken for another, since it may be typed on a phone.
const LETTERS: &[u8; 32] = b"abcdefghijkmnpqrstuvwxyz23456789";

pub fn make_up() -> Result<String> {
    let mut bytes = [0; 16];
    aws_lc_rs::rand::fill(&mut bytes).ok().context("the system gives no random numbers")?;
    Ok(format!("wc-{}", String::from_iter(bytes.map(|byte| char::from(LETTERS[usize::from(byte) % LETTERS.len()])))))
}

pub fn show(channel: &Channel) {
    let (Transport::Ntfy { base_url, .. }, Some(topic)) = (&channel.transport, &channel.endpoint) else { return };
    // The server's URL may hold a password.
    let (scheme, rest) = base_url.split_once("://").unwrap_or_default();
    let link = format!("{scheme}://{}/{topic}", rest.rsplit('@').next().unwrap_or(rest));
    qr::draw(&link).filter(|_| std::io::stdout().is_terminal()).iter().for_each(text::say);
    text::say(format_args!(
        "Subscribe to {link} on your phone:\n\
         open that link, or give the ntfy app the topic {topic}.\n\
         Whoever knows the topic can read your alerts."
    ));
}
