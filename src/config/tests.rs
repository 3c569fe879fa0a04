use proptest::prelude::*;

use super::agent::{Policy, Runner};
use super::command::CommandLine;
use super::*;

pub fn parse(text: &str, variables: &[(&str, &str)]) -> Result<Config> {
    let variables = variables.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
    Config::parse(Path::new("/etc/config.toml"), text, Some(variables)).map(|(config, _)| config)
}

pub fn agent(keys: &str) -> Agent {
    parse(&format!("[agents.a]\n{keys}"), &[]).unwrap().agents.remove(0)
}

fn error(text: &str) -> String {
    format!("{:#}", parse(text, &[]).err().unwrap())
}

#[test]
fn an_agents_key_beats_the_defaults_which_beat_the_environment() {
    let text = "[defaults]\ntimeout = '20m'\n[agents.own]\ntimeout = '1h'\n[agents.bare]";
    let config = parse(text, &[("HEARTBEAT_INTERVAL", "120"), ("HEARTBEAT_TIMEOUT", "600")]).unwrap();
    let thresholds = |name| config.agent(name).map(|agent| (agent.stale_after, agent.timeout));
    assert_eq!(
        [thresholds("own"), thresholds("bare")],
        [Some((minutes(2), minutes(60))), Some((minutes(2), minutes(20)))]
    );
}

#[test]
fn thresholds_that_are_left_out_adapt() {
    let short = parse("[defaults]\nstale_after = '5m'\n[agents.a]\ntimeout = 60", &[]).unwrap().agents.remove(0);
    assert_eq!([short.stale_after, short.wake_grace, short.start_grace].map(|length| length.as_secs()), [20, 20, 60]);
    let slow = agent("stale_after = '1h'");
    assert_eq!([slow.timeout, slow.alarm_after, slow.max_busy], [180, 360, 180].map(minutes));
}

#[test]
fn values_are_read_in_any_case_and_with_stray_spaces() {
    let agent = agent("command = 'x'\npolicy = ' Restart '\nrunner = 'PROCESS'\nidle_ok = 'No'\nmax_restarts = '5'");
    assert_eq!(
        (agent.policy, agent.runner, agent.idle_ok, agent.max_restarts),
        (Policy::Restart, Runner::Process, false, 5)
    );
}

#[test]
fn an_error_names_the_file_the_line_and_the_key() {
    for (text, expected) in [
        (
            "[agents.a]\n\ntimout = '5m'",
            "/etc/config.toml:3: agents.a.timout: unknown key; the nearest known key is `timeout`",
        ),
        ("[agnets.a]", ":1: agnets: unknown key; the nearest known key is `agents`"),
        ("[agents.a]\ntimeout = 'soon'", ":2: agents.a.timeout: \"soon\" is not a duration"),
        ("[agents.a]\ntimeout = 15m", ":2: timeout: "),
        ("[agents.'../x']", "not a valid agent name"),
        (
            "[channels.c]\ntype = 'webhook'\nurll = 'x'",
            ":3: channels.c.urll: unknown key; the nearest known key is `url`",
        ),
        ("[channels.c]\ntype = 'webhook'\nurl = '${NOPE}'", ":3: channels.c.url: ${NOPE} is not set"),
        ("[alerts]\nto = ['ops']", ":2: alerts.to: no channel named ops"),
        ("[profiles.claude]\nlimit = ['(']", ":2: profiles.claude.limit: \"(\" is not a regular expression"),
        ("[jobs.j]\nschedule = '0 25 * * *'\ncommand = 'x'", ":2: jobs.j.schedule: the hour field"),
    ] {
        assert!(error(text).contains(expected), "{}", error(text));
    }
}

#[test]
fn an_error_never_quotes_a_secret() {
    for text in
        ["[channels.c]\ntype = 'telegram'\ntoken = 'hunter2222", "[channels.c]\ntype = 'webhook'\nurl = 'hunter2222'"]
    {
        assert!(!error(text).contains("hunter2222"));
    }
}

#[test]
fn every_flag_of_add_is_a_key_of_the_config_and_of_its_reference() {
    let reference = include_str!("../../docs/reference/config.md");
    for key in agent_keys::KEYS.iter().map(|key| key.name) {
        let outcome = parse(&format!("[agents.a]\n{key} = [[]]"), &[]).err().unwrap().to_string();
        assert!(!outcome.contains("unknown key"), "{outcome}");
        assert!(reference.contains(&format!("`{key}`")), "{key} is not documented");
    }
}

#[test]
fn a_default_in_words_begins_with_the_value_that_it_has_when_no_key_is_given() {
    for key in agent_keys::KEYS.iter().filter(|key| key.form == key::Form::Duration) {
        let value = (key.show)(&Agent::built_in()).unwrap_or_default();
        assert!(key.default_in_words.is_none_or(|words| words.starts_with(&format!("{value},"))), "{}", key.name);
    }
}

#[test]
fn the_profile_is_guessed_and_a_fresh_command_derived_only_for_the_real_executable() {
    let profile = |keys| agent(keys).profile.as_ref().map(|profile| profile.name.clone()).unwrap_or_default();
    assert_eq!(profile("command = 'cd x && caffeinate -i /opt/claude -c'"), "claude");
    assert_eq!(profile("command = ['python3', 'bot.py', 'claude']"), "");
    let fresh = |keys| agent(keys).fresh_command.as_ref().map(CommandLine::argv).unwrap_or_default();
    assert_eq!(fresh("command = ['claude', '--resume', 'abc', '--model', 'x']"), ["claude", "--model", "x"]);
    assert_eq!(fresh("command = 'codex resume --last'"), ["codex"]);
    assert!(fresh("command = ['./wrapper', '--continue']\nprofile = 'claude'").is_empty());
}

proptest! {
    #![proptest_config(crate::testing::seeded(300))]

    #[test]
    fn any_value_of_any_key_loads_or_is_refused_by_line(key in 0..agent_keys::KEYS.len(), value in "\\PC{0,12}|[0-9]{1,25}|\"[0-9a-z .,:$~{}]{0,10}\"|\\[\"?[a-z]{0,3}\"?\\]") {
        if let Err(error) = parse(&format!("[agents.a]\n{} = {value}", agent_keys::KEYS[key].name), &[]) {
            prop_assert!(error.to_string().starts_with("/etc/config.toml:"), "{error}");
        }
    }

    #[test]
    fn a_quoted_value_comes_out_of_an_env_file_unchanged(value in "[^'\\p{C}]{0,20}", noise in "[^=\\p{C}]{0,20}") {
        let file = encoding::decode(format!("#\n{noise}\r\nexport KEY = '{value}' # why\n").into());
        prop_assert_eq!(&env_file::parse(&file)["KEY"].value, &value);
    }

    #[test]
    fn an_expanded_value_is_never_expanded_again(before in "[^$\\p{C}]{0,8}", value in "[a-z${}]{0,8}") {
        let variables = variables::Variables::new(Some([("V".to_owned(), value.clone())].into()));
        prop_assert_eq!(variables.expand(&format!("{before}${{V}}$${{V}}")).unwrap(), format!("{before}{value}${{V}}"));
    }

    #[test]
    fn a_schedule_is_refused_or_has_a_later_firing(fields in "(([0-9]{1,2}|[*]|[*]/[0-9]|[0-5]-[0-9]|1,[0-9]|mon|é) ){5}", now in 0..4_000_000_000i64) {
        if let Ok(schedule) = schedule::Schedule::parse(&fields) {
            prop_assert!(schedule.next_after(now, &Zone::named("Australia/Lord_Howe").unwrap()).unwrap() > now);
        }
    }
}

#[test]
fn openclaw_gets_no_terminal_a_url_and_time_to_stop() {
    let claw = agent("command = 'caffeinate -i openclaw gateway --port 4100'");
    assert_eq!((claw.runner, claw.stop_grace.as_secs()), (super::agent::Runner::Process, 330));
    assert_eq!(claw.health_url.as_deref(), Some("http://127.0.0.1:4100/readyz"));
}
