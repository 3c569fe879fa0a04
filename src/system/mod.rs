//! The operating system: all that differs between macOS and Linux, and the only place for `unsafe`.
#![allow(unsafe_code)]

pub mod calendar;
pub mod child;
pub mod clock;
pub mod environment;
pub mod exit;
pub mod files;
pub mod host;
pub mod logs;
pub mod open_files;
pub mod ownership;
pub mod pool;
pub mod process;
pub mod received;
pub mod signals;
pub mod terminal;
