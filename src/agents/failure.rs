//! What kind of failure an error is. The agents pass on the words and the status of the model's API.

use crate::state::activity::Block;

/// The first that fits wins: a full context and an empty wallet are answered with 400 too.
const SIGNS: &[(Block, &[&str], &[u16])] = &[
    (
        Block::ContextFull,
        &["prompt is too long", "context_length_exceeded", "context window", "maximum number of tokens"],
        &[],
    ),
    (
        Block::Limit,
        &[
            "rate_limit",
            "rate limit",
            "too many requests",
            "billing_error",
            "usage limit",
            "usage_limit",
            "usage exceeded",
            "credit balance",
            "quota",
        ],
        &[402, 429],
    ),
    (Block::LoggedOut, &["authentication", "oauth", "api key", "unauthorized"], &[401, 403]),
    (Block::NoModel, &["model_not_found", "not_found_error"], &[404]),
    (Block::Refused, &["invalid_request", "request_too_large", "bad_request"], &[400, 413]),
];

pub fn classify(error: &str) -> Block {
    let text = error.to_lowercase();
    let words = text.split(|character: char| character.is_whitespace() || "\"(){},".contains(character));
    let mut numbers = words.filter_map(|word| word.trim_matches(':').parse::<u16>().ok());
    let status = numbers.find(|number| (400..600).contains(number));
    let fits = |(_, phrases, statuses): &&(Block, &[&str], &[u16])| {
        phrases.iter().any(|phrase| text.contains(phrase)) || status.is_some_and(|status| statuses.contains(&status))
    };
    SIGNS.iter().find(fits).map_or(Block::ApiDown, |(block, ..)| *block)
}
