//! The process's secrets, so that every error, event and message can be cleaned in one place.

use std::sync::RwLock;

/// Anything shorter would blot out ordinary words.
const SHORTEST: usize = 6;

static SECRETS: RwLock<Vec<String>> = RwLock::new(Vec::new());

pub fn register(secret: &str) {
    if secret.len() >= SHORTEST
        && let Ok(mut secrets) = SECRETS.write()
        && !secrets.iter().any(|known| known == secret)
    {
        // Longest first, so that a URL goes whole and not around its token.
        let place = secrets.partition_point(|known| known.len() > secret.len());
        secrets.insert(place, secret.to_owned());
    }
}

/// A URL is a credential as a whole, and in the parts that a server may echo.
pub fn register_url(url: &str) {
    register(url);
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
    if let Some((credentials, _)) = authority.rsplit_once('@') {
        register(credentials.rsplit(':').next().unwrap_or_default());
    }
    let looks_random =
        |part: &&str| part.len() >= 16 || (part.len() >= 8 && !part.bytes().all(|byte| byte.is_ascii_lowercase()));
    path.split(['/', '?', '&', '=']).filter(looks_random).for_each(register);
}

/// Registers a variable's value if its name suggests a secret.
pub fn register_variable(name: &str, value: &str) {
    let endings = ["TOKEN", "KEY", "SECRET", "PASS", "PASSWD", "PASSWORD", "AUTHORIZATION", "WEBHOOK"];
    if name.to_uppercase().split(['_', '-']).any(|part| endings.iter().any(|ending| part.ends_with(ending))) {
        register(value);
    }
}

pub fn redact(text: String) -> String {
    let Ok(secrets) = SECRETS.read() else { return text };
    secrets
        .iter()
        .fold(text, |text, secret| if text.contains(secret) { text.replace(secret, "[secret]") } else { text })
}
