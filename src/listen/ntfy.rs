//! The topic to which the buttons of an ntfy alert post. Only a button's own secret means anything there.

use std::io::{BufRead, BufReader, Read};
use std::time::Duration;

use serde_json::Value;
use subtle::ConstantTimeEq;

use super::{Listener, Setback};
use crate::config::channel::Channel;
use crate::notify::buttons::answers_topic;
use crate::notify::{Failure, http};
use crate::state::buttons;
use crate::state::chats::{self, Address, Order};
use crate::system::clock::wall_now;

const BUTTONS_LAST_SECS: f64 = 2.0 * 86_400.0;
const BETWEEN_LOOKS: Duration = Duration::from_millis(500);
/// Within the server's own keepalive, so a connection that has died in silence is soon made anew.
const LONGEST_READ: Duration = Duration::from_secs(45);
const LONGEST_EVENT: u64 = 32 << 10;

/// It asks the server nothing while no button is out.
pub fn read(listener: &Listener, channel: &Channel, base_url: &str, token: Option<&str>) -> Result<(), Setback> {
    let oldest = || {
        let made = buttons::peek(&listener.paths.dir, listener.channel).offers.into_iter().map(|offer| offer.at);
        made.filter(|at| wall_now() - at < BUTTONS_LAST_SECS).reduce(f64::min)
    };
    let oldest = loop {
        match oldest() {
            _ if listener.left().is_zero() => return Ok(()),
            Some(oldest) => break oldest,
            None => std::thread::sleep(BETWEEN_LOOKS.min(listener.left())),
        }
    };
    // As an age, which holds whatever the two clocks say.
    let since = (wall_now() - oldest).max(0.0) as u64 + 60;
    let url =
        format!("{base_url}/{}/json?since={since}s", answers_topic(channel.endpoint.as_deref().unwrap_or_default()));
    let (length, began) = (listener.left().min(LONGEST_READ), std::time::Instant::now());
    let client = http::Client { timeout: length, ..http::Client::of(channel) };
    let headers = Vec::from_iter(token.map(http::bearer));
    let stream =
        match client.stream(http::Request { method: http::Method::GET, url: &url, headers: &headers, body: None }) {
            Err(_) if listener.left().is_zero() => return Ok(()),
            stream => stream?,
        };
    let (mut stream, mut line, mut clocks_differ_by) = (BufReader::new(stream), Vec::new(), 0.0);
    while stream.by_ref().take(LONGEST_EVENT).read_until(b'\n', &mut line).is_ok_and(|length| length > 0) {
        let event: Value = serde_json::from_slice(&std::mem::take(&mut line)).unwrap_or_default();
        match (event["event"].as_str(), event["time"].as_f64()) {
            (Some("open"), Some(time)) => clocks_differ_by = wall_now() - time,
            (Some("message"), Some(time)) => {
                take_in(listener, event["message"].as_str().unwrap_or_default(), time + clocks_differ_by)?
            }
            _ => {}
        }
    }
    match began.elapsed() < length / 2 {
        true => Err(Failure::Passing("the server closed the connection".to_owned()).into()),
        false => Ok(()),
    }
}

fn take_in(listener: &Listener, posted: &str, at: f64) -> anyhow::Result<()> {
    let (dir, channel) = (&listener.paths.dir, listener.channel);
    let choice =
        |offer: &buttons::Offer| offer.secrets.iter().position(|it| it.as_bytes().ct_eq(posted.as_bytes()).into());
    let offers = buttons::peek(dir, channel).offers;
    let Some((offer, index)) = offers.iter().find_map(|offer| Some((offer, choice(offer)?))) else { return Ok(()) };
    let words = vec!["answer".to_owned(), offer.agent.clone(), offer.dialog.clone(), (index + 1).to_string()];
    let from = Address { channel: channel.to_owned(), ..Address::default() };
    // In this order a kill may repeat the order, which is harmless: a dialog's id answers once.
    chats::update(dir, channel, |chat| {
        chat.orders.push(Order { from, words, agent: None, at, tap: None, is_begun: false });
        Ok(())
    })?;
    listener.hand_on();
    buttons::update(dir, channel, |sent| sent.offers.retain(|other| other != offer))
}
