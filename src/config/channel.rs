//! `[channels.NAME]`: one kind of thing for alerts and recovery notices alike.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result};

use super::Agent;
use super::command::CommandLine;
use super::listening::Listening;
use super::network::{Network, Proxy};
use super::pasted;
use super::section::Section;
use super::webhook::{Receiver, Webhook};
use crate::text::secrets;

/// Slack and Discord take either a webhook's URL or a bot's token.
pub enum Access {
    Webhook(String),
    Bot { base_url: String, token: String },
}

pub enum Lark {
    Webhook { url: String, secret: Option<String> },
    App { base_url: String, id: String, secret: String },
}

pub enum Transport {
    Command(CommandLine),
    Desktop,
    Webhook(Box<Webhook>),
    Otlp(Receiver),
    Slack(Access),
    Discord(Access),
    Telegram { base_url: String, token: String },
    Ntfy { base_url: String, token: Option<String> },
    Lark(Lark),
    Agent(String),
}

pub struct Channel {
    /// Its `type`.
    pub kind: &'static str,
    pub transport: Transport,
    /// Where a message goes that names no endpoint of its own.
    pub endpoint: Option<String>,
    pub timeout: Duration,
    pub network: Network,
    pub listening: Option<Listening>,
}

const TIMEOUT: Duration = Duration::from_secs(10);
const TELEGRAM: &str = "https://api.telegram.org";
const WEB: &[&str] = &["http", "https"];
pub const TYPES: [&str; 11] =
    ["command", "desktop", "webhook", "slack", "discord", "telegram", "ntfy", "lark", "feishu", "agent", "otlp"];

impl Channel {
    pub(super) fn desktop() -> Self {
        Self {
            kind: "desktop",
            transport: Transport::Desktop,
            endpoint: None,
            timeout: TIMEOUT,
            network: Network::default(),
            listening: None,
        }
    }

    /// For a bot that another program's config names.
    pub fn of_a_telegram_bot(base_url: Option<&str>, token: &str, network: &Network) -> Self {
        secrets::register(token);
        let base_url = base_url.unwrap_or(TELEGRAM).trim_end_matches('/').to_owned();
        let transport = Transport::Telegram { base_url, token: token.to_owned() };
        Self { kind: "telegram", transport, network: network.clone(), ..Self::desktop() }
    }

    pub(super) fn read(mut section: Section, agents: &[Agent], network: &Network) -> Result<Self> {
        let section = &mut section;
        let Some(kind) = section.choice("type", &TYPES.map(|kind| (kind, kind)))? else {
            return Err(section.error("type", format_args!("is missing; it is one of {}", TYPES.join(", "))));
        };
        let timeout = section.positive("timeout")?.unwrap_or(TIMEOUT);
        let uses_http = !matches!(kind, "command" | "desktop" | "agent");
        let network = if uses_http { network.under(section, Proxy::Always)? } else { Network::default() };
        let mut endpoint = section.expanded("endpoint")?;
        // Each service's own word for an endpoint works too.
        if let Some((_, key)) = [
            ("slack", "channel"),
            ("discord", "channel"),
            ("telegram", "chat_id"),
            ("ntfy", "topic"),
            ("lark", "chat_id"),
            ("feishu", "chat_id"),
        ]
        .into_iter()
        .find(|(owner, _)| *owner == kind)
        {
            endpoint = section.expanded(key)?.or(endpoint).map(|it| pasted::endpoint(kind, &it).unwrap_or(it));
        }
        let transport = match kind {
            "command" => section.command("command")?.map(Transport::Command).ok_or("command"),
            "webhook" => {
                let receiver = receiver(section)?;
                Webhook::read(section, receiver)?.map(|webhook| Transport::Webhook(webhook.into())).ok_or("url")
            }
            "otlp" => receiver(section)?.map(Transport::Otlp).ok_or("url"),
            "slack" => access(section, "https://slack.com/api")?.map(Transport::Slack).ok_or("url"),
            "discord" => access(section, "https://discord.com/api/v10")?.map(Transport::Discord).ok_or("url"),
            "telegram" => {
                let base_url = server(section, TELEGRAM)?;
                let token = section.secret("token")?.map(|token| pasted::telegram_token(&token).to_owned());
                token
                    .inspect(|token| secrets::register(token))
                    .map(|token| Transport::Telegram { base_url, token })
                    .ok_or("token")
            }
            "ntfy" => {
                let (linked, topic) = endpoint.as_deref().and_then(pasted::ntfy_topic).unzip();
                let linked = linked.flatten().inspect(|server| secrets::register_url(server));
                endpoint = topic.or(endpoint);
                // Whoever knows a topic can read it.
                endpoint.iter().filter(|topic| topic.len() >= 12).for_each(|topic| secrets::register(topic));
                Ok(Transport::Ntfy {
                    base_url: server(section, linked.as_deref().unwrap_or("https://ntfy.sh"))?,
                    token: section.secret("token")?,
                })
            }
            "lark" => lark(section, "https://open.larksuite.com")?.map(Transport::Lark),
            "feishu" => lark(section, "https://open.feishu.cn")?.map(Transport::Lark),
            "agent" => {
                section.parsed("agent", |name| listener(name.trim(), agents))?.map(Transport::Agent).ok_or("agent")
            }
            _ => Ok(Transport::Desktop),
        };
        let listening = Listening::read(section, kind, endpoint.as_deref(), agents)?;
        // A misspelt key is the better error than the missing one that it was meant to be.
        section.finish()?;
        let transport =
            transport.map_err(|key| section.error(key, format_args!("is missing, and a {kind} channel needs it")))?;
        Ok(Self { kind, transport, endpoint, timeout, network, listening })
    }

    /// Whether it can deliver only to an endpoint that a bridge names.
    pub fn lacks_endpoint(&self) -> bool {
        use Transport::{Discord, Ntfy, Slack, Telegram};
        self.endpoint.is_none()
            && matches!(
                self.transport,
                Telegram { .. }
                    | Ntfy { .. }
                    | Slack(Access::Bot { .. })
                    | Discord(Access::Bot { .. })
                    | Transport::Lark(Lark::App { .. })
            )
    }
}

/// For the value of `hears_on`.
pub(super) fn check_heard(channels: &BTreeMap<String, Channel>, name: &str) -> Result<()> {
    let channel = channels.get(name).filter(|channel| matches!(channel.transport, Transport::Telegram { .. }));
    // The value may be a token that was pasted in the wrong place.
    let channel = channel.context("names no Telegram channel; for [channels.phone], write \"phone\"")?;
    anyhow::ensure!(
        channel.listening.is_none(),
        "hb-listen reads the bot of {name}, and a bot can have only one reader"
    );
    Ok(())
}

pub(super) fn listener(name: &str, agents: &[Agent]) -> Result<String> {
    let agent = agents
        .iter()
        .find(|agent| agent.name == name)
        .with_context(|| format!("no agent named {name} is configured"))?;
    anyhow::ensure!(
        agent.takes_lines(),
        "{name} cannot be given a line; it needs a profile, a prompt_pattern or a nudge_command"
    );
    Ok(name.to_owned())
}

fn receiver(section: &mut Section) -> Result<Option<Receiver>> {
    let mut headers = section.pairs("headers")?;
    headers.extend(section.secret("token")?.map(|token| ("Authorization".to_owned(), format!("Bearer {token}"))));
    Ok(section.url("url", WEB)?.map(|url| Receiver { url, headers }))
}

fn base_url(section: &mut Section, default: &str) -> Result<String> {
    Ok(section.url("base_url", WEB)?.as_deref().unwrap_or(default).trim_end_matches('/').to_owned())
}

/// For a service with no webhooks, `url` can only mean its server.
fn server(section: &mut Section, default: &str) -> Result<String> {
    let url = section.url("url", WEB)?;
    base_url(section, url.as_deref().unwrap_or(default))
}

fn access(section: &mut Section, default: &str) -> Result<Option<Access>> {
    let base_url = base_url(section, default)?;
    match (section.url("url", WEB)?, section.secret("token")?) {
        (Some(_), Some(_)) => {
            Err(section.error("token", "cannot be used with url: give a webhook's url, or a bot's token"))
        }
        (None, Some(token)) if token.contains("://") => {
            secrets::register_url(&token);
            Ok(Some(Access::Webhook(token)))
        }
        (url, token) => Ok(url.map(Access::Webhook).or(token.map(|token| Access::Bot { base_url, token }))),
    }
}

/// The inner error names a key that is missing.
fn lark(section: &mut Section, default: &str) -> Result<Result<Lark, &'static str>> {
    let base_url = base_url(section, default)?.trim_end_matches("/open-apis").to_owned();
    let (url, signing) = (section.url("url", WEB)?, section.secret("secret")?);
    Ok(match (url, section.expanded("app_id")?, section.secret("app_secret")?) {
        (Some(url), None, None) => Ok(Lark::Webhook { url, secret: signing }),
        (Some(_), ..) => {
            return Err(
                section.error("url", "cannot be used with an app: give a webhook's url, or app_id and app_secret")
            );
        }
        (None, Some(id), Some(secret)) => Ok(Lark::App { base_url, id, secret }),
        (None, Some(_), None) => Err("app_secret"),
        (None, None, Some(_)) => Err("app_id"),
        (None, None, None) => Err("url"),
    })
}

pub(super) fn require<'a>(channels: &'a BTreeMap<String, Channel>, name: &str) -> Result<&'a Channel> {
    channels.get(name).with_context(|| {
        let nearest = crate::text::nearest(name, channels.keys().map(String::as_str)).unwrap_or_default();
        format!("no channel named {name} is configured; the nearest is {nearest}")
    })
}

pub fn require_a_destination(channels: &BTreeMap<String, Channel>, name: &str) -> Result<()> {
    let has_one = !require(channels, name)?.lacks_endpoint();
    anyhow::ensure!(has_one, "channel {name} needs an endpoint (its chat_id, topic or channel) to take alerts");
    Ok(())
}

/// A key such as `to`: channels that exist and know where to deliver.
pub(super) fn read_names(
    section: &mut Section,
    key: &'static str,
    channels: &BTreeMap<String, Channel>,
) -> Result<Option<Vec<String>>> {
    let Some(mut names) = section.list(key)? else { return Ok(None) };
    names = names.iter().map(|name| name.trim().to_owned()).collect();
    names.sort();
    names.dedup();
    names
        .iter()
        .try_for_each(|name| require_a_destination(channels, name))
        .map_err(|error| section.error(key, error))?;
    Ok(Some(names))
}
