//! `hb-ack`, and acks that other programs write.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;

use predicates::prelude::*;

use crate::support::*;

const ACK: &str = "state/agents/default/ack.json";

#[test]
fn an_ack_has_the_contracts_fields_and_is_private() {
    let world = World::new();
    world.write("config.toml", "ack_file = = broken");
    world.ok("hb-ack").quietly();
    world.ok("hb-ack --action 'read \"mail\"' --field queue=3 --field code=007").quietly();
    let ack = world.json(ACK);
    assert_eq!(
        json!([ack["status"], ack["cycle"], ack["last_action"], ack["queue"], ack["code"]]),
        json!(["alive", 2, "read \"mail\"", 3, "007"])
    );
    assert!(
        (now() - ack["ack_at"].as_f64().unwrap()).abs() < 600.0 && ack["timestamp"].as_str().unwrap().ends_with('Z')
    );
    let mode = |name: &str| world.path(name).metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!([mode(ACK), mode("state/agents/default"), mode("state")], [0o600, 0o700, 0o700]);
}

#[test]
fn bad_names_and_fields_are_refused_with_the_cause() {
    let world = World::new();
    for (line, cause) in [
        ("hb-ack ../x", "not a valid agent name"),
        ("degraded-flag set .hidden", "not a valid agent name"),
        ("hb-ack --field ack_at=1", "written by hb-ack itself"),
        ("hb-ack --busy-for soon", "not a duration"),
    ] {
        assert_cmd::Command::from_std(world.command(line)).assert().code(2).stderr(predicate::str::contains(cause));
    }
    assert!(!world.has("state"));
}

#[test]
fn a_beat_goes_to_the_configured_file_and_either_place_counts() {
    let world = World::with("[agents.a]\nack_file = '~/town/beat.json'");
    world.ok("hb-ack a");
    assert_eq!(world.json("town/beat.json")["cycle"], 1);
    world.write("town/beat.json", "1700000000");
    world.run("tripwire-check").exits(1);
    world.feed("hb-ack a --hook", r#"{"hook_event_name": "Stop"}"#).quietly();
    world.ok("tripwire-check");
    assert_eq!(world.read("town/beat.json"), "1700000000");
}

#[test]
fn a_command_keeps_its_streams_exit_code_and_signals() {
    let world = World::new();
    let ran = world.feed("hb-ack -- sh -c 'cat; echo oops >&2; exit 7'", "input").exits(7);
    assert_eq!((ran.out.as_str(), ran.err.as_str(), &world.json(ACK)["cycle"]), ("input", "oops\n", &json!(2)));
    world.run("hb-ack -- no-such-program").exits(127).says("cannot run no-such-program");
    let mut task = world.spawn("hb-ack -- sh -c 'echo $$ > pids-task; exec sleep 600'");
    let child = world.pid("task");
    signal(task.0.id(), libc::SIGTERM);
    assert_eq!((task.0.wait().unwrap().signal(), is_running(child)), (Some(libc::SIGTERM), false));
    assert!(!world.read("state/agents/default/busy.json").contains("leases"));
}

#[test]
fn a_hook_never_blocks_never_prints_and_stores_no_prompt() {
    let world = World::new();
    for (line, input) in [
        ("hb-ack --hook", "not json"),
        ("hb-ack --hook", ""),
        ("hb-ack --hook --bogus", "{}"),
        ("hb-ack ../x --hook", "{}"),
        ("hb-ack --hook --dir /dev/null/x", r#"{"hook_event_name": "Stop"}"#),
    ] {
        assert_eq!(world.feed(line, input).exits(0).out, "");
    }
    for (event, is_beat) in [
        ("SessionStart", false),
        ("UserPromptSubmit", false),
        ("StopFailure", false),
        ("SessionEnd", false),
        ("PostToolUse", true),
    ] {
        let payload = json!({"hook_event_name": event, "prompt": "PRIVATE", "last_assistant_message": "PRIVATE", "tool_response": {"stdout": "PRIVATE".repeat(100_000)}});
        world.feed("hb-ack --hook", payload.to_string()).quietly();
        assert_eq!(
            (world.json(ACK)["ack_at"].is_number(), world.read(ACK).contains("PRIVATE")),
            (is_beat, false),
            "{event}"
        );
    }
}

#[test]
fn a_failed_turn_before_any_beat_is_not_taken_for_a_status_that_the_agent_wrote() {
    let world = World::with("[agents.a]\nstart_command = 'true'");
    world.feed("hb-ack a --hook", r#"{"hook_event_name": "StopFailure", "error": "rate_limit"}"#).quietly();
    let status = world.status();
    assert_eq!(status["hook_state"], "failed");
    let said = format!("{status} {}", world.run("tripwire-check --json").out);
    assert!(!said.contains("its own failure"), "{said}");
}

#[test]
fn acks_of_other_programs_are_read_in_any_encoding_and_their_fields_shown() {
    let world = World::with("[agents.a]\nack_file = 'beat'");
    let text = "{\r\n \"timestamp\": \"2026-03-04T07:06:07.5+02:00\", \"note\": \"café\"\r\n}";
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1: Vec<u8> = text.chars().map(|character| character as u8).collect();
    for bytes in [text.as_bytes().to_vec(), utf16, latin1] {
        world.write("beat", bytes);
        let ran = world.run("tripwire-check --file beat --max-age 15M --json");
        assert_eq!(ran.json()["agents"][0]["last_beat"], "2026-03-04T05:06:07Z");
        world.run("watchchain status").says("note=café");
    }
}

#[test]
fn an_ack_with_no_usable_time_goes_by_its_modification_time() {
    let world = World::new();
    for (content, warning) in [
        ("", ""),
        ("{\"ack_at\": 17", "beat: its JSON ends too early"),
        ("{\"ack_at\": 4000000000}", "beat: its time is in the future"),
    ] {
        world.write("beat", content);
        let ran = world.ok("tripwire-check --file beat --max-age 1h").says(warning);
        assert_eq!(ran.err.is_empty(), warning.is_empty());
        world.ok("touch -t 202001010000 beat");
        world.run("tripwire-check --file beat --max-age 1h").exits(1).says("silent");
    }
}

#[test]
fn a_file_from_the_future_does_not_hide_a_hang() {
    let world = World::with("[agents.a]\nack_file = 'beat'\nstart_command = 'true'\ntimeout = '0.5s'");
    world.write("beat", "4000000000");
    world.ok("touch -t 203701010000 beat");
    world.tick_until("restart", &["nothing"]);
}

#[test]
fn a_fifo_or_a_folder_is_refused_a_gigabyte_is_not_read_and_none_stops_another_agent() {
    let odd = ["fifo", "folder", "huge"];
    let world = World::with(
        &(odd.map(|name| format!("[agents.{name}]\nack_file = '{name}'\nstart_command = 'true'\n")).concat()
            + "[agents.z]\nstart_command = 'true'"),
    );
    world.ok("mkfifo fifo");
    world.write("folder/x", "");
    std::fs::File::create(world.path("huge")).unwrap().set_len(1 << 30).unwrap();
    world.beat_ago("z", 9000.0);
    let of_each = |ran: Ran, key: &str| {
        ran.json()["agents"]
            .as_array()
            .unwrap()
            .iter()
            .map(|agent| agent[key].as_str().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!(
        of_each(world.run("tripwire-check --json").exits(1), "state"),
        ["unreadable", "unreadable", "ok", "silent"]
    );
    assert_eq!(of_each(world.ok("boot-triage --json"), "action"), ["nothing", "nothing", "nothing", "restart"]);
    for (name, cause) in odd.into_iter().zip(["FIFO", "folder", "too large"]) {
        world.run(&format!("hb-ack --file {name}")).exits(2).says(cause);
    }
}

#[test]
fn the_ack_script_beats_for_its_agent() {
    let mut world = World::new();
    world.env.push(("PATH".into(), format!("{}:/usr/bin:/bin", world::toolkit().display())));
    world.ok(&format!("env HB_AGENT=deacon {}/scripts/heartbeat-ack.sh read the mail", env!("CARGO_MANIFEST_DIR")));
    assert_eq!(world.json("state/agents/deacon/ack.json")["last_action"], "read the mail");
}

#[test]
fn a_log_of_any_length_tells_by_its_modification_time() {
    let world = World::with("[agents.a]\nack_file = 'bot.log'");
    let line = format!("{{\"time\":{},\"level\":\"warn\",\"status\":\"failed\"}}\n", now() as i64 - 86_400);
    for log in [line.repeat(2), format!("12:00 {line}").repeat(300) + "{\"ti", line.repeat(30_000)] {
        world.write("bot.log", log);
        world.ok("tripwire-check").quietly();
    }
    world.write("bot.log", "{\"ts\":1,\"status\":\"up\"}\n{\"ts\":2,\"status\":\"down\"}\n");
    assert_eq!(world.status()["state"], "failing");
}

#[test]
fn a_file_of_the_agents_own_is_never_written_and_the_beat_counts_all_the_same() {
    for content in [r#"{"updated_at": 1700000000, "next": "gamma"}"#, "", "started\npolled\n"] {
        let world = World::with("[agents.a]\nack_file = 'progress'");
        world.write("progress", content);
        world.ok("hb-ack a --action sorting -- true");
        assert_eq!(world.read("progress"), content);
        assert_eq!(world.status()["fields"]["last_action"], "sorting");
    }
}
