//! Gathering the evidence: agents' files, processes and screens, side by side.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;

use super::ceilings::spending;
use super::deafness::{Check, Checks, witnesses};
use super::evidence::{Evidence, Inbox, PromptFate};
use super::inputs::Inputs;
use super::{inbox, progress, rotation};
use crate::agents;
use crate::config::agent::Runner;
use crate::config::{Agent, Config, Paths};
use crate::runner::command::{self, Command};
use crate::runner::tmux::{Server, Subject, Survey};
use crate::runner::word::Listener;
use crate::runner::{self, Presence, Sight, daemon, launch};
use crate::screen::{Reading, Shows};
use crate::state::ack::{self, Ack};
use crate::state::activity::Activity;
use crate::state::control::{self, Control};
use crate::state::degraded::{self, Flag};
use crate::state::deliveries::{self, Deliveries, Delivery, Ending, Stage};
use crate::state::dialogs::{self, Showing};
use crate::state::health::{self, Health};
use crate::state::ledger::{self, Ledger};
use crate::state::mailbox;
use crate::state::signs::{self, Signs};
use crate::state::store;
use crate::state::timeline::Timeline;
use crate::state::watchers::TRIPWIRE;
use crate::state::{answers, callers};
use crate::system::clock::{Moment, epoch_secs};
use crate::system::files::Folder;
use crate::system::{pool, process};
use crate::usage::memory::{self, Occupation};
use crate::usage::{Meter, Usage};

const REDRAW_PAUSES: [Duration; 2] = [Duration::from_millis(50), Duration::from_millis(200)];

#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    /// Reads only, but for giving a dialog its id and keeping the count of tokens: for `status`.
    Glance,
    /// Probes and reads inboxes too, and stores nothing.
    Rehearsal,
    /// The same, and sets damaged files aside.
    Full,
    /// The same without the inbox, whose command is made for a timer's pace.
    Following,
}

pub struct Gatherer<'a> {
    pub paths: &'a Paths,
    pub timeline: &'a Timeline,
    pub signs: Signs,
    /// Nothing that it gathers is older.
    pub began: Moment,
    pub depth: Depth,
    /// With it, URLs and bots are asked too.
    config: Option<&'a Config>,
    for_all: Control,
    tripped: Ledger,
    listener: Listener,
    folders: Folder,
}

/// One agent's evidence, with what `perform` and `status` need besides.
pub struct Gathered<'a> {
    pub agent: &'a Agent,
    pub sight: Sight,
    pub ack: Ack,
    pub flag: Option<Flag>,
    pub evidence: Evidence,
    /// As it is stored.
    pub health: Health,
    pub warnings: Vec<String>,
    /// Why its state files could not be read; then they must not be written either.
    unreadable: Option<String>,
}

impl Gathered<'_> {
    pub fn inputs<'b>(&'b self, timeline: &'b Timeline) -> Inputs<'b> {
        Inputs { agent: self.agent, evidence: &self.evidence, health: &self.health, clock: timeline.clock() }
    }

    pub fn require_readable(&self) -> Result<()> {
        self.unreadable.clone().map_or(Ok(()), |cause| Err(anyhow::Error::msg(cause)))
    }
}

impl<'a> Gatherer<'a> {
    pub fn new(paths: &'a Paths, timeline: &'a Timeline, depth: Depth) -> Result<Self> {
        let began = Moment::now();
        let tripped = store::peek(&ledger::path(&paths.dir, TRIPWIRE)).unwrap_or_default();
        let mut gatherer = Self {
            paths,
            timeline,
            began,
            depth,
            config: None,
            tripped,
            signs: Signs::default(),
            for_all: Control::default(),
            listener: Listener::default(),
            folders: Folder::open(&paths.dir.file("agents")),
        };
        (gatherer.signs, gatherer.for_all) =
            (gatherer.load(&signs::path(&paths.dir))?, gatherer.load(&control::path(&paths.dir, None))?);
        Ok(gatherer)
    }

    /// It will ask each agent's `health_url` and its bot too. Else it goes by what the last tick heard from them.
    pub fn asking(self, config: &'a Config) -> Self {
        Self { config: Some(config), ..self }
    }

    fn may_store(&self) -> bool {
        matches!(self.depth, Depth::Full | Depth::Following)
    }

    fn load<T: Default + serde::de::DeserializeOwned>(&self, path: &std::path::Path) -> Result<T> {
        Ok(if self.may_store() { self.paths.dir.load(path)? } else { store::peek(path) }.unwrap_or_default())
    }

    /// Hands each agent's evidence to `handle` as soon as it is ready. The results are in no order.
    pub fn each<R: Send>(&self, agents: &[&'a Agent], handle: impl Fn(Gathered<'a>) -> R + Sync) -> Vec<R> {
        let mut groups: BTreeMap<Option<&Option<std::path::PathBuf>>, Vec<&Agent>> = BTreeMap::new();
        for &agent in agents {
            groups
                .entry((agent.configured && agent.runner == Runner::Tmux).then_some(&agent.tmux_socket))
                .or_default()
                .push(agent);
        }
        let finish = |gathered| handle(self.with_inbox(self.with_links(gathered)));
        let mut results = pool::map(groups.into_iter().collect(), |(socket, agents)| match socket {
            Some(_) => self.each_in_tmux(&agents, &finish),
            None => pool::map(agents, |agent| finish(self.open(agent, runner::look(self.paths, agent)))),
        });
        let mut all = results.pop().unwrap_or_default();
        all.extend(results.into_iter().flatten());
        all
    }

    /// One agent, looked at anew.
    pub fn one(&self, agent: &'a Agent) -> Option<Gathered<'a>> {
        self.each(&[agent], |gathered| gathered).pop()
    }

    fn each_in_tmux<R: Send>(&self, agents: &[&'a Agent], finish: &(impl Fn(Gathered<'a>) -> R + Sync)) -> Vec<R> {
        let is_puzzling = |gathered: &Gathered| self.depth != Depth::Glance && self.is_unrecognised(gathered);
        let (puzzling, clear): (Vec<Gathered>, Vec<Gathered>) = self.survey(agents).into_iter().partition(is_puzzling);
        let mut batches = vec![(false, clear), (true, puzzling)];
        batches.retain(|(_, batch)| !batch.is_empty());
        let finished = pool::map(batches, |(is_puzzling, batch)| {
            self.probe_and_finish(if is_puzzling { self.look_again(batch) } else { batch }, finish)
        });
        finished.into_iter().flatten().collect()
    }

    fn survey(&self, agents: &[&'a Agent]) -> Vec<Gathered<'a>> {
        agents
            .iter()
            .zip(Survey::look(self.paths, agents, self.may_store()))
            .map(|(agent, sight)| self.open(agent, sight))
            .collect()
    }

    fn is_unrecognised(&self, gathered: &Gathered) -> bool {
        gathered.inputs(self.timeline).is_unrecognised()
    }

    /// A screen that no profile knows may only have been caught half drawn.
    fn look_again(&self, mut batch: Vec<Gathered<'a>>) -> Vec<Gathered<'a>> {
        for pause in REDRAW_PAUSES {
            let puzzling = batch.extract_if(.., |gathered| self.is_unrecognised(gathered));
            let agents: Vec<&Agent> = puzzling.map(|gathered| gathered.agent).collect();
            if !agents.is_empty() {
                std::thread::sleep(pause);
                batch.extend(self.survey(&agents));
            }
        }
        batch
    }

    fn probe_and_finish<R: Send>(
        &self,
        batch: Vec<Gathered<'a>>,
        finish: &(impl Fn(Gathered<'a>) -> R + Sync),
    ) -> Vec<R> {
        let server = batch.first().and_then(|gathered| Server::of(gathered.agent));
        let wants_probe = |gathered: &Gathered| {
            self.depth != Depth::Glance
                && gathered.sight.grid.is_some()
                && progress::needs_probe(&gathered.inputs(self.timeline))
        };
        let (probed, others): (Vec<Gathered>, Vec<Gathered>) = batch.into_iter().partition(wants_probe);
        if let Some(server) = server.as_ref().filter(|_| self.may_store()) {
            server.tidy_up(&others.iter().filter_map(|gathered| gathered.sight.pane.as_deref()).collect::<Vec<_>>());
        }
        let batches = pool::map(vec![(true, probed), (false, others)], |(probe, mut batch)| {
            if let Some(server) = server.as_ref().filter(|_| probe && !batch.is_empty()) {
                let answers = server.probe(&batch.iter().filter_map(subject).collect::<Vec<_>>());
                for (gathered, answer) in batch.iter_mut().zip(answers) {
                    if let Some(answered) = answer {
                        gathered.evidence.sign = progress::after_a_probe(&gathered.inputs(self.timeline), answered);
                    }
                }
            }
            pool::map(batch, finish)
        });
        batches.into_iter().flatten().collect()
    }

    fn open(&self, agent: &'a Agent, sight: Sight) -> Gathered<'a> {
        let (dir, name) = (&self.paths.dir, agent.name.as_str());
        // Most of these files are missing, and looking for them is most of a large tick.
        let may_have = |file| self.folders.may_have(name, file);
        let files = || {
            Ok((
                if may_have(health::FILE) { self.load(&health::path(dir, name))? } else { Health::default() },
                if may_have(control::FILE) { self.load(&control::path(dir, Some(name)))? } else { Control::default() },
                if may_have(degraded::FILE) { degraded::read(dir, name)? } else { None },
            ))
        };
        let mut unreadable = None;
        let (stored, control, flag): (Health, _, _) = files().unwrap_or_else(|error: anyhow::Error| {
            unreadable = Some(format!("{error:#}"));
            Default::default()
        });
        let clock = self.timeline.clock();
        let sight =
            daemon::follow(self.paths, agent, sight, stored.started.map(|at| clock.since(at)), self.may_store());
        let mut presence = unreadable.clone().map_or_else(|| sight.presence.clone(), Presence::CouldNotLook);
        let mut warnings = Vec::new();
        let read_ack = if may_have(ack::LEASES) { ack::read_agent } else { ack::read_beats };
        let mut ack = read_ack(dir, name, agent.ack_file.as_deref(), self.timeline).unwrap_or_else(|error| {
            warnings.push(format!("{error:#}"));
            if presence.may_be_running() {
                presence = Presence::CouldNotLook(format!("{error:#}"));
            }
            Ack::default()
        });
        warnings.extend(ack.warning.take());
        let started = clock.latest([stored.started, sight.started]);
        let hooks = ack.activity_since(started, &clock).cloned();
        let (activity, found_conversation) = self.listener.listen(agent, &sight, &stored, hooks, started);
        ack.beat = clock.latest([ack.beat, activity.as_ref().and_then(|activity| activity.beat_on_disk)]);
        let screen =
            sight.reading(agent).map(|reading| reading.weighed_against(activity.as_ref(), &clock, agent.stale_after));
        let pane_in_use = sight.pane.as_ref().is_some_and(|pane| pane.is_in_use());
        let is_closed = screen.as_ref().is_some_and(|reading| pane_in_use || !reading.takes_a_line());
        let lines = if is_closed { mailbox::peek(dir, name) } else { Vec::new() };
        let calls = if may_have(callers::FOLDER) { callers::list(dir, name) } else { Vec::new() };
        let shows_a_dialog = screen.as_ref().is_some_and(|screen| screen.dialog.is_some());
        let to_be_run = agent.command.as_ref().filter(|_| matches!(presence, Presence::Gone(_)) && agent.is_managed());
        let check = |command| launch::check_runnable(command, &agent.variables(self.paths), &agent.folder());
        let typed = if may_have(deliveries::FILE) { deliveries::peek(dir, name) } else { Deliveries::default() };
        let mut evidence = Evidence {
            last_prompt: fate(stored.lines.id().and_then(|id| typed.of_line(&id)), &sight),
            blocked_line: typed.blocked,
            obstacle: to_be_run.and_then(|command| check(command).err()).map(|cause| cause.to_string()),
            line_due_since: lines
                .iter()
                .filter(|line| !line.needs_a_person())
                .map(|line| line.due)
                .reduce(f64::min)
                .map(Moment::at_wall),
            dialog_id: screen.as_ref().and_then(|screen| self.dialog_id(agent, screen, &sight, activity.as_ref())),
            answers: if shows_a_dialog { answers::peek(dir, name) } else { Vec::new() },
            calls: calls.into_iter().map(|(_, at)| at).collect(),
            orders: control.under(&self.for_all, &clock),
            presence,
            started,
            beat: ack.beat,
            reports_failure: ack.failure.is_some(),
            ever_hooked: ack.activity.is_some() || activity.is_some(),
            activity,
            found_conversation,
            leased_since: ack.leased_since(started, &clock),
            sign: self.signs.agents.get(name).cloned().unwrap_or_default(),
            screen,
            adopted: sight.is_adopted(),
            // A program that we do not know may have no use for its folder.
            has_lost_its_folder: sight
                .process
                .filter(|_| agent.profile.is_some())
                .is_some_and(|it| process::has_lost_its_folder(&it)),
            has_lost_its_worktree: stored.kept.run.worktree.as_ref().is_some_and(|folder| !folder.is_dir()),
            is_between_ticks: self.depth == Depth::Following,
            command: None,
            usage: None,
            links: Checks::default(),
            has_transcript: None,
            recap: None,
            headless: agent.runner == Runner::Process || sight.outside_tmux,
            is_a_daemon: sight.is_a_daemon,
            pane_in_use,
            keyboard_at: sight.pane.as_ref().and_then(|pane| pane.client_activity).map(|at| Moment::at_wall(at as f64)),
            alarm: self.tripped.open.get(name).map(|open| open.incident.clone()),
            inbox: Inbox::NotRead,
            is_flagged: flag.is_some(),
            is_flagged_for_a_dialog: flag.as_ref().is_some_and(|flag| flag.is_for_a_dialog),
            flagged: flag.as_ref().and_then(|flag| flag.triage),
        };
        let own = stored.conversations.own.as_ref().map(|own| (own.id.as_str(), own.transcript.as_ref()));
        let transcript = evidence.conversation().or(own).and_then(|(_, transcript)| transcript).cloned();
        evidence.has_transcript = transcript.as_ref().and_then(|path| path.try_exists().ok());
        let mut gathered = Gathered { agent, sight, ack, flag, evidence, health: stored, warnings, unreadable };
        gathered.evidence.obstacle = refused_config(&gathered.inputs(self.timeline)).or(gathered.evidence.obstacle);
        gathered.evidence.command = self.command(&gathered);
        if agent.has_a_ceiling() {
            gathered.evidence.usage = Some(self.usage(&gathered));
        }
        gathered.evidence.sign = progress::after_a_look(&gathered.inputs(self.timeline));
        let inputs = gathered.inputs(self.timeline);
        let may_lose_its_task =
            agent.limits_spending() && inputs.is_busy() && spending::forgets_an_interrupted_turn(&inputs);
        if may_lose_its_task || rotation::needs_recap(&inputs) {
            let kind = agent.profile.as_ref().and_then(|profile| profile.kind);
            gathered.evidence.recap = kind
                .zip(transcript)
                .map(|(kind, transcript)| agents::transcript::recap(&transcript, kind.transcript_format()));
        }
        gathered
    }

    fn dialog_id(&self, agent: &Agent, screen: &Reading, sight: &Sight, word: Option<&Activity>) -> Option<String> {
        let (dir, name) = (&self.paths.dir, agent.name.as_str());
        if screen.draft.is_some() && self.may_store() && self.folders.may_have(name, dialogs::FILE) {
            dialogs::forget(dir, name, self.began.wall).unwrap_or_else(crate::text::warn);
        }
        let dialog = screen.dialog.as_ref().filter(|_| self.depth != Depth::Rehearsal)?;
        dialogs::id_of(dir, name, &Showing { text_digest: dialog.digest, run: sight.process, word }).ok()
    }

    /// Whoever has read on in a transcript stores how far, or each `status` would read it all again.
    pub fn usage(&self, gathered: &Gathered) -> Usage {
        let inputs @ Inputs { agent, evidence, health, clock } = gathered.inputs(self.timeline);
        let own = health.conversations.own.as_ref();
        // An external agent has no run of ours by which to tell its hooks from a stranger's.
        let external = evidence.activity.as_ref().filter(|_| agent.runner == Runner::External);
        let conversation = evidence
            .conversation()
            .or(external.map(|word| (word.session.as_str(), word.transcript.as_ref())))
            .or(own.map(|own| (own.id.as_str(), own.transcript.as_ref())));
        let oldest_call = evidence.activity.as_ref().and_then(|word| word.tools.first()).map(|call| call.since);
        let earliest = |moments: [Option<Moment>; 2]| moments.into_iter().flatten().map(|at| at.wall).reduce(f64::min);
        let call_began = earliest([oldest_call, evidence.leased_since]).filter(|_| inputs.is_busy());
        let occupation = Occupation { may_hide_a_call: inputs.is_busy() && !inputs.reports_turns(), call_began };
        let needs_memory = agent.max_memory.is_some() || self.depth != Depth::Following;
        let running = gathered.sight.process.filter(|_| needs_memory && gathered.sight.presence == Presence::Running);
        let meter = Meter {
            dir: &self.paths.dir,
            agent: &agent.name,
            kind: agent.profile.as_ref().and_then(|profile| profile.kind),
            conversation: conversation.and_then(|(id, transcript)| Some((id, transcript?.as_path()))),
            counts_from: earliest([evidence.started, own.map(|own| own.since)]).unwrap_or(self.began.wall),
            memory: running.and_then(|root| memory::measure(self.listener.processes(), agent, root, &occupation)),
            now: clock.now.wall,
        };
        let is_worth_storing = self.may_store() || (self.depth == Depth::Glance && meter.conversation.is_some());
        // With a full disk the ceilings still hold, by what is read anew each time.
        is_worth_storing.then(|| meter.read().ok()).flatten().unwrap_or_else(|| meter.peek())
    }

    fn command(&self, gathered: &Gathered) -> Option<Command> {
        let inputs @ Inputs { evidence, .. } = gathered.inputs(self.timeline);
        let agent = gathered.sight.process.filter(|_| progress::needs_command(&inputs))?;
        let began = evidence.activity.as_ref().and_then(Activity::tool_since).or(evidence.sign.at)?;
        command::look(self.listener.processes(), agent, began.wall)
    }

    fn with_links(&self, mut gathered: Gathered<'a>) -> Gathered<'a> {
        let Gathered { agent, sight, evidence, health, .. } = &mut gathered;
        if !agent.has_links() {
            return gathered;
        }
        let checks = &mut evidence.links;
        if !agent.needs.is_empty() && agent.runner != Runner::External {
            let root = sight.process.filter(|_| sight.presence == Presence::Running);
            let missing = |root| Check::Found(witnesses::missing_helper(agent, self.listener.processes(), root));
            checks.helpers = root.map_or(Check::Skipped, missing);
        }
        let (config, is_a_tick) =
            (self.config.filter(|_| evidence.orders.paused.is_none()), self.depth != Depth::Following);
        if let Some(url) = &agent.health_url {
            let may_ask = sight.presence.may_be_running()
                && (is_a_tick || (health.is_out() && witnesses::is_on_this_machine(url)));
            checks.url = config.filter(|_| may_ask).map_or(Check::Skipped, |it| witnesses::ask_its_url(agent, url, it));
        }
        match config.filter(|_| is_a_tick) {
            Some(config) => witnesses::ask_its_bot(agent, health, config, checks),
            None if agent.hears_on.is_some() || agent.openclaw().is_some() => checks.queue = Check::Skipped,
            None => {}
        }
        gathered
    }

    fn with_inbox(&self, mut gathered: Gathered<'a>) -> Gathered<'a> {
        let matters =
            || gathered.health.lines.work_since.is_some() || needs_closer_look(&gathered.inputs(self.timeline));
        if gathered.agent.has_an_inbox() && matches!(self.depth, Depth::Rehearsal | Depth::Full) && matters() {
            match inbox::read(self.paths, gathered.agent) {
                Ok(inbox) => gathered.evidence.inbox = inbox,
                Err(error) => gathered.warnings.push(format!("{}: {error:#}", gathered.agent.name)),
            }
        }
        gathered
    }
}

/// OpenClaw is started again only once its config has changed, on its owner's word, or after `retry_after`.
fn refused_config(inputs: &Inputs) -> Option<String> {
    let Inputs { agent, evidence, clock, .. } = *inputs;
    let file = inputs.has_refused_its_config().then(|| agent.openclaw()).flatten()?.config_file();
    let changed_at = file.metadata().and_then(|found| found.modified()).ok().map(|at| Moment::at_wall(epoch_secs(at)));
    let may_work = clock.follows(clock.latest([changed_at, evidence.orders.resumed]), evidence.started)
        || !inputs.within(evidence.started, agent.retry_after);
    (!may_work).then(|| format!("OpenClaw refuses its config, {}", file.display()))
}

fn fate(prompt: Option<&Delivery>, sight: &Sight) -> PromptFate {
    match prompt.map(|prompt| &prompt.stage) {
        Some(Stage::Entered { .. }) if sight.with_our_line.is_some() => PromptFate::InThePrompt,
        Some(Stage::Entered { .. } | Stage::Ended(Ending::Taken(_) | Ending::Typed | Ending::Uncertain(_))) => {
            PromptFate::Given
        }
        _ => PromptFate::NotGiven,
    }
}

fn subject<'a>(gathered: &'a Gathered) -> Option<Subject<'a>> {
    let fills_width = gathered.agent.profile.is_some() && gathered.evidence.screen.as_ref()?.shows != Shows::Unknown;
    Some(Subject { pane: gathered.sight.pane.as_ref()?, grid: gathered.sight.grid.as_ref()?, fills_width })
}

/// Whether the costlier look at the inbox could change the step.
fn needs_closer_look(inputs: &Inputs) -> bool {
    let is_watched = !inputs.is_set_aside() && inputs.evidence.presence.may_be_running();
    is_watched && inputs.silence() >= inputs.agent.stale_after && !inputs.is_starting() && inputs.long_task().is_none()
}
