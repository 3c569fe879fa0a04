//! What has piled up for a channel that was down: one quiet summary of what is over, and an alarm only for what stands.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use super::Courier;
use super::merge::summary;
use crate::state::message::{Kind, Message};
use crate::state::outbox::{self, Claim, Entry};
use crate::state::store;
use crate::state::told::Mention;

/// Each entry takes an open file while it is claimed.
const MOST_AT_ONCE: usize = 200;

/// What to make of a queue, in which each entry is a list of the messages that it was merged from.
#[derive(Debug, PartialEq)]
struct Plan {
    /// What is left of each entry.
    kept: Vec<Vec<Message>>,
    /// The all-clears and restarts, which go into the summary.
    endings: Vec<Message>,
    /// The first entry that held one. The summary takes its place, and so comes before any relapse.
    place: Option<usize>,
}

/// An all-clear of an old release names no incident, so it must stay behind its alarm.
fn is_ending(message: &Message) -> bool {
    message.kind == Kind::Restarted || (message.kind == Kind::AllClear && !message.incidents.is_empty())
}

fn is_same_incident(one: &Mention, other: &Mention) -> bool {
    (&one.subject, &one.incident) == (&other.subject, &other.incident)
}

/// A watcher's all-clear ends all that it said of the subject. Of the other's alerts it ends only those that could be twins.
fn ends(all_clear: &Mention, mention: &Mention, kind: Kind) -> bool {
    if all_clear.by_the_tripwire == mention.by_the_tripwire {
        all_clear.subject == mention.subject
    } else {
        is_same_incident(all_clear, mention) && matches!(kind, Kind::Alarm | Kind::Reminder)
    }
}

fn mentions_of(messages: &[Message]) -> impl Iterator<Item = &Mention> {
    messages.iter().flat_map(|message| &message.incidents)
}

/// Pure.
fn plan(queue: &[Vec<Message>]) -> Plan {
    let mut plan = Plan { kept: Vec::new(), endings: Vec::new(), place: None };
    let (mut standing, mut seen): (Vec<Message>, _) = (Vec::new(), BTreeSet::new());
    for (place, members) in queue.iter().enumerate() {
        if members.iter().all(is_ending) {
            for member in members.iter().filter(|member| seen.insert(&member.id)) {
                let is_its_twin = |earlier: &Mention, mention: &Mention| {
                    is_same_incident(earlier, mention) && earlier.by_the_tripwire != mention.by_the_tripwire
                };
                let is_twin = member.kind == Kind::AllClear
                    && member
                        .incidents
                        .iter()
                        .all(|mention| all_clears(&plan.endings).any(|earlier| is_its_twin(earlier, mention)));
                plan.endings.extend((!is_twin).then(|| member.clone()));
            }
            plan.place.get_or_insert(place);
            plan.kept.push(Vec::new());
            continue;
        }
        let later: Vec<&Mention> = queue[place + 1..].iter().flat_map(|members| all_clears(members)).collect();
        let is_stale = |message: &Message| {
            let is_needless = |mention: &Mention| {
                let is_over = later.iter().any(|all_clear| ends(all_clear, mention, message.kind));
                is_over
                    || (message.kind == Kind::Reminder
                        && mentions_of(&standing).any(|said| is_same_incident(said, mention)))
            };
            message.kind.is_urgent() && !message.incidents.is_empty() && message.incidents.iter().all(is_needless)
        };
        let kept: Vec<Message> = members.iter().filter(|member| !is_stale(member)).cloned().collect();
        standing.extend(kept.iter().filter(|member| member.kind.is_urgent()).cloned());
        plan.kept.push(kept);
    }
    plan
}

fn all_clears(messages: &[Message]) -> impl Iterator<Item = &Mention> {
    messages.iter().filter(|message| message.kind == Kind::AllClear).flat_map(|message| &message.incidents)
}

impl Courier<'_> {
    /// Rewrites the entries of one destination, and says whether it changed any.
    /// It leaves them alone while another sender holds one.
    pub(super) fn condense(&self, queue: &[(PathBuf, Entry)]) -> Result<bool> {
        let mut claimed = Vec::new();
        for (path, _) in queue.iter().take(MOST_AT_ONCE) {
            match outbox::claim(&self.paths.dir, path, Duration::ZERO)? {
                // The rest of a text that has partly arrived must follow as it is.
                Claim::Ours(entry, lock) if entry.parts_sent == 0 => claimed.push((path, entry, lock)),
                Claim::Ours(..) | Claim::Gone => {}
                Claim::Taken => return Ok(false),
            }
        }
        let before: Vec<Vec<Message>> = claimed.iter().map(|(_, entry, _)| entry.messages().to_vec()).collect();
        let Plan { mut kept, endings, place } = plan(&before);
        if let Some(place) = place {
            kept[place] = endings;
        }
        // Alarms go before the all-clears that end them move, and those are removed only once the summary is stored.
        let mut changed: Vec<usize> = (0..before.len()).filter(|index| kept[*index] != before[*index]).collect();
        changed.sort_by_key(|index| before[*index].iter().all(is_ending));
        for &index in &changed {
            let ((path, entry, lock), members) = (&mut claimed[index], std::mem::take(&mut kept[index]));
            let shorter = match members.len() {
                2.. if place == Some(index) => Some(Entry::merged(&summary(&members), members, &entry.channel)),
                _ => self.entry_of(members, &entry.channel),
            };
            match shorter {
                Some(shorter) => outbox::rewrite(path, &Entry { renewed_at: entry.renewed_at, ..shorter }, lock)?,
                None => _ = store::remove(path)?,
            }
        }
        Ok(!changed.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `words` is the subject, the incident, and "tripwire" for one of the tripwire's.
    fn alert(kind: Kind, words: &str) -> Message {
        let parts: Vec<&str> = words.split(' ').collect();
        let mention = Mention { subject: parts[0].into(), incident: parts[1].into(), by_the_tripwire: parts.len() > 2 };
        Message { incidents: vec![mention], ..Message::new(kind, None, format!("{} {words}", kind.name())) }
    }

    fn planned(queue: &[(Kind, &str)]) -> [Vec<String>; 2] {
        let plan = plan(&queue.iter().map(|(kind, words)| vec![alert(*kind, words)]).collect::<Vec<_>>());
        [plan.kept.concat(), plan.endings].map(|messages| messages.into_iter().map(|message| message.text).collect())
    }

    #[test]
    fn an_all_clear_ends_what_came_before_it_and_not_a_relapse() {
        let queue = [
            (Kind::Alarm, "a 1"),
            (Kind::GaveUp, "a 1"),
            (Kind::AllClear, "a 1"),
            (Kind::Alarm, "a 1"),
            (Kind::Reminder, "a 1"),
        ];
        assert_eq!(planned(&queue), [["alarm a 1"], ["all_clear a 1"]]);
    }

    #[test]
    fn one_watchers_all_clear_hides_nothing_that_only_the_other_knows() {
        let queue = [(Kind::Alarm, "a 1"), (Kind::Hold, "a 1"), (Kind::Alarm, "a 2"), (Kind::AllClear, "a 1 tripwire")];
        assert_eq!(planned(&queue)[0], ["hold a 1", "alarm a 2"]);
    }

    #[test]
    fn the_summary_has_an_ending_once_though_both_watchers_told_it_or_a_kill_left_a_copy() {
        let ending = alert(Kind::AllClear, "a 1");
        let queue =
            [ending.clone(), alert(Kind::AllClear, "a 1 tripwire"), ending.clone()].map(|message| vec![message]);
        assert_eq!(plan(&queue).endings, [ending]);
    }
}
