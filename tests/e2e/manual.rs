//! The guide's own commands must print what it shows, and every link of the manual must lead somewhere.

use std::path::{Path, PathBuf};

use regex::Regex;

use crate::support::world::{program, toolkit};
use crate::support::*;

const CHECKOUT: &str = env!("CARGO_MANIFEST_DIR");

/// Without what differs from run to run.
fn shape(line: &str) -> String {
    let line = Regex::new(r"\d[\d.ms]*").unwrap().replace_all(line, "N");
    line.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// An empty home, with the commands and a stand-in for Claude Code on the `PATH`.
fn empty_home() -> World {
    let mut world = World::new();
    world.env.retain(|(name, _)| !name.starts_with("HB_"));
    let path = world.env.iter_mut().find(|(name, _)| name == "PATH").unwrap();
    path.1 = format!("{}:{}", toolkit().display(), path.1);
    let stand_in = format!("{CHECKOUT}/tests/fixtures/terminal_agent.py");
    world.script("claude", &format!("exec '{}' '{stand_in}' . \"$@\"", program("python3").display()));
    world.write("mode", "ok");
    world
}

/// Runs each command of the page's `console` blocks. The others need a person or a service.
fn follow(world: &World, page: &str) {
    let text = std::fs::read_to_string(format!("{CHECKOUT}/docs/guide/{page}.md")).unwrap();
    let blocks = text.split("```").filter_map(|it| it.strip_prefix("console"));
    let steps: Vec<&str> = blocks.flat_map(|block| block.split("\n$ ").skip(1)).collect();
    assert!(!steps.is_empty(), "{page}");
    let mut in_the_background = Vec::new();
    for step in steps {
        let (command, shown) = step.split_once('\n').unwrap_or((step, ""));
        if let Some(command) = command.strip_suffix(" &") {
            in_the_background.push(world.spawn(&format!("sh -c {}", shell_words::quote(&format!("exec {command}")))));
            continue;
        }
        // The reader looks at the alerts again until they are there.
        until(step, || {
            let ran = world.run(&format!("sh -c {}", shell_words::quote(command)));
            let printed = shape(&ran.out);
            let is_shown = shown.lines().all(|line| printed.contains(&shape(line.trim_end_matches("..."))));
            let is_fine = is_shown && (ran.code == 0 || !shown.trim().is_empty());
            assert!(is_fine || command.starts_with("cat alerts"), "{page}: {step}\nIt printed: {}{}", ran.out, ran.err);
            is_fine
        });
    }
}

#[test]
fn the_toy_runs_as_it_is_written() {
    follow(&empty_home(), "first-night");
}

#[test]
fn the_guide_runs_as_it_is_written() {
    let world = empty_home();
    let _watch = world.spawn("watchchain run --every 2s");
    ["install", "first-agent"].iter().for_each(|page| follow(&world, page));
    world.ok("watchchain channel add phone command --command cat");
    for page in ["alerts", "control", "scripting", "tuning", "conversations", "limits", "schedule", "other-programs"] {
        world.ok("watchchain wait main --timeout 90s");
        follow(&world, page);
    }
}

fn pages_in(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let all = paths.flat_map(|path| if path.is_dir() { pages_in(&path) } else { vec![path] });
    all.filter(|path| path.extension().is_some_and(|ending| ending == "md")).collect()
}

/// As GitHub makes it of a heading.
fn anchor(heading: &str) -> String {
    let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    words.chars().filter(|it| it.is_alphanumeric() || "-_".contains(*it)).collect()
}

#[test]
fn every_link_leads_to_a_file_and_a_heading_that_exist() {
    let (checkout, link) = (Path::new(CHECKOUT), Regex::new(r"\]\(([^):#\s]*)(?:#([^)\s]+))?\)").unwrap());
    let mut broken = Vec::new();
    for page in
        pages_in(&checkout.join("docs")).into_iter().chain(["README.md", "CHANGELOG.md"].map(|it| checkout.join(it)))
    {
        for found in link.captures_iter(&std::fs::read_to_string(&page).unwrap()) {
            let target = if found[1].is_empty() { page.clone() } else { page.with_file_name(&found[1]) };
            let has_heading = |wanted: regex::Match| {
                let text = std::fs::read_to_string(&target).unwrap();
                text.lines().any(|line| line.starts_with('#') && anchor(line) == wanted.as_str())
            };
            if !target.exists() || !found.get(2).is_none_or(has_heading) {
                broken.push(format!("{}: {}", page.display(), &found[0]));
            }
        }
    }
    assert!(broken.is_empty(), "{}", broken.join("\n"));
}
