//! The token-free probe: a live agent redraws when its window gets wider, and a frozen one does not.
//! No key is sent, so it is safe whatever the screen shows.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;

use super::pane::PROBING;
use super::{Pane, Script, Server};
use crate::screen::Grid;
use crate::system::clock::{wait_until, wall_now};
use crate::text::squeezed;

const PATIENCE: Duration = Duration::from_secs(3);
const WINDOWS_PER_CALL: usize = 50;

pub struct Subject<'a> {
    pub pane: &'a Pane,
    pub grid: &'a Grid,
    /// It draws to the pane's width, so an answer changes its text.
    pub fills_width: bool,
}

impl Server {
    /// Whether each answered; `None` where the probe could not tell.
    pub fn probe(&self, subjects: &[Subject]) -> Vec<Option<bool>> {
        let panes: Vec<&Pane> = subjects.iter().map(|subject| subject.pane).collect();
        // tmux notes activity in whole seconds, so an answer must come in a later one.
        wait_until(Duration::from_secs(1), || panes.iter().all(|pane| pane.activity != wall_now() as i64));
        let answers = self.for_each_window(&panes, widen).and_then(|()| self.await_answers(subjects));
        let _ = self.for_each_window(&panes, restore);
        let answers = answers.unwrap_or_else(|_| vec![None; subjects.len()]);
        self.await_redraw(
            subjects
                .iter()
                .zip(&answers)
                .filter(|(_, answer)| **answer == Some(true))
                .map(|(subject, _)| subject)
                .collect(),
        );
        answers
    }

    /// Whoever looks next, often to type, should find the prompt back where it was.
    fn await_redraw(&self, mut subjects: Vec<&Subject>) {
        for part in [30, 15, 10, 5] {
            if subjects.is_empty() {
                return;
            }
            std::thread::sleep(PATIENCE / part);
            let grids = self
                .capture(&subjects.iter().map(|subject| subject.pane.id.as_str()).collect::<Vec<_>>())
                .unwrap_or_default();
            subjects.retain(|subject| grids.get(&subject.pane.id).is_some_and(|grid| grid != subject.grid));
        }
    }

    /// Undoes the probe of a triage that was killed in the middle of it.
    pub(super) fn undo_probes(&self, panes: &[&Pane]) {
        let left: Vec<&Pane> = panes.iter().copied().filter(|pane| !pane.probing.is_empty()).collect();
        let _ = self.for_each_window(&left, restore);
    }

    fn for_each_window(&self, panes: &[&Pane], step: fn(&mut Script, &Pane, &str)) -> Result<()> {
        let windows: Vec<&Pane> =
            panes.iter().map(|pane| (&pane.window, *pane)).collect::<BTreeMap<_, _>>().into_values().collect();
        let run = |chunk: &[&Pane]| {
            let mut script = Script::default();
            chunk.iter().for_each(|pane| {
                step(&mut script, pane, if pane.probing.is_empty() { &pane.window_size } else { &pane.probing })
            });
            self.run(&script).map(drop)
        };
        windows.chunks(WINDOWS_PER_CALL).map(run).fold(Ok(()), Result::and)
    }

    fn await_answers(&self, subjects: &[Subject]) -> Result<Vec<Option<bool>>> {
        let mut answers = vec![None; subjects.len()];
        // Growing pauses keep the number of calls small and fixed.
        for part in [30, 15, 10, 5, 5, 5, 5] {
            std::thread::sleep(PATIENCE / part);
            let open: Vec<usize> = (0..subjects.len()).filter(|&index| answers[index] != Some(true)).collect();
            let panes = self.panes()?;
            let grids =
                self.capture(&open.iter().map(|&index| subjects[index].pane.id.as_str()).collect::<Vec<_>>())?;
            for index in open {
                let subject = &subjects[index];
                let now = panes.iter().find(|pane| pane.id == subject.pane.id).zip(grids.get(&subject.pane.id));
                answers[index] = now.and_then(|(pane, grid)| subject.answered(pane, grid));
            }
            if answers.iter().all(|answer| *answer == Some(true)) {
                break;
            }
        }
        Ok(answers)
    }
}

impl Subject<'_> {
    fn answered(&self, pane: &Pane, grid: &Grid) -> Option<bool> {
        let (before, after) = (squeezed(&self.grid.text()), squeezed(&grid.text()));
        // tmux itself rewraps lines, which moves text in or out at the top.
        let is_redrawn = !after.ends_with(&before) && !before.ends_with(&after);
        // Activity belongs to the window, so a neighbour's output counts only where nothing better can.
        let is_its_own = pane.window_panes == 1 || !self.fills_width || is_redrawn;
        let answered = pane.activity != self.pane.activity && is_its_own;
        (answered || pane.width != self.pane.width).then_some(answered)
    }
}

/// By a column for each pane, which tmux shares out among them.
fn widen(script: &mut Script, pane: &Pane, size: &str) {
    let width = pane.window_size.split(' ').next().and_then(|width| width.parse::<usize>().ok()).unwrap_or(80);
    script.then(&["set", "-w", "-t", &pane.window, PROBING, size]);
    script.then(&["resize-window", "-t", &pane.window, "-x", &(width + pane.window_panes).to_string()]);
}

/// `resize-window` pins the size, so the option goes back to what it was too.
fn restore(script: &mut Script, pane: &Pane, size: &str) {
    let window = &pane.window;
    if let [width, height, mode @ ("latest" | "largest" | "smallest" | "manual")] =
        size.split(' ').collect::<Vec<_>>()[..]
    {
        script.then(&["resize-window", "-t", window, "-x", width, "-y", height]).then(&[
            "set",
            "-wu",
            "-t",
            window,
            "window-size",
        ]);
        script.then(&[
            "if",
            "-F",
            "-t",
            window,
            &format!("#{{!=:#{{window-size}},{mode}}}"),
            &format!("set -w -t {window} window-size {mode}"),
        ]);
    }
    script.then(&["set", "-wu", "-t", window, PROBING]);
}
