//! Work outside the agent's conversation: scheduled jobs, reminders and health checks.
//!
//! `agenda` adds, removes and lists. On each tick `dispatch` fires the jobs that are due, and `checks` runs the checks.
//! `lines` follows the line of a job to the agent's reply.
//! When each job last fired is in `fleet::job_book`, which a cluster keeps in step with Redis.

pub mod agenda;
pub mod by_hand;
pub mod checks;
pub mod command;
pub mod dispatch;
pub mod lines;
mod outcome;
mod running;
