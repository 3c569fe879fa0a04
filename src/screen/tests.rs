use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::config::tests::{agent, parse};
use crate::state::activity::{Activity, Event, Report};
use crate::state::timeline::Clock;
use crate::system::calendar::{Zone, parse_instant, rfc3339};
use crate::system::clock::Moment;

fn profile(name: &str) -> crate::config::Agent {
    agent(&format!("profile = '{name}'"))
}

/// A Claude Code screen with an empty prompt under `conversation`, wrapped by character to `width`.
fn claude_screen(conversation: &str, width: usize) -> Grid {
    let wrap = |line: &str| {
        let characters: Vec<char> = line.chars().collect();
        let (first, rest) = characters.split_at(width.min(characters.len()));
        let continued = rest.chunks(width - 4).map(|chunk| format!("    {}", String::from_iter(chunk)));
        [String::from_iter(first)].into_iter().chain(continued).collect::<Vec<_>>()
    };
    let lines: Vec<String> = conversation.lines().flat_map(wrap).collect();
    let rule = "─".repeat(width);
    Grid::parse(&format!("{}\n\n{rule}\n❯\u{a0}\n{rule}\n", lines.join("\n")), (2, lines.len() + 2))
}

#[test]
fn each_agent_says_when_it_has_scrolled_back() {
    let rule = "─".repeat(34);
    for (kind, sign, prompt) in [
        ("claude", "Jump to bottom (ctrl+End) ↓", "❯\u{a0}"),
        ("codex", "New activity · ↓ Back to bottom · esc", "› "),
        ("codex", "New activity · ↓ Bottom", "› "),
        ("pi", "line 59    ↓ Jump to latest message · Ctrl+E", ""),
    ] {
        let screen =
            |last: &str| Grid::parse(&format!("{last}\n{rule}\n{prompt}\n{rule}\n"), (prompt.chars().count(), 2));
        assert_eq!([sign, "line 59"].map(|last| read(&screen(last), &profile(kind)).scrolled), [true, false], "{sign}");
    }
}

#[test]
fn a_line_that_is_passed_over_hides_no_phrase_above_it() {
    let foot =
        ["     ▣  Build · mock", "", "  ┃", "  ┃", "  ┃", "  ┃  Build · mock", "  ╹▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀"];
    for (times, is_a_loop) in [(15, true), (2, false)] {
        let screen = "     Let me check once more.\n\n".repeat(times) + &foot.join("\n");
        let reading = read(&Grid::parse(&screen, (5, 2 * times + 3)), &profile("opencode"));
        assert_eq!((reading.draft.as_deref(), reading.repeats_a_phrase), (Some(""), is_a_loop));
    }
}

#[test]
fn a_long_table_whose_rows_differ_only_in_times_and_ids_is_no_phrase() {
    let rows: String = (10..40).map(|row| format!("  │ 12:{row}:00 │ 7310{row} │ delivered on time │\n")).collect();
    assert!(!read(&claude_screen(&format!("● The orders:\n{rows}"), 80), &profile("claude")).repeats_a_phrase);
}

/// `scripts/real-agents` records these from the real agents, at 120 and at 34 columns. `old-pi` is pi 0.73.
#[test]
fn recorded_screens_are_read_as_what_they_show() {
    let recordings: Vec<_> = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/screens"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    assert!(recordings.len() >= 60);
    for path in recordings {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let (_, state) = name.trim_start_matches("old-").trim_end_matches("-narrow").split_once('-').unwrap();
        let reading = recorded(name);
        // pi's errors are plain text, so there the hooks tell a reply from one.
        let ended_well = (name.contains("pi-talks")).then(|| Activity { reports_turns: true, ..Activity::default() });
        let reading = reading.weighed_against(ended_well.as_ref(), &Clock::at(Moment::now()), Duration::MAX);
        let expected = match state {
            "fresh" | "idle" | "talks" => Shows::Idle,
            "typed" | "typed-home" => Shows::HalfTyped,
            "busy" | "tool" => Shows::Busy,
            "dialog" => Shows::Blocked(Block::Dialog),
            "limit" | "retrying-limit" | "quota" => Shows::Blocked(Block::Limit),
            "logged-out" => Shows::Blocked(Block::LoggedOut),
            "no-credit" | "spending-cap" => Shows::Blocked(Block::NoCredit),
            "unknown" => Shows::Blocked(Block::Unknown),
            "down" | "retrying" => Shows::Blocked(Block::ApiDown),
            "full" => Shows::Blocked(Block::ContextFull),
            other => panic!("{other} is no state"),
        };
        assert_eq!((reading.shows, reading.in_tool), (expected, state == "tool"), "{name}");
        assert_eq!(
            reading.takes_a_line(),
            !["typed", "typed-home", "busy", "tool", "dialog", "quota", "spending-cap"].contains(&state)
                && !reading.is_retrying,
            "{name}"
        );
    }
}

fn recorded(name: &str) -> Reading {
    let recording = std::fs::read_to_string(format!("{}/tests/screens/{name}.screen", env!("CARGO_MANIFEST_DIR")));
    let recording = recording.unwrap();
    let (cursor, screen) = recording.split_once('\n').unwrap();
    let (column, row) = cursor.split_once(' ').unwrap();
    let kind = name.trim_start_matches("old-").split_once('-').unwrap().0;
    read(&Grid::parse(screen, (column.parse().unwrap(), row.parse().unwrap())), &profile(kind))
}

/// As it is weighed once the agent has said these things.
fn after(events: &[Event], reading: Reading) -> Reading {
    let (mut word, now) = (Activity::default(), Moment::now());
    for event in events {
        word.hear(&Report::new(String::new(), event.clone()), now);
    }
    reading.weighed_against(Some(&word), &Clock::at(now), Duration::MAX)
}

#[test]
fn a_failure_is_quoted_in_its_own_words_and_nothing_else_is() {
    let error = |conversation: &str, events: &[Event]| {
        after(events, read(&claude_screen(conversation, 400), &profile("claude"))).error
    };
    let (failed, banner) = ([Event::TurnBegan, Event::Failed(Block::ApiDown)], "❯ go\n∷ API Error: 529\n  Overloaded");
    assert_eq!(error(banner, &failed).as_deref(), Some("API Error: 529 Overloaded"));
    assert_eq!(error("❯ go\n∷ A new wording", &failed).as_deref(), Some("A new wording"));
    assert_eq!(error(&format!("{banner} {}", "x".repeat(350)), &failed).unwrap().chars().count(), 300);
    assert_eq!(
        [error(banner, &[Event::Opened]), error("❯ go", &failed), error("● Done.", &failed)],
        [None, None, None]
    );
    for (name, start) in [("gemini-limit", "Rate limit reached."), ("gemini-quota", "Usage limit reached for")] {
        let error = recorded(name).error.unwrap();
        assert!(error.starts_with(start), "{error}");
    }
}

#[test]
fn a_question_that_is_not_drawn_is_a_dialog_only_while_it_is_known_to_be_open() {
    let in_a_call = |events: &[Event]| after(&[&[Event::TurnBegan], events].concat(), recorded("opencode-tool"));
    let waiting = in_a_call(&[Event::AskedUntilAnswered, Event::Progressed]);
    assert!(waiting.shows == Shows::Blocked(Block::Dialog) && !waiting.takes_a_line());
    assert_eq!(in_a_call(&[Event::AskedUntilAnswered, Event::Answered]).shows, Shows::Busy);
    assert_eq!(in_a_call(&[Event::Asked]).shows, Shows::Busy, "it may have been answered, which fires no hook");
}

#[test]
fn the_end_of_the_turn_before_does_not_end_one_that_has_just_begun() {
    let shows = |last| after(&[Event::TurnBegan], read(&claude_screen(last, 80), &profile("claude"))).shows;
    assert_eq!([shows("✻ Worked for 1s"), shows("  ⎿  Interrupted")], [Shows::Busy, Shows::Idle]);
}

#[test]
fn choices_in_a_row_are_listed_and_the_selected_one_is_told_by_its_background() {
    let screen = include_str!("../../tests/screens/opencode-dialog.screen").split_once('\n').unwrap().1;
    let dialog = read(&Grid::parse(screen, (0, 0)), &profile("opencode")).dialog.unwrap();
    assert_eq!(dialog.choices, ["Allow once", "Allow always", "Reject"]);
    assert!(dialog.is_a_row && dialog.selected == 0);
}

#[test]
fn opencodes_question_about_a_folder_begins_with_the_command_that_it_is_about() {
    let [wide, narrow] = [
        include_str!("../../tests/screens/opencode-dialog.screen"),
        include_str!("../../tests/screens/opencode-dialog-narrow.screen"),
    ];
    for screen in [wide, narrow] {
        let grid = Grid::parse(screen.split_once('\n').unwrap().1, (0, 0));
        let question = read(&grid, &profile("opencode")).dialog.unwrap().question;
        assert!(question.starts_with("$ touch ../approved\n△ Permission required"), "{question}");
    }
}

#[test]
fn a_failure_that_is_being_retried_is_a_hold_that_takes_no_line() {
    // In a narrow pane the message is cut, and is drawn over the spinner.
    let screen = format!("  ┃\n  ┃\n  ┃\n  ┃  Build\n  ╹{}\n   ■The■usage limit has been rea", "▀".repeat(30));
    let (mut word, now) = (Activity::default(), Moment::now());
    let mut after = |event| {
        word.hear(&Report::new(String::new(), event), now);
        let reading = read(&Grid::parse(&screen, (5, 1)), &profile("opencode"));
        reading.weighed_against(Some(&word), &Clock::at(now), Duration::MAX)
    };
    assert_eq!(after(Event::TurnBegan).shows, Shows::Busy);
    let limited = after(Event::Retrying(Block::Limit));
    assert!(limited.shows == Shows::Blocked(Block::Limit) && limited.continues_by_itself && !limited.takes_a_line());
    assert_eq!(after(Event::Progressed).shows, Shows::Busy);
}

#[test]
fn retries_above_the_prompt_are_a_hold_from_the_third_or_with_a_long_wait() {
    let reading = |conversation: &str| read(&claude_screen(conversation, 80), &profile("claude"));
    let retry = |rest: &str| reading(&format!("❯ go\n\n✻ 529 Overloaded · retrying in {rest}"));
    assert_eq!(retry("1s · attempt 2/300").shows, Shows::Busy);
    for held in [retry("2s · attempt 3/300"), retry("40s · attempt 12/300"), retry("1h 5m · attempt 1/300")] {
        assert!(held.shows == Shows::Blocked(Block::ApiDown) && held.continues_by_itself && !held.takes_a_line());
        assert!(held.error.unwrap().starts_with("529 Overloaded"));
    }
    assert_eq!(reading("● It showed:\n  ✻ 529 Overloaded · retrying in 2s · attempt 3/300").shows, Shows::Idle);
}

#[test]
fn retries_with_no_cause_are_an_outage_only_once_they_have_lasted() {
    let screen =
        "\n ⠸ This is taking a bit longer, we're on it. (esc\n────\n mode\n────\n >   Type your message\n────\n ~";
    let word = Activity { reports_turns: true, at: Moment::at_wall(0.0), ..Activity::default() };
    // The spinner outlasts the last try's error by a moment.
    for above in ["", "✕ The model returned an empty response with no text or thoughts.\n"] {
        let shows = |secs| {
            let reading = read(&Grid::parse(&format!("{above}{screen}"), (0, 12)), &profile("gemini"));
            reading.weighed_against(Some(&word), &Clock::at(Moment::at_wall(secs)), Duration::MAX).shows
        };
        assert_eq!([shows(8.0), shows(20.0)], [Shows::Busy, Shows::Blocked(Block::ApiDown)], "{above}");
    }
}

#[test]
fn geminis_spinner_is_found_under_the_hint_that_covers_it_and_with_no_cursor() {
    let shows = |status: &str| {
        let screen = format!("✦ Done.\n\n\n{status}\n────\n mode\n────\n >   Type your message\n────\n ~/project");
        read(&Grid::parse(&screen, (0, 12)), &profile("gemini")).shows
    };
    let retrying = "? for shortcutseached. Cooling down... Retrying in 4s (Attempt 3/10) (esc to can";
    assert_eq!(shows(retrying), Shows::Blocked(Block::Limit));
    assert_eq!([shows("? for shortcutsong thought"), shows("? for shortcutsks: one, two")], [Shows::Busy, Shows::Idle]);
}

#[test]
fn a_faint_suggestion_is_an_empty_prompt_and_solid_text_is_not() {
    let shows = |prompt: &str| read(&Grid::parse(&format!("───\n❯ {prompt}\n───\n"), (2, 1)), &profile("claude")).shows;
    assert_eq!(
        [shows("\x1b[7mr\x1b[0;2mun the tests"), shows("\x1b[7mr\x1b[0mun the tests"), shows("\x1b[7mr")],
        [Shows::Idle, Shows::HalfTyped, Shows::HalfTyped]
    );
}

#[test]
fn the_limits_menu_is_a_limit_and_not_a_dialog() {
    let screen = "  ⎿  You’ve hit your limit · resets 7pm\n\n───\n ❯ 1. Stop and wait for limit to reset\n   2. Upgrade\n esc to cancel";
    let reading = read(&Grid::parse(screen, (0, 5)), &profile("claude"));
    assert_eq!(
        (reading.shows, reading.limit_menu, reading.resets.as_deref()),
        (Shows::Blocked(Block::Limit), true, Some("resets7pm"))
    );
}

#[test]
fn a_spinner_is_no_progress_and_a_new_line_is() {
    let digest = |conversation| read(&claude_screen(conversation, 80), &profile("claude")).transcript;
    assert_eq!(digest("❯ go\n\n✻ Pondering… (3s)\n  ⎿  Tip: one"), digest("❯ go\n\n✢ Musing… (1m 9s)\n  ⎿  Tip: two"));
    assert_ne!(digest("❯ go\n\n✻ Pondering… (3s)"), digest("❯ go\n\n● Read a file\n\n✻ Pondering… (3s)"));
}

#[test]
fn a_stream_that_comes_in_out_of_sight_is_progress_and_pings_are_not() {
    let digest = |bytes| {
        let word = Activity { reports_turns: true, bytes_received: Some(bytes), ..Activity::default() };
        let (clock, stale_after) = (Clock::at(Moment::now()), Duration::from_secs(300));
        recorded("codex-busy").weighed_against(Some(&word), &clock, stale_after).transcript
    };
    let (an_hour_of_pings, five_minutes_of_a_slow_model) = (240 * 100, 300 * 2 * 150);
    assert_eq!(digest(0), digest(an_hour_of_pings));
    assert_ne!(digest(0), digest(five_minutes_of_a_slow_model));
}

#[test]
fn the_head_of_a_reply_is_no_stream_however_short_the_thresholds_are() {
    let digest = |bytes_received| {
        let word = Activity { reports_turns: true, bytes_received, ..Activity::default() };
        recorded("codex-busy")
            .weighed_against(Some(&word), &Clock::at(Moment::now()), Duration::from_secs(2))
            .transcript
    };
    assert_eq!(digest(None), digest(Some(1200)));
    assert_ne!(digest(None), digest(Some(5000)));
}

#[test]
fn pis_retries_are_a_hold_from_the_third_and_its_last_error_gives_the_cause() {
    let reading = |error: &str, count: &str| {
        let rule = "─".repeat(60);
        let screen =
            format!(" {error}\n\n── ⠼ Retrying ({count}) in 7s... (escape to cancel) ────────\n\n{rule}\n~/project");
        read(&Grid::parse(&screen, (0, 3)), &profile("pi"))
    };
    let shows = |error, count| reading(error, count).shows;
    assert_eq!(reading("Error: 529 Overloaded", "3/3").error.as_deref(), Some("Error: 529 Overloaded"));
    assert_eq!(
        [shows("Error: 529", "2/3"), shows("Error: 529", "3/3"), shows("Error: 429", "12/30")],
        [Shows::Busy, Shows::Blocked(Block::ApiDown), Shows::Blocked(Block::Limit)]
    );
}

#[test]
fn opencodes_footer_of_a_retry_may_push_its_conversation_about_and_that_is_nothing_new() {
    let digest = |conversation: &str, footer: &str| {
        let screen = format!("{conversation}\n\n  ┃\n  ┃\n  ┃\n  ┃  Build · mock\n  ╹{}\n{footer}", "▀".repeat(56));
        let reading = read(&Grid::parse(&screen, (5, conversation.lines().count() + 2)), &profile("opencode"));
        assert_eq!(reading.shows, Shows::Busy);
        reading.transcript
    };
    let (whole, cut) = ("     Finished.\n\n  ┃  carry on", "  ┃  carry on");
    let (busy, retrying) = ("   ⬝■■■■■■⬝  esc interrupt", "   ⬝■■■■■■⬝ Provider is overloaded [retrying attempt #1] e");
    assert_eq!(digest(whole, retrying), digest(cut, retrying));
    assert_ne!(digest(whole, busy), digest(cut, busy));
}

#[test]
fn a_user_can_extend_a_profile_or_add_one() {
    let text = "[profiles.claude]\nlimit = ['^⎿ Out\\s+of juice']\n[profiles.mine]\nexecutables = ['mine']\nprompt = ['>>> ']\n[agents.a]\ncommand = ['claude']\n[agents.b]\ncommand = ['mine']";
    let config = parse(text, &[]).unwrap();
    for banner in ["  ⎿  Out of juice", "  ⎿  You've hit your limit"] {
        assert_eq!(read(&claude_screen(banner, 80), &config.agents[0]).shows, Shows::Blocked(Block::Limit));
    }
    assert_eq!(read(&Grid::parse("hello\n>>>\n", (4, 1)), &config.agents[1]).shows, Shows::Idle);
}

#[test]
fn a_prompt_may_end_in_several_spaces() {
    let config = parse("[profiles.mine]\nprompt = ['┃  ']\n[agents.a]\nprofile = 'mine'", &[]).unwrap();
    let shows = |line, column| read(&Grid::parse(line, (column, 0)), &config.agents[0]).shows;
    assert_eq!([shows("┃", 3), shows("┃  ls", 5), shows("┃", 0)], [Shows::Idle, Shows::HalfTyped, Shows::Unknown]);
}

#[test]
fn the_manuals_profile_reads_a_program_that_hides_its_prompt() {
    let profile =
        include_str!("../../docs/reference/profiles.md").split("```toml").nth(2).unwrap().split("```").next().unwrap();
    let config = parse(&format!("{profile}[agents.a]\ncommand = ['aider']"), &[]).unwrap();
    let grid = |screen: &str| Grid::parse(screen, (screen.lines().last().unwrap().len(), screen.lines().count() - 1));
    for (screen, expected) in [
        ("Done.\n\nTokens: 2k sent\n────\n> ", Shows::Idle),
        ("────\n> go\n\nWaiting for the model", Shows::Busy),
        ("> go\n\nCreate new file? (Y)es/(N)o [Yes]: ", Shows::Blocked(Block::Dialog)),
        ("> go\n\nlitellm.AuthenticationError: bad key\n\n────\n> ", Shows::Blocked(Block::LoggedOut)),
    ] {
        assert_eq!(read(&grid(screen), &config.agents[0]).shows, expected, "{screen}");
    }
    let wrapped = read_as_a_draft(&grid("──────────\n> one long\nline"), &config.agents[0]);
    assert_eq!(wrapped.draft.as_deref(), Some("onelongline"));
}

#[test]
fn a_plain_prompt_is_empty_only_with_nothing_after_it() {
    for pattern in ["^系> $", "^系>$", "^系>"] {
        let shows = |line: &str, column| {
            read(&Grid::parse(line, (column, 0)), &agent(&format!("prompt_pattern = '{pattern}'"))).shows
        };
        assert_eq!(
            [shows("系>", 4), shows("系> ls", 6), shows("系> ls", 4), shows("working", 7)],
            [Shows::Idle, Shows::HalfTyped, Shows::HalfTyped, Shows::Unknown],
            "{pattern}"
        );
    }
}

#[test]
fn reset_times_are_read_as_the_agents_word_them() {
    let zone = Zone::named("UTC").unwrap();
    let shown_at = parse_instant("2026-12-30 15:10", &zone).unwrap();
    for (words, expected) in [
        ("limit · resets 7pm", "2026-12-30T19:00"),
        ("resets 3pm", "2026-12-30T15:00"),
        ("resets 9:30am (America/New_York)", "2026-12-30T14:30"),
        ("will reset at 3am", "2026-12-31T03:00"),
        ("resets Jan 2, 3am (Asia/Singapore)", "2027-01-01T19:00"),
        ("Try again at Jan 5th, 2027 8:15 PM.", "2027-01-05T20:15"),
        ("try again in 2 hours 5 minutes.", "2026-12-30T17:15"),
    ] {
        let resolved = reset::resolve(&reset::find(&squeezed(words)).unwrap(), shown_at, &zone).unwrap();
        assert_eq!(&rfc3339(resolved)[..16], expected, "{words}");
    }
    assert_eq!(reset::find("Tryagainlater."), None);
}

proptest! {
    #![proptest_config(crate::testing::seeded(100))]

    #[test]
    fn a_banner_is_read_at_any_width_and_only_while_it_is_last(width in 12..160usize) {
        let (claude, banner) = (profile("claude"), "❯ go\n  ⎿  You've hit your limit · resets Jun 29, 3am (Asia/Singapore)");
        let reading = read(&claude_screen(banner, width), &claude);
        prop_assert_eq!((reading.shows, reading.resets.as_deref()), (Shows::Blocked(Block::Limit), Some("resetsJun29,3am(Asia/Singapore)")));
        prop_assert_eq!(read(&claude_screen(&format!("{banner}\n\n❯ again\n\n● Done."), width), &claude).shows, Shows::Idle);
    }

    #[test]
    fn no_screen_takes_a_line_without_its_prompt(screen in "([─ \n›a系😀0-9;:m\\[\\]\u{1b}]|───){0,80}", column in 0..9usize, row in 0..9usize) {
        prop_assert!(!read(&Grid::parse(&screen, (column, row)), &profile("claude")).takes_a_line());
    }

    #[test]
    fn a_reset_phrase_is_never_far_in_the_past(text in "resets(in|at)?(feb|dec)?[0-9]{0,3},?[0-9]{0,2}:?[0-9]{0,2}(pm|h|days)?(\\(x\\))?") {
        let resolved = reset::find(&text).and_then(|phrase| reset::resolve(&phrase, 1.8e9, &Zone::Machine));
        prop_assert!(resolved.is_none_or(|at| at > 1.8e9 - 366.0 * 86_400.0));
    }
}

#[test]
fn a_new_thought_of_codex_is_progress_and_a_new_retry_is_not() {
    let rule = "─".repeat(60);
    let digest = |status: &str| {
        let screen = format!("› go\n\n• {status} (4s • esc to interrupt)\n{rule}\n› \n{rule}\n");
        read(&Grid::parse(&screen, (2, 4)), &profile("codex")).transcript
    };
    assert_eq!(["Reconnecting... 1/5", "Reconnecting... 2/5"].map(digest), [digest("Working"); 2]);
    assert_ne!(digest("Reading the parser"), digest("Reading the lexer"));
}
