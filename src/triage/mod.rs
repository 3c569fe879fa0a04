//! Triage: evidence in, effects out.
//!
//! ```text
//! gather ─▶ Evidence ─▶ step ─▶ (Health, [Effect]) ─▶ perform
//!                        ▲                               │
//!                        └────── how each one went ◀─────┘
//! ```
//!
//! `gather` and `perform` touch the world, and `machine` is the loop. All else is pure, and takes the time as an argument.

mod alerts;
pub mod answering;
mod budget;
pub mod bundle;
pub mod ceilings;
mod conversation;
pub mod deafness;
pub mod dialog;
pub mod effects;
pub mod evidence;
pub mod explanation;
pub mod forecast;
pub mod gather;
mod holds;
mod inbox;
pub mod inputs;
mod judge;
mod loops;
mod machine;
#[cfg(test)]
mod nights;
mod pace;
mod perform;
mod progress;
mod restoring;
mod rotation;
mod senders;
pub mod situation;
mod standing;
pub mod step;
#[cfg(test)]
mod tests;
pub mod tick;
mod treat;
