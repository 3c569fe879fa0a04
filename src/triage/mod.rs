//! Triage: observe, decide (pure), act.

mod act;
pub mod decide;
mod gate;
mod history;
mod holds;
mod inbox;
mod judge;
pub mod observation;
pub mod observe;
mod plan;
mod problems;
#[cfg(test)]
mod tests;
pub mod tick;
