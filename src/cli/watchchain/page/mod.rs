//! The morning page: `status` as one HTML file, with no script and nothing loaded from elsewhere.
//!
//! It shows no screen, no message and no command's output. `record` works out an agent's past, `card` draws it, and
//! this file lays out the rest.

mod card;
mod html;
mod record;
mod stretches;
mod surroundings;
mod usage;

use anyhow::Result;

use self::html::{Html, folded, html, section, table};
use self::stretches::Stretches;
use self::surroundings::Surroundings;
use crate::config::Config;
use crate::jobs::agenda::Listed;
use crate::notify::Courier;
use crate::state::watchers::GAP_SECS;
use crate::status::incidents::{self, ListedIncident, Standing};
use crate::status::snapshot::{AgentStatus, Snapshot};
use crate::system::clock::span;
use crate::system::host;
use crate::text::{counted, duration};

/// Further agents get a row of a table each.
const MOST_CARDS: usize = 50;
const MOST_NEEDS: usize = 20;
const MOST_INCIDENTS: usize = 20;

pub fn render(courier: Courier, snapshot: &Snapshot) -> Result<String> {
    let (config, around) = (courier.config, Surroundings::read(courier)?);
    let mut agents: Vec<&AgentStatus> = snapshot.agents.iter().collect();
    agents.sort_by_key(|agent| (!agent.needs_you, !agent.is_out(), agent.restarts == 0));
    let needs = needs(config, snapshot, &agents, &around);
    let headline = match (needs.len(), agents.iter().filter(|agent| agent.is_out()).count()) {
        (0, 0) => "All is well".to_owned(),
        (0, out) => format!("{} out, and nothing needs you", counted(out, "agent")),
        (1, _) => "1 thing needs you".to_owned(),
        (count, _) => format!("{count} things need you"),
    };
    let more = (needs.len() > MOST_NEEDS).then(|| html!("<li>and {} more", (needs.len() - MOST_NEEDS).to_string()));
    let needs: Html = needs.into_iter().take(MOST_NEEDS).chain(more).collect();
    let page = html!(
        include_str!("page.html"),
        headline.as_str(),
        html!(include_str!("page.css")),
        headline.as_str(),
        host::hostname(),
        &config.zone.text(snapshot.past.now)[..16],
        if needs.is_empty() { needs } else { html!("<ul class=needs>{}</ul>", needs) },
        Html::from_iter([
            section("Incidents", incidents(config, snapshot)),
            section("Agents", all_agents(config, snapshot, &agents))
        ]),
        the_rest(config, snapshot, &around),
    );
    Ok(page.into_string())
}

fn ago(seconds: f64) -> String {
    format!("{} ago", duration::show(span(seconds.floor())))
}

fn needs(config: &Config, snapshot: &Snapshot, agents: &[&AgentStatus], around: &Surroundings) -> Vec<Html> {
    let item = |what: String, why: String| html!("<li><strong>{}</strong>: {}", what, why);
    let agents = agents.iter().filter(|agent| agent.needs_you);
    let agents = agents.map(|agent| item(agent.agent.clone(), card::reason(agent)));
    let warnings = snapshot.warnings.iter().chain(&around.problem).map(|warning| html!("<li>{}", warning.as_str()));
    let watchers = snapshot.watchers.iter().filter(|watcher| watcher.overdue);
    let watchers = watchers.map(|watcher| item(watcher.name.to_owned(), "it has stopped running".to_owned()));
    let checks = snapshot.checks.iter().filter(|check| check.finding);
    let checks = checks.map(|check| item(format!("check {}", check.name), check.result.clone().unwrap_or_default()));
    let jobs = around.jobs.iter().filter_map(|Listed { job, last, .. }| {
        let failed = last.as_ref().filter(|last| last.ok == Some(false))?;
        Some(item(format!("job {}", job.name), failed.result.clone()))
    });
    let machines = around.machines.iter().filter(|(_, age)| span(*age) >= config.alerts.watcher_alarm_after);
    let machines = machines.map(|(name, age)| item(format!("machine {name}"), format!("last heard {}", ago(*age))));
    let undelivered = (snapshot.outbox_failed > 0).then(|| {
        item(counted(snapshot.outbox_failed, "message"), "not delivered; see `notify-channels list`".to_owned())
    });
    agents.chain(warnings).chain(watchers).chain(machines).chain(checks).chain(jobs).chain(undelivered).collect()
}

/// Those of the last day, and folded those of the rest of the week. The open ones come first, and then the newest.
fn incidents(config: &Config, snapshot: &Snapshot) -> Html {
    let now = snapshot.past.now;
    let mut week = incidents::list(snapshot, now - 7.0 * card::DAY);
    week.reverse();
    week.sort_by_key(|incident| (incident.standing != Standing::NeedsYou, !incident.standing.is_open()));
    let (day, earlier): (Vec<_>, Vec<_>) = week.iter().partition(|incident| incident.until >= now - card::DAY);
    let item = |incident: &&ListedIncident| {
        html!(
            "<li><time>{}</time> <strong>{}</strong>, for {}: {}. Tried: {}. <span class=\"state {}\">{}</span>\n",
            config.zone.local(incident.since as i64).format("%a %H:%M").to_string(),
            incident.agent.as_str(),
            incident.length(),
            incident.description.as_str(),
            incident.tried(),
            if incident.standing.is_open() { "bad" } else { "good" },
            incident.standing.describe(),
        )
    };
    let list = |incidents: &[&ListedIncident]| match incidents.len() {
        0 => Html::default(),
        count => html!(
            "<ul class=incidents>{}{}</ul>",
            incidents.iter().take(MOST_INCIDENTS).map(item).collect::<Html>(),
            Html::from_iter(
                (count > MOST_INCIDENTS).then(|| html!("<li>and {} more", (count - MOST_INCIDENTS).to_string()))
            ),
        ),
    };
    Html::from_iter([
        list(&day),
        folded(format!("{} earlier this week", counted(earlier.len(), "incident")), list(&earlier)),
    ])
}

fn all_agents(config: &Config, snapshot: &Snapshot, agents: &[&AgentStatus]) -> Html {
    if agents.is_empty() {
        return html!("<p>There are none on this machine.</p>");
    }
    let now = snapshot.past.now;
    // A watcher that ran lately is still watching.
    let until_now = |&(from, to): &(f64, f64)| (from, if now - to < GAP_SECS { now } else { to });
    let watched: Stretches = snapshot.past.watched.iter().map(until_now).collect();
    let (drawn, listed) = agents.split_at(agents.len().min(MOST_CARDS));
    let row = |agent: &&AgentStatus| [agent.agent.clone(), card::state_in_words(agent).to_owned(), card::reason(agent)];
    html!(
        "<p class=legend>{}</p>\n{}{}",
        html!(include_str!("legend.html")),
        drawn.iter().map(|agent| card::render(agent, &snapshot.past, &watched, &config.zone)).collect::<Html>(),
        folded(counted(listed.len(), "more agent"), table(["Agent", "State", "Why"], listed.iter().map(row))),
    )
}

fn the_rest(config: &Config, snapshot: &Snapshot, around: &Surroundings) -> Html {
    let time = |at: f64| config.zone.local(at as i64).format("%a %H:%M").to_string();
    let or_never = |text: Option<String>| text.unwrap_or_else(|| "never".to_owned());
    let jobs = around.jobs.iter().map(|Listed { job, next_run, last }| {
        let last = last.as_ref().map(|last| format!("{}: {}", time(last.at.wall), last.result));
        [job.name.clone(), or_never(last), or_never(next_run.map(|next| time(next as f64)))]
    });
    let checks = snapshot.checks.iter();
    let checks = checks.map(|check| [check.name.clone(), check.result.clone().unwrap_or("not run yet".to_owned())]);
    let watchers = snapshot.watchers.iter();
    let watchers =
        watchers.map(|watcher| [watcher.name.to_owned(), or_never(watcher.age_secs.map(|age| ago(age as f64)))]);
    let machines = around.machines.iter().map(|(name, age)| [name.clone(), ago(*age)]);
    let members = around.roster.iter();
    let members = members.map(|(member, age)| [member.agent_id.clone(), member.cluster_id.clone(), ago(*age)]);
    let messages = format!("{} waiting to be sent, {} undelivered.", snapshot.outbox_waiting, snapshot.outbox_failed);
    let roster = table(["Agent", "Cluster", "Last ping"], members);
    Html::from_iter([
        section("Messages", html!("<p>{}</p>", messages)),
        section("Jobs", table(["Job", "Last run", "Next"], jobs)),
        section("Checks", table(["Check", "Result"], checks)),
        section("Watchers", table(["Command", "Last run"], watchers)),
        section("Other machines", table(["Machine", "Last heard"], machines)),
        section("Roster", folded(format!("{} pinged a gateway lately", counted(around.roster.len(), "agent")), roster)),
    ])
}
