//! Changing an agent that exists, and showing how it is set up.
//!
//! `config` edits the file. What a change means for the running agent, its state and its jobs is worked out here.

pub mod changes;
pub mod rename;
pub mod settings;
