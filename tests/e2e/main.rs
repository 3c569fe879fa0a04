//! The built binaries, with real processes, real tmux, real Redis and HTTP on loopback.
//! A test named `row_NN_...` is that row of the fault drill in docs/testing.md.

mod acks;
mod answers;
mod channel_commands;
mod channels;
mod checkups;
mod cluster;
mod config;
mod conversations;
mod crashes;
mod environment;
mod explain;
mod first_night;
mod followers;
mod gate;
mod gateway;
mod incidents;
mod install;
mod jobs;
mod loops;
mod messages;
mod network;
mod outbox;
mod outside;
mod own_troubles;
mod page;
mod people;
mod recovery;
mod redis_faults;
mod renames;
mod screens;
mod scripting;
mod shared_helpers;
mod storage;
mod support;
#[cfg(target_os = "linux")]
mod time;
mod tmux;
mod tmux_conf;
mod tripwire;
mod unknown_programs;
mod upgrades;
mod voices;
mod webhooks;
mod wiring;
mod witnesses;
