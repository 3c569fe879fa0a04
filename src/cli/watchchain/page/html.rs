//! Markup that escapes by default: only a literal of ours can be anything but text.

use crate::text;

#[derive(Clone, Default)]
pub struct Html(String);

impl From<&str> for Html {
    fn from(words: &str) -> Self {
        words.to_owned().into()
    }
}

impl From<String> for Html {
    fn from(words: String) -> Self {
        Self(text::in_markup(&text::secrets::redact(words)))
    }
}

impl FromIterator<Html> for Html {
    fn from_iter<I: IntoIterator<Item = Html>>(parts: I) -> Self {
        Self(parts.into_iter().map(|part| part.0).collect())
    }
}

impl Html {
    /// Puts each value in place of a `{}`.
    pub fn fill(template: &'static str, values: impl IntoIterator<Item = Html>) -> Self {
        let mut values = values.into_iter();
        Self(template.split("{}").fold(String::new(), |page, part| page + part + &values.next().unwrap_or_default().0))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn into_string(self) -> String {
        self.0
    }
}

macro_rules! html {
    ($template:expr $(, $value:expr)* $(,)?) => { Html::fill($template, [$(Html::from($value)),*]) };
}
pub(super) use html;

/// Nothing if there are no rows.
pub fn table<const N: usize>(heads: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> Html {
    let row = |cells: [String; N]| html!("<tr>{}\n", Html::from_iter(cells.map(|cell| html!("<td>{}", cell))));
    let rows: Html = rows.into_iter().map(row).collect();
    let heads = Html::from_iter(heads.map(|head| html!("<th>{}", head)));
    if rows.is_empty() { rows } else { html!("<table><thead><tr>{}<tbody>\n{}</table>\n", heads, rows) }
}

pub fn section(title: &str, body: Html) -> Html {
    if body.is_empty() { body } else { html!("<section><h2>{}</h2>\n{}</section>\n", title, body) }
}

/// Closed until the reader opens it.
pub fn folded(summary: String, body: Html) -> Html {
    if body.is_empty() { body } else { html!("<details><summary>{}</summary>{}</details>\n", summary, body) }
}
