//! What kind of failure an error is. The agents pass on the words, the code and the status of the model's API.
//!
//! A code that has one meaning decides. Else the status says which kinds it can be, and the words choose among them.
//! Signs are written without white space, so that an error reads the same however a pane has wrapped it.

use crate::state::activity::Block::{self, *};
use crate::text::squeezed;

const CODES: &[(Block, &[&str])] = &[
    (ContextFull, &["context_length_exceeded", "context_window_exceeded"]),
    (NoCredit, &["billing_error", "billing_hard_limit", "billing_not_active", "billing_disabled"]),
    (NoCredit, &["insufficient_quota", "spend_limit_exceeded", "budget_exceeded", "usage_not_included"]),
    (NoCredit, &["account_deactivated", "account_on_hold", "deactivated_workspace", "consumer_suspended"]),
    (Limit, &["rate_limit_exceeded"]),
    (NoModel, &["model_not_found"]),
];

/// The first that fits wins. Codes that stand for several kinds are among them.
const PHRASES: &[(Block, &[&str])] = &[
    (ContextFull, &["promptistoolong", "contextwindow", "maximumnumberoftokens", "maximumcontextlength"]),
    (NoCredit, &["creditbalance", "insufficientbalance", "insufficientcredit", "insufficientfunds", "paymentrequired"]),
    (NoCredit, &["outofcredits", "outofusagecredits", "creditsaredepleted", "quotaexceeded.checkyourplan"]),
    (NoCredit, &["spendlimit", "spendinglimit", "spendcap", "spendingcap", "specifiedapiusagelimit"]),
    (NoCredit, &["specifiedworkspaceapiusagelimit", "disabledorganization", "organizationhasbeendisabled"]),
    (NoCredit, &["hasbeensuspended", "hasbeendeactivated", "accountisnotactive", "accounthasbeendisabled"]),
    (Limit, &["rate_limit", "ratelimit", "toomanyrequests", "usage_limit", "usagelimit", "usageexceeded", "quota"]),
    (Limit, &["hityour", "reachedyour", "you'reoutof", "you’reoutof", "resource_exhausted", "beenexhausted"]),
    (LoggedOut, &["authentication", "oauth", "apikey", "unauthorized", "/login", "accesstoken"]),
    (NoModel, &["not_found_error", "entitywasnotfound"]),
    (Refused, &["invalid_request", "request_too_large", "bad_request"]),
    (ApiDown, &["overloaded", "server_error", "servererror", "api_error", "unavailable", "badgateway"]),
    (ApiDown, &["atcapacity", "highdemand", "exceededretrylimit", "providerreturnederror"]),
    (ApiDown, &["connect", "econn", "enotfound", "eai_again", "unreach", "epipe", "network", "socket", "certificate"]),
    (ApiDown, &["fetchfailed", "failedtofetch", "sendingrequest", "cannotreach", "timeout", "timedout"]),
    (ApiDown, &["stream", "terminated", "prematureclose", "othersideclosed", "endedwithout", "mid-response"]),
];

/// Whatever has run out, an error with one of these says when it comes back.
const NAMES_A_RESET: [&str; 4] = ["resets", "tryagainin", "tryagainat", "retryin"];
/// What follows the last of these is why a full context could not be compacted.
const FAILED_COMPACTIONS: [&str; 3] = ["compactionfailed:", "overflowrecoveryfailed:", "summarizationfailed:"];
/// A number is a status only after one of these, or at the start.
const STATUS_LABELS: [&str; 5] = ["error", "status", "code", "http", "attempts"];

pub fn classify(error: &str) -> Block {
    let text = squeezed(error).to_lowercase();
    let causes = FAILED_COMPACTIONS.iter().filter_map(|words| text.rsplit_once(words)).map(|(_, cause)| cause);
    match causes.min_by_key(|cause| cause.len()).map(kind_of) {
        None => kind_of(&text),
        Some(Refused | Unknown) => ContextFull,
        // The next compaction may work, so the conversation is not given up.
        Some(cause) => cause,
    }
}

/// Of a request that the agent is going to send again, and so takes for one that may yet work.
pub fn of_a_retry(kind: Block) -> Block {
    if matches!(kind, Limit | NoCredit | LoggedOut) { kind } else { ApiDown }
}

fn kind_of(text: &str) -> Block {
    let has_any = |signs: &[&str]| signs.iter().any(|sign| text.contains(sign));
    if let Some((kind, _)) = CODES.iter().find(|(_, codes)| has_any(codes)) {
        return *kind;
    }
    let (possible, otherwise): (&[Block], Block) = match status_in(text) {
        Some(408 | 500..) => (&[], ApiDown),
        Some(402) => (&[], NoCredit),
        Some(404) => (&[], NoModel),
        Some(401) => (&[NoCredit], LoggedOut),
        Some(403) => (&[NoCredit, Limit], LoggedOut),
        Some(429) => (&[NoCredit], Limit),
        Some(400 | 413 | 422) => (&[ContextFull, NoCredit, Limit, LoggedOut], Refused),
        Some(_) => (&[ContextFull, NoCredit, Limit, LoggedOut, Refused], Unknown),
        None => (&[ContextFull, NoCredit, Limit, LoggedOut, NoModel, Refused, ApiDown], Unknown),
    };
    match PHRASES.iter().find(|(kind, phrases)| possible.contains(kind) && has_any(phrases)) {
        Some((NoCredit, _)) if has_any(&NAMES_A_RESET) => Limit,
        found => found.map_or(otherwise, |(kind, _)| *kind),
    }
}

fn status_in(text: &str) -> Option<u16> {
    let text = text.trim_start_matches(|first: char| !first.is_alphanumeric());
    text.match_indices(['4', '5']).find_map(|(at, _)| {
        let digits = text[at..].split(|character: char| !character.is_ascii_digit()).next()?;
        let label = text[..at].trim_end_matches([':', '"', '\\', '=']);
        let opens_a_text = label.is_empty() || text[..at].ends_with(['"', '(']);
        let is_labelled = STATUS_LABELS.iter().any(|known| label.ends_with(known));
        digits.parse().ok().filter(|_| digits.len() == 3 && (opens_a_text || is_labelled))
    })
}
