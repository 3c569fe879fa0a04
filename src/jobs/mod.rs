//! Work outside the agent's conversation: scheduled jobs, reminders and health checks.

pub mod agenda;
pub mod checks;
pub mod command;
pub mod dispatch;
mod outcome;
mod running;
