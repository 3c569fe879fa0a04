//! The guide's own commands, which must print what it shows.

use crate::support::*;

/// Without what differs from run to run.
fn shape(line: &str) -> String {
    regex::Regex::new(r"\d[\d.ms]*").unwrap().replace_all(line, "N").into_owned()
}

#[test]
fn the_guide_runs_as_it_is_written() {
    let mut world = World::new();
    world.env.retain(|(name, _)| !name.starts_with("HB_"));
    let path = world.env.iter_mut().find(|(name, _)| name == "PATH").unwrap();
    path.1 = format!("{}:{}", world::toolkit().display(), path.1);
    let blocks =
        include_str!("../../docs/guide/first-night.md").split("```").filter_map(|it| it.strip_prefix("console"));
    let steps: Vec<&str> = blocks.flat_map(|block| block.split("\n$ ").skip(1)).collect();
    assert!(steps.len() > 10);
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
            let is_shown = shown.lines().all(|line| shape(&ran.out).contains(&shape(line)));
            assert!(is_shown || command.starts_with("cat "), "{step}\nIt printed: {}{}", ran.out, ran.err);
            is_shown
        });
    }
}
