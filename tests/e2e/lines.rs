//! Each line is taken once, is kept, or is reported.

use crate::support::stage::{Stage, TIGHT};
use crate::support::world::program;
use crate::support::*;

fn crash(stage: &Stage) {
    kill(stage.tmux("display -p -t =a: '#{pane_pid}'").trim().parse().unwrap());
}

fn run_the_timers_until(stage: &Stage, what: &str, condition: impl Fn() -> bool) {
    until(what, || {
        stage.tick();
        stage.run("notify-channels");
        condition()
    });
}

fn mailbox(world: &World) -> Vec<Value> {
    world.json("state/mailbox/a.json")["lines"].as_array().unwrap().clone()
}

#[test]
fn a_line_that_the_agent_dies_on_is_kept_for_its_next_run() {
    let stage = Stage::new();
    stage.turn("ok", "Worked", "idle");
    stage.write("on-enter", "swallow");
    let mut send = stage.spawn(&format!("sh -c '{}/watchchain send a --json pay > said'", world::toolkit().display()));
    until("the Enter", || stage.read("keys").ends_with("pay \r"));
    crash(&stage);
    stage.remove("on-enter");
    send.0.wait().unwrap();
    assert_eq!(stage.json("said")["delivered"], false);
    run_the_timers_until(&stage, "the line", || mailbox(&stage).is_empty());
    assert_eq!(stage.read("prompts").matches("pay").count(), 1);
}

#[test]
fn a_sender_that_is_killed_just_after_enter_does_not_double_its_line() {
    for (command, words) in [("watchchain send a 'pay the bill'", "pay the bill"), ("boot-triage", "read my note")] {
        let stage = Stage::new();
        stage.turn("ok", "Worked", "idle");
        if command == "boot-triage" {
            stage.ok("watchchain restart a --handoff 'read my note'");
            assert_eq!(stage.tick(), "restart");
            until("its prompt", || stage.lines("starts").len() == 2 && stage.status()["hook_state"] == "idle");
            stage.shows("for shortcuts");
        }
        let tmux = program("tmux");
        stage.script(
            "tmux",
            &format!("{} \"$@\"; status=$?\ncase $* in *Enter) kill -9 $PPID;; esac\nexit $status", tmux.display()),
        );
        stage.command(command).output().unwrap();
        stage.script("tmux", &format!("exec {} \"$@\"", tmux.display()));
        until("the turn", || stage.read("prompts").contains(words) && stage.status()["hook_state"] == "idle");
        run_the_timers_until(&stage, "rest", || !stage.is_degraded("a") && stage.status()["lines_waiting"] == 0);
        assert_eq!((stage.read("prompts").matches(words).count(), stage.events("delivery_failed").len()), (1, 0));
    }
}

#[test]
fn a_hook_that_blocks_every_prompt_holds_the_agent_is_quoted_and_costs_no_line() {
    let stage = Stage::new();
    stage.turn("ok", "Worked", "idle");
    stage.keys("backoff = '0.1s'");
    stage.write("blocks", " ");
    assert_eq!(stage.ok("watchchain send a --json 'pay the bill'").json()["delivered"], false);
    run_the_timers_until(&stage, "the alert", || !stage.alerts().is_empty());
    assert!(
        stage.sent("ops")[0].text.contains("The hook says: [gate]: worker not found"),
        "{}",
        stage.sent("ops")[0].text
    );
    assert!(stage.is_degraded("a") && stage.read("blocked").matches("pay").count() == 1);
    stage.remove("blocks");
    run_the_timers_until(&stage, "the line", || mailbox(&stage).is_empty() && stage.alerts().len() == 2);
    assert_eq!((stage.read("prompts").matches("pay").count(), stage.lines("starts").len()), (1, 1));
}

#[test]
fn a_line_that_only_itself_is_blocked_is_set_aside_and_the_next_passes() {
    let stage = Stage::new();
    stage.turn("ok", "Worked", "idle");
    stage.keys("backoff = '0.1s'");
    stage.write("blocks", "password");
    ["my password", "pay"].iter().for_each(|text| drop(stage.ok(&format!("watchchain send a {text}"))));
    run_the_timers_until(&stage, "the second line", || stage.read("prompts").contains("pay"));
    assert_eq!((stage.lines("blocked").len(), stage.alerts()), (3, vec!["alarm".to_owned()]));
    assert!(stage.sent("ops")[0].text.contains("set aside") && mailbox(&stage)[0]["trouble"]["refused"] == true);
}

fn hung(files: &[&str]) -> Stage {
    let stage = Stage::with_files(files);
    stage.turn("hang", "Pondering", "busy");
    stage.keys(&format!("{TIGHT}wake_grace = '1h'"));
    stage
}

#[test]
fn a_wake_sends_the_prompt_that_was_put_back_and_never_what_the_owner_typed_after_its_escape() {
    let stage = hung(&["puts-back"]);
    stage.tick_until("wake", &["nothing"]);
    assert_eq!(stage.lines("prompts"), ["go", "go"]);

    let stage = hung(&[]);
    stage.write("typed-after-escape", "no, wait");
    stage.tick_until("wake", &["nothing"]);
    stage.shows("❯ no, wait");
    assert_eq!((stage.read("keys").as_str(), stage.events("wake_failed").len()), ("\x1b", 1));
}

#[test]
fn a_line_is_not_pasted_into_a_run_that_began_after_our_look() {
    let stage = Stage::new();
    stage.turn("ok", "Worked", "idle");
    let tmux = world::program("tmux").display().to_string();
    let respawn = format!("'{tmux}' respawn-pane -k -t =a: 'cat > later-run'");
    stage.script("tmux", &format!("case \"$*\" in *paste-buffer*) {respawn};; esac\nexec '{tmux}' \"$@\""));
    assert_eq!(stage.run("watchchain send a --json parcel").json()["delivered"], false);
    assert!(!stage.tmux("capture-pane -p -t =a:").contains("parcel"));
}

#[test]
fn a_line_that_is_taller_than_the_pane_is_known_as_ours_and_sent() {
    let stage = Stage::new();
    stage.tmux("resize-window -t =a: -x 30 -y 14");
    stage.shows(&format!("\n{}\n", "─".repeat(30)));
    let line: String = (0..120).map(|number| format!("word{number} ")).collect();
    assert_eq!(stage.feed("watchchain send a --json -", &line).json()["delivered"], true);
    assert_eq!(stage.lines("prompts"), [line.trim()]);
}

/// As if the wait after each failure were over.
fn retry_now(world: &World) {
    world.edit("state/mailbox/a.json", |mailbox| {
        let lines = mailbox["lines"].as_array_mut().unwrap().iter_mut();
        lines.filter(|line| line["trouble"].is_object()).for_each(|line| line["trouble"]["retry_at"] = 0.into());
    });
    world.run("notify-channels");
}

#[test]
fn a_line_that_is_refused_lets_others_pass_and_then_waits_for_a_person() {
    let world = World::with("[agents.a]\nnudge_command = 'line=$(cat); echo $line >> tries; [ $line != bad ]'");
    world.ok("watchchain send a bad");
    world.ok("watchchain send a good");
    (0..6).for_each(|_| retry_now(&world));
    assert_eq!((world.lines("tries").join(" "), world.alerts()), ("bad bad bad good bad".into(), vec!["alarm".into()]));
}

#[test]
fn any_waiting_line_can_be_listed_retried_and_removed() {
    let world = World::with("[agents.a]\nnudge_command = '[ -e up ] && cat >> heard'");
    world.ok("degraded-flag set a");
    world.feed("degraded-flag gate a --channel chat --endpoint 7 --hold", "first").exits(1);
    world.ok("degraded-flag clear a");
    let second = world.ok("watchchain send a second").out;
    world.ok("hb-cron in 1h --agent a third");
    (0..2).for_each(|_| retry_now(&world));
    let lines = world.ok("watchchain lines --json").json()["lines"].take();
    assert_eq!([0, 1, 2].map(|index| lines[index]["state"].clone()), ["set_aside", "waiting", "later"]);
    world.ok("watchchain lines a").says("chat 7").says("set aside").says("nudge_command");
    world.run(&format!("watchchain lines --retry {}", lines[0]["id"])).exits(1).says("Delivered 0 of 1 line");
    world.ok(&format!("watchchain lines --remove {}", lines[0]["id"]));
    world.write("up", "");
    world.ok(&format!("watchchain lines --retry {second}")).says("Delivered 1 of 1 line");
    world.ok("watchchain lines a --remove all").says("Removed 1 line");
    assert_eq!(
        (world.lines("heard"), world.ok("watchchain lines").out),
        (vec!["second".into()], "No line is waiting.\n".into())
    );
    world.run("watchchain lines --remove nonesuch").exits(2).says("no line nonesuch");
}

#[test]
fn lines_keep_their_order_through_an_outage_of_the_nudge_command_with_one_alarm() {
    let world = World::with("[agents.a]\nnudge_command = '[ -e up ] && cat >> heard'");
    ["one", "two"].iter().for_each(|text| drop(world.ok(&format!("watchchain send a {text}"))));
    (0..8).for_each(|_| retry_now(&world));
    world.write("up", "");
    world.ok("watchchain send a three");
    assert_eq!((world.lines("heard").join(" "), world.alerts()), ("one two three".into(), vec!["alarm".into()]));
}

#[test]
fn a_job_whose_lines_are_uncertain_keeps_one_line_and_raises_one_alarm() {
    let world = World::with(
        "[agents.a]\nnudge_command = 'echo >> tries; sleep 600'\ncommand_timeout = '0.5s'\n\
         [jobs.beat]\nschedule = '* * * * *'\nagent = 'a'\ntext = 'check the queue'",
    );
    world.ok("hb-cron tick");
    for _ in 0..3 {
        world.edit("state/jobs.json", |book| book["fired"]["beat"] = (now() as i64 - 120).into());
        // A firing's line is named by its minute.
        if world.has("state/mailbox/a.json") {
            world.edit("state/mailbox/a.json", |mailbox| mailbox["lines"][0]["id"] = "earlier".into());
        }
        world.ok("hb-cron tick");
    }
    assert_eq!((world.events("job_fired").len() >= 3, mailbox(&world).len(), world.alerts().len()), (true, 1, 1));
}

#[test]
fn a_line_that_waits_for_a_busy_agent_calls_a_follower_only_at_the_end_of_the_turn() {
    let stage = Stage::at_once();
    stage.turn("ok", "Worked", "idle");
    stage.write("mode", "batch");
    stage.tmux("send-keys -t =a: go Enter");
    until("its calls", || stage.has("calls"));
    stage.ok("watchchain send a later");
    until("the followers' end", || stage.followers().is_empty());
    stage.script("tmux", &format!("echo >> \"$HOME/tmux-runs\"; exec {} \"$@\"", program("tmux").display()));
    let calls = stage.lines("calls").len();
    until("more calls", || stage.lines("calls").len() > calls + 10);
    assert!(stage.followers().is_empty() && !stage.has("tmux-runs"));
    stage.write("mode", "ok");
    until("the line", || stage.read("prompts").contains("later"));
}

#[test]
fn a_key_of_the_owners_between_our_last_look_and_our_enter_is_not_sent() {
    let stage = Stage::new();
    let tmux = program("tmux").display().to_string();
    let client = format!("{tmux} -L owner");
    stage.ok(&format!("{client} new -d -x 100 -y 30 'env -u TMUX {tmux} attach -t =a:'"));
    until("the owner", || !stage.tmux("list-clients").is_empty());
    let type_first = format!("{client} send-keys -l mine; until grep -q mine \"$HOME/keys\"; do :; done");
    stage.script("tmux", &format!("case $* in *Enter) {type_first};; esac\nexec {tmux} \"$@\""));
    stage.ok("watchchain send a hello");
    until("our paste", || stage.run("notify-channels").code == 0 && stage.read("keys").contains("mine"));
    assert_eq!((stage.read("keys").as_str(), stage.has("prompts")), ("hello mine", false));
    stage.ok(&format!("{client} send-keys Enter"));
    until("its delivery", || stage.run("notify-channels").code == 0 && mailbox(&stage).is_empty());
    assert_eq!(stage.lines("prompts"), ["hello mine"]);
}

/// `tests/fixtures/mailbox-0.2.0.json` is what that release stored. Never edit it.
#[test]
fn the_mailbox_of_the_second_release_opens_whole() {
    let world = World::with("[agents.a]\nnudge_command = 'cat >> heard'");
    world.write("state/mailbox/a.json", include_str!("../fixtures/mailbox-0.2.0.json"));
    world.ok("watchchain wait a --reply-to cec57b50a86a --timeout 0");
    world.run("notify-channels");
    let heard = world.read("heard");
    assert!(heard.contains(r"the held one\nin two lines") && heard.ends_with("the waiting one\n"), "{heard}");
    let left = world.run("watchchain lines --json").json()["lines"].take();
    let left: Vec<_> = left.as_array().unwrap().iter().map(|line| json!([line["state"], line["text"]])).collect();
    assert_eq!(json!(left), json!([["uncertain", "the slow one"], ["later", "the later one"]]));
}
