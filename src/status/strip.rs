//! An agent's last 24 hours, an hour to a character, from the history.

use super::past::{Past, What};

const HOURS: usize = 24;
/// In rising order of what matters most in an hour.
pub const UNWATCHED: char = '·';
pub const WELL: char = '█';
pub const PAUSED: char = '-';
pub const OUT: char = '▂';
pub const RESTART: char = 'R';
const RANK: [char; 5] = [UNWATCHED, WELL, PAUSED, OUT, RESTART];

/// `present` is the mark for the agent's state now.
pub fn of(past: &Past, agent: &str, present: char) -> String {
    let mark = |what| match what {
        What::Born => UNWATCHED,
        What::Held | What::Flagged | What::Failing | What::Alarm => OUT,
        What::Cleared | What::AllClear | What::Resumed => WELL,
        What::SetAside => PAUSED,
        What::Restarted => RESTART,
    };
    let changes: Vec<(f64, char)> = past.of(agent).iter().map(|change| (change.at, mark(change.what))).collect();
    draw(&changes, &past.watched, present, past.now)
}

/// A change to `UNWATCHED` is the agent's very first start: before it there was nothing to watch.
fn draw(changes: &[(f64, char)], watched: &[(f64, f64)], present: char, now: f64) -> String {
    let born = changes.iter().rfind(|(_, mark)| *mark == UNWATCHED).map_or(0.0, |(at, _)| *at);
    let hour = |index: usize| {
        let start = now - (HOURS - index) as f64 * 3600.0;
        let end = start + 3600.0;
        let carried = changes
            .iter()
            .rfind(|(at, mark)| *at <= start && ![RESTART, UNWATCHED].contains(mark))
            .map_or(WELL, |(_, mark)| *mark);
        let was_watched = born <= end && watched.iter().any(|&(from, to)| from <= end && to > start);
        let during = changes.iter().filter(|(at, _)| *at > start && *at <= end).map(|(_, mark)| *mark);
        let marks = during.chain(was_watched.then_some(carried)).chain((index + 1 == HOURS).then_some(present));
        marks.max_by_key(|mark| RANK.iter().position(|ranked| ranked == mark)).unwrap_or(UNWATCHED)
    };
    (0..HOURS).map(hour).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_hour_shows_the_worst_that_happened_in_it() {
        let hours = |count: f64| count * 3600.0;
        let changes = [
            (hours(10.2), OUT),
            (hours(10.3), RESTART),
            (hours(12.5), WELL),
            (hours(20.5), PAUSED),
            (hours(21.5), WELL),
        ];
        assert_eq!(draw(&changes, &[(hours(4.5), hours(24.0))], WELL, hours(24.0)), "····██████R▂▂███████--██");
    }
}
