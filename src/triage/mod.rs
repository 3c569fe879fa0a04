//! Triage, in four steps and four words.
//!
//! ```text
//! gather ─▶ Evidence ─▶ read ─▶ Situation ─▶ step ─▶ (Phase, Effects) ─▶ perform
//! ```
//!
//! `gather` and `perform` touch the world. All between them is pure, and takes the time as an argument.

mod alerts;
mod budget;
pub mod bundle;
mod cause;
mod conversation;
pub mod dialog;
pub mod effects;
pub mod evidence;
pub mod explanation;
mod forecast;
pub mod gather;
mod holds;
mod inbox;
pub mod inputs;
mod judge;
mod loops;
mod perform;
mod progress;
mod rotation;
mod settle;
pub mod situation;
pub mod step;
#[cfg(test)]
mod tests;
pub mod tick;
mod treat;
