//! A `webhook` channel with a body of the user's: its template, and what a good answer looks like.

use anyhow::{Context, Result, bail, ensure};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use regex::Regex;

use super::section::Section;
use super::variables::Variables;
use crate::text;

const FIELDS: [&str; 7] = ["text", "agent", "kind", "priority", "id", "at", "endpoint"];
/// Shorter parts would have no room for the mark of a cut.
const SHORTEST_PART: u32 = 20;

/// A server that takes a POST.
pub struct Receiver {
    pub url: String,
    pub headers: Vec<(String, String)>,
}

pub struct Webhook {
    pub receiver: Receiver,
    /// `None` sends our own JSON.
    pub body: Option<Body>,
    pub uses_put: bool,
    pub expect: Option<Expect>,
    pub max_length: Option<usize>,
}

pub struct Body {
    pub content_type: String,
    pub template: Template,
    pub url: Template,
}

pub enum Expect {
    Pattern(Regex),
    /// Fields of a JSON answer, and their values as text.
    Fields(Vec<(String, String)>),
}

type Escape = fn(&str) -> String;

/// Text with `{field}`s in it. There is no way to put a value in unescaped.
pub struct Template {
    /// Each piece of text, and the field that follows it.
    pieces: Vec<(String, Option<&'static str>)>,
    escape: Escape,
}

impl Webhook {
    pub(super) fn read(section: &mut Section, receiver: Option<Receiver>) -> Result<Option<Self>> {
        let (content_type, written) = (section.text("content_type")?, section.text("body")?);
        let uses_put = section.choice("method", &[("POST", false), ("PUT", true)])?.unwrap_or(false);
        let max_length = section.count("max_length")?.map(|length| length.max(SHORTEST_PART) as usize);
        let expect = match section.has_table("expect") {
            true => Some(Expect::Fields(section.pairs("expect")?)),
            false => section.parsed("expect", super::profile::compile)?.map(Expect::Pattern),
        };
        let Some(mut receiver) = receiver else { return Ok(None) };
        let Some(written) = written else {
            ensure!(content_type.is_none(), section.error("content_type", "needs a body"));
            return Ok(Some(Self { receiver, body: None, uses_put, expect, max_length }));
        };
        let in_headers = receiver.headers.extract_if(.., |(name, _)| name.eq_ignore_ascii_case("content-type")).last();
        let content_type = content_type.or(in_headers.map(|(_, value)| value)).unwrap_or("application/json".to_owned());
        let escape = escape_for(&content_type).map_err(|error| section.error("content_type", error))?;
        let template = Template::parse(&written, escape, Some(section.variables()))
            .and_then(|template| template.checked_for(&content_type))
            .map_err(|error| section.error("body", error))?;
        let url = Template::parse(&receiver.url, in_a_url, None).map_err(|error| section.error("url", error))?;
        Ok(Some(Self { receiver, body: Some(Body { content_type, template, url }), uses_put, expect, max_length }))
    }
}

impl Template {
    fn parse(written: &str, escape: Escape, variables: Option<&Variables>) -> Result<Self> {
        let expanded =
            |text: &str| variables.map_or(Ok(text.to_owned()), |variables| variables.expand_with(text, escape));
        let (mut pieces, mut done) = (Vec::new(), 0);
        for found in Regex::new(r"\$\{\w+\}|(\{\{)? *\{?(\w+) *\}")?.captures_iter(written) {
            let (whole, Some(name)) = (found.get(0).context("no match")?, found.get(2)) else { continue };
            let Some(brace) = whole.as_str().find('{').map(|at| whole.start() + at) else { continue };
            let Some(field) = FIELDS.into_iter().find(|field| *field == name.as_str()) else {
                let nearest = text::nearest(name.as_str(), FIELDS).unwrap_or_default();
                bail!("has no field {{{}}}; the nearest is {{{nearest}}}", name.as_str());
            };
            ensure!(found.get(1).is_none(), "has double braces; write {{{field}}}");
            pieces.push((expanded(&written[done..brace])?, Some(field)));
            done = whole.end();
        }
        pieces.push((expanded(&written[done..])?, None));
        Ok(Self { pieces, escape })
    }

    /// Outside its quotes, a value could be any JSON however it is escaped.
    fn checked_for(self, content_type: &str) -> Result<Self> {
        if content_type.to_lowercase().contains("json")
            && let Err(error) = serde_json::from_str::<serde::de::IgnoredAny>(&self.fill(|_| "\"".to_owned()))
        {
            bail!("is not JSON with each {{field}} inside quotes (line {}, column {})", error.line(), error.column());
        }
        Ok(self)
    }

    pub fn fill(&self, value_of: impl Fn(&str) -> String) -> String {
        let value = |field: &Option<&str>| field.map(|field| (self.escape)(&value_of(field))).unwrap_or_default();
        self.pieces.iter().flat_map(|(text, field)| [text.clone(), value(field)]).collect()
    }
}

fn escape_for(content_type: &str) -> Result<Escape> {
    let known: [(&str, Escape); 5] = [
        ("json", in_a_json_string),
        ("x-www-form-urlencoded", in_a_url),
        ("xml", text::in_markup),
        ("html", text::in_markup),
        ("text/plain", str::to_owned),
    ];
    let found = known.into_iter().find(|(word, _)| content_type.to_lowercase().contains(word));
    found
        .map(|(_, escape)| escape)
        .context("is none that values can be escaped for: JSON, a form, XML, HTML or text/plain")
}

fn in_a_json_string(value: &str) -> String {
    let quoted = serde_json::Value::from(value).to_string();
    quoted[1..quoted.len() - 1].to_owned()
}

pub fn in_a_url(value: &str) -> String {
    utf8_percent_encode(value, NON_ALPHANUMERIC).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded(100))]

        #[test]
        fn any_value_comes_out_of_a_json_body_as_it_went_in(value in r#"(\{text\}|\$\{A\}|["\\{}\n\u{0}]|\PC){0,12}"#) {
            let template = Template::parse(r#"{"a": {"b": "<{text}>", "n": 1}}"#, in_a_json_string, None).unwrap();
            let body: serde_json::Value = serde_json::from_str(&template.fill(|_| value.clone())).unwrap();
            proptest::prop_assert_eq!(body, serde_json::json!({"a": {"b": format!("<{value}>"), "n": 1}}));
        }
    }
}
