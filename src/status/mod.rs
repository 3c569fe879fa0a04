//! How agents stand, for whoever asks. Nothing here acts.
//!
//! A `Snapshot` is of all agents at once, for `status` and the page. A `Look` is of one, taken again and again by
//! those that wait, as for a `reply`.

pub mod incidents;
pub mod look;
pub mod output;
pub mod past;
pub mod reply;
pub mod snapshot;
pub mod strip;
pub mod usage;
