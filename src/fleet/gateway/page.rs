//! Serving the morning page. `watchchain status --html` makes it, so that its memory and its time are not the gateway's.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hyper::body::Bytes;
use tokio::sync::Mutex;

use crate::config::Paths;
use crate::system::child;

const PATIENCE: Duration = Duration::from_secs(30);
const LARGEST: usize = 64 << 20;

type Outcome = Result<Bytes, String>;

pub struct Page {
    paths: Paths,
    /// The last one, and when it was finished.
    last: Arc<Mutex<Option<(Instant, Outcome)>>>,
}

impl Page {
    pub fn new(paths: Paths) -> Self {
        Self { paths, last: Arc::default() }
    }

    /// One is made at a time, and all who ask meanwhile get that one.
    pub async fn get(&self) -> Outcome {
        let (asked, paths) = (Instant::now(), self.paths.clone());
        let mut last = self.last.clone().lock_owned().await;
        if let Some((_, outcome)) = last.as_ref().filter(|(finished, _)| *finished >= asked) {
            return outcome.clone();
        }
        // The lock goes with the work, which goes on if the browser leaves.
        let made = tokio::task::spawn_blocking(move || {
            let outcome = make(&paths).map_err(|error| format!("{error:#}"));
            last.insert((Instant::now(), outcome)).1.clone()
        });
        made.await.unwrap_or_else(|_| Err("the gateway is stopping".to_owned()))
    }
}

fn make(paths: &Paths) -> anyhow::Result<Bytes> {
    let output = child::run_capped(paths.sibling("watchchain")?.args(["status", "--html"]), b"", PATIENCE, LARGEST)?;
    // With a broken config it fails, and still prints the page from the last good one.
    if output.stdout.ends_with(b"</html>\n") {
        return Ok(output.stdout.into());
    }
    output.require("watchchain status --html").map(Bytes::from)
}
