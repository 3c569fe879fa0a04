//! The scripted stand-in for an agent's terminal, under watch.

use super::world::program;
use super::*;

pub const TIGHT: &str = "stale_after = '0.3s'\ntimeout = 1\nstart_grace = 0\nalarm_after = '1h'\n";

pub struct Stage(World);

impl std::ops::Deref for Stage {
    type Target = World;

    fn deref(&self) -> &World {
        &self.0
    }
}

impl Stage {
    pub fn new() -> Self {
        Self::with_files(&[])
    }

    pub fn with_files(files: &[&str]) -> Self {
        Self::started(files, Self::keys)
    }

    /// With followers, which the other stages do without so that a test can take each step itself.
    pub fn at_once() -> Self {
        Self::started(&[], Self::keys_at_once)
    }

    fn started(files: &[&str], keys: fn(&Self, &str)) -> Self {
        let stage = Self(World::new());
        files.iter().for_each(|name| stage.write(name, ""));
        stage.write("mode", "ok");
        keys(&stage, "");
        assert_eq!(stage.tick(), "start");
        stage.shows("for shortcuts");
        stage
    }

    pub fn keys_at_once(&self, keys: &str) {
        self.keys(&format!("restart_at_once = true\n{keys}"));
    }

    pub fn keys(&self, keys: &str) {
        let agent = format!(
            "'{}', '{}/tests/fixtures/terminal_agent.py', '.'",
            program("python3").display(),
            env!("CARGO_MANIFEST_DIR")
        );
        self.configure(&format!("[agents.a]\ncommand = [{agent}, '--resume']\nfresh_command = [{agent}]\nprofile = 'claude'\ninbox = 'inbox'\n{keys}"));
    }

    #[track_caller]
    pub fn shows(&self, words: &str) {
        until(words, || self.tmux("capture-pane -p -t =a:").contains(words));
    }

    /// The owner types a prompt, and the turn goes as `mode` says.
    pub fn turn(&self, mode: &str, words: &str, hook_state: &str) {
        self.write("mode", mode);
        let before = self.lines("prompts").len();
        self.tmux("send-keys -t =a: go Enter");
        until("the prompt", || self.lines("prompts").len() > before);
        self.shows(words);
        until("the hook", || self.has("no-hooks") || self.status()["hook_state"] == hook_state);
        self.write("keys", "");
    }

    /// Ticks for well over the tight timeout, during which only `allowed` may be decided and no key sent.
    #[track_caller]
    pub fn is_left_alone(&self, allowed: &[&str]) {
        let (began, keys) = (now(), self.read("keys"));
        until("the timeout to pass", || {
            let is_late = now() - began > 2.0;
            let decision = self.decision();
            assert!(allowed.iter().any(|action| decision["action"] == *action), "{decision}");
            is_late
        });
        assert_eq!((self.read("keys"), self.lines("starts").len()), (keys, 1));
    }

    pub fn our_prompts(&self) -> usize {
        self.read("prompts").matches("[watchchain]").count()
    }
}
