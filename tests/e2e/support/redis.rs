//! A real Redis, and machines around it.

use std::net::TcpListener;

use super::world::program;
use super::*;
use crate::jobs::RARE;

pub struct Redis {
    pub home: World,
    pub port: u16,
    pub server: Option<Owned>,
}

/// A free port, of which the next is free too.
pub fn free_ports() -> u16 {
    // Below the ephemeral range, so that no other test's connection can take it while its server is down.
    static NEXT: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(0);
    let candidate = || {
        (10_000 + (std::process::id() * 40 + NEXT.fetch_add(2, std::sync::atomic::Ordering::SeqCst)) % 20_000) as u16
    };
    wait_for("a port", || {
        Some(candidate())
            .filter(|&port| [port, port + 1].iter().all(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()))
    })
}

impl Redis {
    pub fn new() -> Self {
        Self::with("")
    }

    /// `options` may name a second free port as PORT.
    pub fn with(options: &str) -> Self {
        let port = free_ports();
        let mut redis = Self { home: World::new(), port, server: None };
        redis.start(&options.replace("PORT", &(port + 1).to_string()));
        redis
    }

    pub fn start(&mut self, options: &str) {
        self.server = Some(self.home.spawn(&format!(
            "{} --bind 127.0.0.1 --port {} --requirepass hunter22 --save '' {options}",
            program("redis-server").display(),
            self.port
        )));
        until("Redis", || self.ask("ping") == "PONG");
    }

    pub fn ask(&self, command: &str) -> String {
        self.home
            .run(&format!("{} -p {} -a hunter22 {command}", program("redis-cli").display(), self.port))
            .out
            .trim()
            .to_owned()
    }

    pub fn config(&self, name: &str, keys: &str) -> String {
        let job = format!("[jobs.tidy]\nschedule = '{RARE}'\ncommand = 'true'\n");
        format!("{job}[cluster]\nredis_url = 'redis://:hunter22@127.0.0.1:{}'\nmachine = '{name}'\n{keys}", self.port)
    }

    pub fn machines(&self, keys: &str) -> [World; 3] {
        ["one", "two", "three"].map(|name| World::with(&self.config(name, keys)))
    }

    pub fn miss_firing(&self) {
        self.ask("hset watchchain:default:fired tidy 1500000000");
    }
}

pub fn firings(machines: &[World]) -> Vec<usize> {
    machines.iter().map(|machine| machine.events("job_fired").len()).collect()
}

pub fn tick_all(machines: &[World]) {
    std::thread::scope(|scope| machines.iter().for_each(|machine| drop(scope.spawn(|| machine.run("hb-cron tick")))));
}
