//! Stand-ins for Claude Code, each in a folder of its name, under watch with a channel that listens.

use super::telegram::{OWNER, Telegram};
use super::world::program;
use super::*;

pub struct Phone {
    pub telegram: Telegram,
    world: World,
    agents: Vec<String>,
}

impl std::ops::Deref for Phone {
    type Target = World;

    fn deref(&self) -> &World {
        &self.world
    }
}

impl Phone {
    /// One agent named `a`, and the owner's private chat.
    pub fn new() -> Self {
        Self::with(&["a"], &format!("chat_id = '{OWNER}'"))
    }

    pub fn with(agents: &[&str], channel_keys: &str) -> Self {
        let world = World::new();
        let stand_in = format!("{}/tests/fixtures/terminal_agent.py", env!("CARGO_MANIFEST_DIR"));
        world.script("claude", &format!("exec '{}' '{stand_in}' . \"$@\"", program("python3").display()));
        for name in agents {
            world.write(&format!("{name}/mode"), "echo");
            world.write(&format!("{name}/patient"), "");
        }
        let agents = agents.iter().map(|name| (*name).to_owned()).collect();
        let phone = Self { telegram: Telegram::start(&world), world, agents };
        phone.channel_keys(channel_keys);
        phone.agents.iter().for_each(|name| drop(phone.ok(&format!("watchchain start {name}"))));
        phone
    }

    pub fn channel_keys(&self, keys: &str) {
        self.channel(&format!("{}listen = true\n{keys}", self.telegram.channel()));
    }

    /// `table` is that of the channel `phone`.
    pub fn channel(&self, table: &str) {
        let agents: String = self.agents.iter().map(|name| format!("[agents.{name}]\ncwd = '{name}'\n")).collect();
        let defaults = "command = ['claude', '--continue']\nrestart_at_once = true\nbackoff = 0\nmax_restarts = 999\nhold_after = 0";
        self.configure(&format!("[defaults]\n{defaults}\n{agents}{table}\n[alerts]\nto = ['phone']"));
    }

    pub fn listen(&self) -> Owned {
        self.spawn("hb-listen --for 1h")
    }

    pub fn pid_of(&self, agent: &str) -> Option<u32> {
        let status = self.run(&format!("watchchain status {agent} --json")).json();
        status["agents"][0]["pid"].as_u64().map(|pid| pid as u32)
    }

    /// The agent `a` is given a task at the terminal, and its turn goes as `mode` says.
    pub fn work(&self, mode: &str) {
        self.write("a/mode", mode);
        self.ok("watchchain send a task");
    }
}
