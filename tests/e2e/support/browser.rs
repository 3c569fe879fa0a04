//! A headless Chromium, driven through its DevTools pipe.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{ChildStdin, ChildStdout, Stdio};

use base64::Engine;

use super::world::program;
use super::{Owned, Value, World, json, until};

pub struct Browser {
    _process: Owned,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
    session: Value,
    calls: u64,
    /// Every URL that its pages have asked for.
    pub requested: Vec<String>,
}

impl Browser {
    pub fn start(world: &World) -> Self {
        let apps = ["/Applications/Google Chrome.app/Contents/MacOS/Google Chrome", "/usr/bin/google-chrome"];
        let browser =
            apps.iter().map(Path::new).find(|app| app.exists()).map_or_else(|| program("chromium"), Into::into);
        // SAFETY: geteuid takes nothing.
        let as_root = if unsafe { libc::geteuid() } == 0 { "--no-sandbox" } else { "" };
        let flags = format!(
            "--headless --hide-scrollbars --remote-debugging-pipe --user-data-dir=browser --no-first-run --use-mock-keychain {as_root} \
             --disable-background-networking --no-proxy-server '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'"
        );
        world.script("browser", &format!("exec '{}' {flags} 3<&0 4>&1 </dev/null >/dev/null 2>&1", browser.display()));
        let mut child = world.command("browser").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (input, output) = (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()));
        let mut browser =
            Self { _process: Owned(child), input, output, session: Value::Null, calls: 0, requested: Vec::new() };
        let target = browser.call("Target.createTarget", json!({"url": "about:blank"}))["targetId"].take();
        browser.session =
            browser.call("Target.attachToTarget", json!({"targetId": target, "flatten": true}))["sessionId"].take();
        browser.call("Network.enable", json!({}));
        browser
    }

    fn call(&mut self, method: &str, params: Value) -> Value {
        self.calls += 1;
        let mut call = json!({"id": self.calls, "method": method, "params": params});
        if !self.session.is_null() {
            call["sessionId"] = self.session.clone();
        }
        self.input.write_all(format!("{call}\0").as_bytes()).unwrap();
        loop {
            let mut bytes = Vec::new();
            assert!(self.output.read_until(0, &mut bytes).unwrap() > 0, "the browser has ended");
            let mut message: Value = serde_json::from_slice(&bytes[..bytes.len() - 1]).unwrap();
            if message["id"] == self.calls {
                return message["result"].take();
            }
            if message["method"] == "Network.requestWillBeSent" {
                self.requested.extend(message["params"]["request"]["url"].as_str().map(str::to_owned));
            }
        }
    }

    pub fn open(&mut self, url: &str) {
        self.call("Page.navigate", json!({"url": url}));
        until("the page", || self.ask("document.readyState == 'complete' && location.href != 'about:blank'") == true);
    }

    /// `scheme` is "light" or "dark".
    pub fn look_like(&mut self, width: u32, scheme: &str) {
        let metrics = json!({"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 500});
        self.call("Emulation.setDeviceMetricsOverride", metrics);
        self.call(
            "Emulation.setEmulatedMedia",
            json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]}),
        );
    }

    pub fn ask(&mut self, expression: &str) -> Value {
        self.call("Runtime.evaluate", json!({"expression": expression, "returnByValue": true}))["result"]["value"]
            .take()
    }

    pub fn save_picture(&mut self, file: &Path) {
        let picture = self.call("Page.captureScreenshot", json!({"captureBeyondViewport": true}));
        let bytes = base64::engine::general_purpose::STANDARD.decode(picture["data"].as_str().unwrap()).unwrap();
        std::fs::write(file, bytes).unwrap();
    }
}
