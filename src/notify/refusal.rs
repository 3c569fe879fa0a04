//! Answers of 200 that are no delivery: a service's refusal, or a page from something on the way to it. Pure.

use serde_json::Value;

use super::Failure;
use super::http::Answer;

/// How they say that the same message may be taken later.
const PASSING: [&str; 9] =
    ["429", "too many", "too fast", "frequen", "rate limit", "ratelimit", "busy", "http error 5", "error contacting"];

impl Answer {
    /// Accepted, and with no error plainly in its body.
    pub fn delivered(self) -> Result<Self, Failure> {
        let answer = self.accepted()?;
        if carries_an_error(&answer.body) { Err(answer.refusal()) } else { Ok(answer) }
    }

    /// Accepted, if `service` itself answered. `is_own` knows its answer to a message that it has taken.
    pub fn accepted_by(self, service: &str, is_own: impl Fn(&Self) -> bool) -> Result<Self, Failure> {
        let is_a_strangers = match self.status {
            200..300 => !is_own(&self),
            429 | 500.. => false,
            _ => self.is_for_a_browser(),
        };
        if !is_a_strangers {
            return self.accepted();
        }
        let said = match self.body.trim() {
            _ if self.is_for_a_browser() => "a web page or a redirect, as from a proxy or a sign-in page".to_owned(),
            "" => "it is empty, or was cut off".to_owned(),
            body => super::http::quoted(body),
        };
        Err(Failure::Passing(format!("HTTP {}, but the answer is not {service}'s: {said}", self.status)))
    }

    /// No API that we speak to answers with a page or a redirect.
    pub fn is_for_a_browser(&self) -> bool {
        (300..400).contains(&self.status) || self.body.trim_start_matches('\u{feff}').trim_start().starts_with('<')
    }

    /// For an answer whose body is not that of a delivery.
    pub fn refusal(&self) -> Failure {
        let (cause, said) = (
            format!("HTTP {}, but it said: {}", self.status, super::http::quoted(&self.body)),
            self.body.to_lowercase(),
        );
        let says = |words: &&str| {
            let is_alone = |at: usize| !said[..at].ends_with(|before: char| before.is_ascii_alphanumeric());
            said.match_indices(words).any(|(at, _)| is_alone(at))
        };
        if PASSING.iter().any(says) { Failure::Passing(cause) } else { Failure::Permanent(cause) }
    }
}

fn carries_an_error(body: &str) -> bool {
    let Ok(Value::Object(fields)) = serde_json::from_str(body) else {
        let text = body.trim().to_lowercase();
        return text.starts_with("error") || text.starts_with("webhook message delivery failed");
    };
    let has_a_message = ["msg", "message", "StatusMessage"].iter().any(|key| fields.contains_key(*key));
    fields.iter().any(|(key, value)| match key.to_lowercase().as_str() {
        "ok" | "success" => *value == false,
        "error" | "errors" | "errcode" | "error_code" => !is_nothing(value),
        // Some count success as 1, and some repeat the status.
        "code" | "statuscode" => has_a_message && value.as_i64().is_some_and(|code| !matches!(code, 0 | 1 | 200..300)),
        "status" => {
            value.as_str().is_some_and(|word| ["error", "fail", "failed", "failure"].contains(&&*word.to_lowercase()))
        }
        _ => false,
    })
}

fn is_nothing(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::Bool(flag) => !flag,
        Value::Number(number) => number.as_f64() == Some(0.0),
        Value::String(text) => ["", "0", "ok", "none", "success"].contains(&&*text.to_lowercase()),
        Value::Array(items) => items.is_empty(),
        Value::Object(fields) => fields.values().all(is_nothing),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_is_told_from_an_answer_that_only_has_its_fields() {
        for body in [
            r#"{"code": 19002, "msg": "params error"}"#,
            r#"{"errcode": 310000, "errmsg": "keywords not in content"}"#,
            r#"{"ok": false}"#,
            r#"{"errors": ["no such user"]}"#,
            r#"{"status": "Error"}"#,
            "Webhook message delivery failed with error: HTTP error 400",
        ] {
            assert!(carries_an_error(body), "{body}");
        }
        for body in [
            "",
            "1",
            "ok, 0 errors",
            r#"{"code": 0, "msg": "success"}"#,
            r#"{"code": 200, "message": "sent"}"#,
            r#"{"code": 7731}"#,
            r#"{"errcode": 0, "error": null, "errors": []}"#,
            r#"{"id": 1, "message": "error: the disk is full"}"#,
        ] {
            assert!(!carries_an_error(body), "{body}");
        }
    }
}
