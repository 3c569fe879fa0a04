//! Readings of the wall clock and of time awake, and waiting for a condition.

use std::sync::OnceLock;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

/// An instant on both clocks. `state::timeline::Clock` turns it into an age.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Moment {
    /// Seconds since the epoch.
    pub wall: f64,
    /// Seconds awake since `boot`.
    #[serde(default)]
    pub awake: f64,
    /// A digest of the boot id; 0 when only the wall clock is known.
    #[serde(default)]
    pub boot: u64,
}

impl Moment {
    pub fn now() -> Self {
        Self { wall: wall_now(), awake: awake_now(), boot: boot() }
    }

    pub fn at_wall(wall: f64) -> Self {
        Self { wall, awake: 0.0, boot: 0 }
    }
}

pub fn wall_now() -> f64 {
    epoch_secs(SystemTime::now())
}

pub fn epoch_secs(time: SystemTime) -> f64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

/// A span of seconds as a `Duration`; a negative or absurd one is clamped instead of panicking.
pub fn span(secs: f64) -> Duration {
    Duration::try_from_secs_f64(secs.min(1e12)).unwrap_or_default()
}

fn awake_now() -> f64 {
    // macOS's CLOCK_MONOTONIC goes on counting during sleep.
    #[cfg(target_os = "macos")]
    let id = libc::CLOCK_UPTIME_RAW;
    #[cfg(not(target_os = "macos"))]
    let id = libc::CLOCK_MONOTONIC;
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is a valid place for the result.
    unsafe { libc::clock_gettime(id, &mut time) };
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

/// Cut to 48 bits so that it survives JSON tools that hold numbers as doubles.
pub fn boot() -> u64 {
    static BOOT: OnceLock<u64> = OnceLock::new();
    *BOOT.get_or_init(|| boot_id().map_or(0, |id| crate::text::digest(&id) >> 16))
}

#[cfg(not(target_os = "macos"))]
fn boot_id() -> Option<Vec<u8>> {
    use std::io::Read;
    let mut id = vec![0; 36];
    std::fs::File::open("/proc/sys/kernel/random/boot_id").ok()?.read_exact(&mut id).ok()?;
    Some(id)
}

#[cfg(target_os = "macos")]
fn boot_id() -> Option<Vec<u8>> {
    let mut id = vec![0u8; 64];
    let mut length = id.len();
    let name = c"kern.bootsessionuuid".as_ptr();
    // SAFETY: `length` is the size of the buffer, and no new value is set.
    let failed = unsafe { libc::sysctlbyname(name, id.as_mut_ptr().cast(), &mut length, std::ptr::null_mut(), 0) };
    (failed == 0).then_some(id)
}

/// Polls until `attempt` yields or `limit` has passed: quickly at first, then less often.
pub fn wait_for<T>(limit: Duration, mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
    let mut began = None;
    loop {
        if let Some(found) = attempt() {
            return Some(found);
        }
        let waited = began.get_or_insert_with(Instant::now).elapsed();
        if waited >= limit {
            return None;
        }
        std::thread::sleep((waited / 4).clamp(Duration::from_micros(300), Duration::from_millis(50)));
    }
}

pub fn wait_until(limit: Duration, mut condition: impl FnMut() -> bool) -> bool {
    wait_for(limit, || condition().then_some(())).is_some()
}
