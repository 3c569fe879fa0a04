//! An agent's tokens and memory on the page: now in words, and the last day as bars.

use super::html::{Html, html};
use crate::status::usage::UsageStatus;
use crate::text::amount::{show_count, show_size};

pub fn render(usage: &UsageStatus) -> Html {
    let now: Html =
        usage.in_words.iter().map(|words| html!("<h4>Usage <span>{}</span></h4>", words.as_str())).collect();
    let tokens =
        chart(&usage.token_bars, |most| format!("Tokens in the last day: up to {} in half an hour", show_count(most)));
    let memory = chart(&usage.memory_bars, |most| format!("Memory in the last day: up to {}", show_size(most)));
    html!("{}<div class=charts>{}{}</div>", now, tokens, memory)
}

fn chart(bars: &[u64], caption: impl Fn(u64) -> String) -> Html {
    let Some(&most) = bars.iter().max() else { return html!("{}", "") };
    let height = |bar: u64| format!("{}%", (100.0 * bar as f64 / most as f64).ceil());
    let bars: Html = bars.iter().map(|&bar| html!("<i style=\"height:{}\"></i>", height(bar))).collect();
    html!("<figure><div class=bars aria-hidden=true>{}</div><figcaption>{}</figcaption></figure>", bars, caption(most))
}
