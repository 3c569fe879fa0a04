//! What people paste for a channel's topic, chat or token: the link that holds it. Pure.

/// A link, or something shaped like one, without its scheme and its query.
struct Link<'a> {
    scheme: &'a str,
    host: &'a str,
    path: Vec<&'a str>,
}

impl<'a> Link<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let (scheme, rest) = text.split_once("://").unwrap_or(("", text));
        let mut parts = rest.split('?').next()?.split('/').filter(|part| !part.is_empty());
        let (host, path): (_, Vec<_>) = (parts.next()?, parts.collect());
        (!scheme.is_empty() || (host.contains('.') && !path.is_empty())).then_some(Self { scheme, host, path })
    }
}

/// The server and the topic in a link to an ntfy topic. Apprise's `ntfy://TOPIC` names no server.
pub fn ntfy_topic(text: &str) -> Option<(Option<String>, String)> {
    let Link { scheme, host, mut path } = Link::parse(text)?;
    if path.len() > 1 {
        path.pop_if(|last| ["json", "sse", "raw", "ws", "publish"].contains(last));
    }
    let Some(topic) = path.pop() else {
        return (scheme == "ntfy" && !host.contains('.')).then(|| (None, host.to_owned()));
    };
    let scheme = if scheme.eq_ignore_ascii_case("http") { "http" } else { "https" };
    Some((Some(format!("{scheme}://{}", [vec![host], path].concat().join("/"))), topic.to_owned()))
}

/// The endpoint in a link to a chat or to one of its messages; `None` if it is no link that we know.
pub fn endpoint(kind: &str, text: &str) -> Option<String> {
    if let Some(mention) = text.strip_prefix("<#").and_then(|rest| rest.strip_suffix('>')) {
        return mention.split('|').next().map(str::to_owned);
    }
    let Link { host, path, .. } = Link::parse(text)?;
    match (kind, host, &path[..]) {
        ("slack", _, ["archives", channel, ..] | ["client", _, channel, ..]) => Some((*channel).to_owned()),
        ("discord", _, ["channels", _, channel, ..]) => Some((*channel).to_owned()),
        ("telegram", "t.me", ["c", chat, topic, _]) => Some(format!("-100{chat}:{topic}")),
        ("telegram", "t.me", ["c", chat, ..]) => Some(format!("-100{chat}")),
        ("telegram", "t.me", [name, ..]) if !name.starts_with('+') && *name != "joinchat" => Some(format!("@{name}")),
        ("telegram", "web.telegram.org", ["a", chat]) => chat.strip_prefix('#').map(|chat| chat.replace('_', ":")),
        ("lark" | "feishu", ..) => Some(text.split_once("openChatId=")?.1.split('&').next()?.to_owned()),
        _ => None,
    }
}

/// Also from `botTOKEN`, and from a URL of the Bot API.
pub fn telegram_token(text: &str) -> &str {
    let is_a_token = |part: &&str| part.contains(':') && part.starts_with(|first: char| first.is_ascii_digit());
    text.split('/').filter_map(|part| part.strip_prefix("bot")).find(is_a_token).unwrap_or(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_topic_is_found_in_each_form_of_its_link() {
        for (link, expected) in [
            ("https://ntfy.sh/secret", "https://ntfy.sh secret"),
            ("ntfy.sh/secret/", "https://ntfy.sh secret"),
            ("http://box:8080/push/secret/json?poll=1", "http://box:8080/push secret"),
            ("ntfy://ntfy.sh/secret", "https://ntfy.sh secret"),
            ("ntfy://secret", " secret"),
            ("https://ntfy.sh/", ""),
            ("secret", ""),
        ] {
            let found = ntfy_topic(link).map(|(server, topic)| format!("{} {topic}", server.unwrap_or_default()));
            assert_eq!(found.unwrap_or_default(), expected);
        }
    }

    #[test]
    fn a_chat_is_found_in_its_link_and_an_endpoint_is_left_as_it_is() {
        for (kind, pasted, expected) in [
            ("slack", "https://acme.slack.com/archives/C01/p1700000000", Some("C01")),
            ("slack", "https://app.slack.com/client/T9/C01", Some("C01")),
            ("slack", "C01:1700000000.0001", None),
            ("discord", "https://discord.com/channels/1/22/333", Some("22")),
            ("discord", "<#22>", Some("22")),
            ("telegram", "https://t.me/c/123/7/90", Some("-100123:7")),
            ("telegram", "t.me/news", Some("@news")),
            ("telegram", "https://web.telegram.org/a/#-100123", Some("-100123")),
            ("telegram", "https://t.me/+invitation", None),
            ("telegram", "-100123/7", None),
            ("feishu", "https://applink.feishu.cn/client/chat/open?openChatId=oc_1", Some("oc_1")),
        ] {
            assert_eq!(endpoint(kind, pasted).as_deref(), expected, "{pasted}");
        }
        let tokens = ["12:AB", "bot12:AB", "https://api.telegram.org/bot12:AB/getUpdates"].map(telegram_token);
        assert_eq!(tokens, ["12:AB"; 3]);
    }
}
