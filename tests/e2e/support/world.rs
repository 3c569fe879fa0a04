use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::processes::{self, Deadline};
use super::{Owned, Ran, Value, until, wait_for};

/// Records its pid and beats until the file `hang` appears. The files `mute` and `die` spoil its starts.
const BEATER: &str = r#"echo $$ >> "pids-$HB_AGENT"
[ ! -e die ] || exit 3
while [ ! -e "hang-$HB_AGENT" ]; do [ -e mute ] || hb-ack; sleep 0.1; done
rm "hang-$HB_AGENT"
exec sleep 600
"#;
/// Each message becomes one record of `sent`, written in a single append.
const RECORDER: &str = r#"text=$(cat)
[ ! -e "$HOME/down-$1" ] || exit 1
printf '%s\037%s\037%s\037%s\037%s\037%s\036' "$1" "$HB_KIND" "$HB_AGENT" "$HB_ENDPOINT" "$HB_ID" "$text" > "$HOME/record.$$"
cat "$HOME/record.$$" >> "$HOME/sent"
rm "$HOME/record.$$"
"#;

#[derive(Clone, Debug)]
pub struct Sent {
    pub channel: String,
    pub kind: String,
    pub agent: String,
    pub endpoint: String,
    pub id: String,
    pub text: String,
}

/// A home folder with a config, a state folder and a tmux server, all of its own.
pub struct World {
    folder: tempfile::TempDir,
    deadline: Deadline,
    pub env: Vec<(String, String)>,
}

/// `TEST_TOOLKIT` names a folder with other binaries, such as a release build.
pub fn toolkit() -> &'static Path {
    static FOLDER: std::sync::LazyLock<PathBuf> = std::sync::LazyLock::new(|| {
        let built = || Path::new(env!("CARGO_BIN_EXE_watchchain")).parent().unwrap().to_owned();
        std::env::var_os("TEST_TOOLKIT").map_or_else(built, PathBuf::from)
    });
    &FOLDER
}

/// A real program's path, past any shim that needs the user's own home.
/// `TEST_TMUX` names a folder with another tmux.
pub fn program(name: &str) -> PathBuf {
    if let Some(folder) = std::env::var_os("TEST_TMUX").filter(|_| name == "tmux") {
        return Path::new(&folder).join(name).canonicalize().expect("TEST_TMUX names no folder with a tmux in it");
    }
    let folders = ["/usr/bin", "/bin", "/usr/sbin", "/opt/homebrew/bin", "/usr/local/bin"].map(PathBuf::from);
    let on_path = std::env::split_paths(&std::env::var_os("PATH").unwrap()).collect::<Vec<_>>();
    let found = folders.into_iter().chain(on_path).map(|folder| folder.join(name)).find(|path| path.exists());
    found.unwrap_or_else(|| panic!("{name} is not installed; scripts/test installs it"))
}

impl World {
    pub fn new() -> Self {
        // Under /tmp, because a socket's path must be short.
        let folder =
            tempfile::Builder::new().prefix("wc").tempdir_in(Path::new("/tmp").canonicalize().unwrap()).unwrap();
        let home = folder.path().display().to_string();
        let path = format!("{home}/bin:{}:/usr/bin:/bin", program("tmux").parent().unwrap().display());
        let env = [
            ("HOME", home.clone()),
            ("TMPDIR", home.clone()),
            ("TMUX_TMPDIR", home.clone()),
            ("SHELL", "/bin/sh".to_owned()),
            ("HB_CONFIG", format!("{home}/config.toml")),
            ("HB_DIR", format!("{home}/state")),
            ("PATH", path),
        ];
        let deadline = Deadline::for_processes_of(folder.path());
        let world = Self { folder, deadline, env: env.map(|(name, value)| (name.to_owned(), value)).into() };
        world.script("beater", BEATER);
        world.script("record", RECORDER);
        for desktop in ["notify-send", "osascript"] {
            world.script(desktop, r#"printf '%s\n' "$@" >> "$HOME/desktop""#);
        }
        world
    }

    pub fn with(config: &str) -> Self {
        let world = Self::new();
        world.configure(config);
        world
    }

    /// Adds the recording channels `ops` and `chat`. Alerts go to `ops` unless the config says otherwise.
    /// A test takes each step of triage itself, unless its config names `restart_at_once`.
    pub fn configure(&self, config: &str) {
        let channel = |name| format!("[channels.{name}]\ntype = 'command'\ncommand = ['record', '{name}']\n");
        let config = match config {
            _ if config.contains("[alerts]\nto") => config.to_owned(),
            _ if config.contains("[alerts]") => config.replace("[alerts]", "[alerts]\nto = ['ops']"),
            _ => format!("{config}\n[alerts]\nto = ['ops']"),
        };
        let config = match config {
            _ if config.contains("restart_at_once") => config,
            _ if config.contains("[defaults]") => config.replace("[defaults]", "[defaults]\nrestart_at_once = false"),
            _ => format!("{config}\n[defaults]\nrestart_at_once = false"),
        };
        self.write("config.toml", format!("{config}\n{}{}", channel("ops"), channel("chat")));
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// In one step, since agents and ticks read these files meanwhile.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap()).unwrap();
        file.write_all(content.as_ref()).unwrap();
        file.persist(path).unwrap();
    }

    pub fn script(&self, name: &str, body: &str) {
        // Copied by a child: a file that this process has open may be busy when another thread forks.
        self.write("script.new", format!("#!/bin/sh\n{body}\n"));
        fs::create_dir_all(self.path("bin")).unwrap();
        let target = self.path(&format!("bin/{name}"));
        assert!(Command::new("cp").arg(self.path("script.new")).arg(&target).status().unwrap().success());
        fs::set_permissions(target, fs::Permissions::from_mode(0o755)).unwrap();
    }

    /// Makes `cert.pem` and `key.pem`, for 127.0.0.1.
    pub fn make_certificate(&self) {
        let subject = "-subj /CN=localhost -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
        self.ok(&format!("openssl req -x509 -keyout key.pem -out cert.pem -newkey rsa:2048 -nodes -days 2 {subject}"));
    }

    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap_or_default()).into_owned()
    }

    pub fn lines(&self, name: &str) -> Vec<String> {
        self.read(name).lines().map(str::to_owned).collect()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap_or_default()
    }

    pub fn has(&self, name: &str) -> bool {
        self.path(name).exists()
    }

    pub fn remove(&self, name: &str) {
        fs::remove_file(self.path(name)).unwrap();
    }

    /// Changes a state file, to put it where only waiting could.
    pub fn edit(&self, name: &str, change: impl FnOnce(&mut Value)) {
        let mut content = self.json(name);
        change(&mut content);
        self.write(name, content.to_string());
    }

    /// An ack as a script would have written it that many seconds ago.
    pub fn beat_ago(&self, agent: &str, seconds: f64) {
        self.write(&format!("state/agents/{agent}/ack.json"), format!("{{\"ack_at\": {}}}", super::now() - seconds));
    }

    /// Every file under a folder.
    pub fn files(&self, folder: &str) -> Vec<PathBuf> {
        fn walk(path: PathBuf) -> Vec<PathBuf> {
            fs::read_dir(&path).map_or_else(
                |_| Vec::from_iter(path.is_file().then(|| path.clone())),
                |entries| entries.flat_map(|entry| walk(entry.unwrap().path())).collect(),
            )
        }
        walk(self.path(folder))
    }

    /// A command line as sh would split it. The toolkit's names are the built binaries.
    pub fn command(&self, line: &str) -> Command {
        let words = shell_words::split(line).unwrap();
        let built = toolkit().join(&words[0]);
        let mut command = Command::new(if built.is_file() { built } else { words[0].clone().into() });
        command
            .args(&words[1..])
            .env_clear()
            .envs(self.env.iter().cloned())
            .current_dir(self.folder.path())
            .stdin(Stdio::null());
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        self.command(line).output().unwrap().into()
    }

    pub fn feed(&self, line: &str, input: impl AsRef<[u8]>) -> Ran {
        let output = assert_cmd::Command::from_std(self.command(line)).write_stdin(input.as_ref()).output();
        output.unwrap().into()
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> Ran {
        self.run(line).exits(0)
    }

    pub fn spawn(&self, line: &str) -> Owned {
        Owned(self.command(line).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap())
    }

    /// The same commands at once.
    pub fn race(&self, lines: impl IntoIterator<Item = String>) -> Vec<Ran> {
        let start = |line: String| self.command(&line).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        lines
            .into_iter()
            .map(start)
            .collect::<Vec<_>>()
            .into_iter()
            .map(|child| child.wait_with_output().unwrap().into())
            .collect()
    }

    #[track_caller]
    pub fn tmux(&self, line: &str) -> String {
        self.ok(&format!("tmux -u {line}")).out.trim_end().to_owned()
    }

    /// One timer tick, and what it decided for the first agent.
    #[track_caller]
    pub fn decision(&self) -> Value {
        wait_for("a tick's turn", || self.ok("boot-triage --json").json()["agents"].get(0).cloned())
    }

    #[track_caller]
    pub fn tick(&self) -> String {
        self.decision()["action"].as_str().unwrap().to_owned()
    }

    /// Ticks until `action`; before it, only the `allowed` ones may come.
    #[track_caller]
    pub fn tick_until(&self, action: &str, allowed: &[&str]) -> Value {
        wait_for(action, || {
            let decision = self.decision();
            assert!(
                decision["action"] == action || allowed.iter().any(|word| decision["action"] == *word),
                "before {action}: {decision}"
            );
            (decision["action"] == action).then_some(decision)
        })
    }

    pub fn is_degraded(&self, agent: &str) -> bool {
        self.has(&format!("state/agents/{agent}/.degraded"))
    }

    #[track_caller]
    pub fn recover(&self, agent: &str) {
        until("the flag to clear", || !self.tick().is_empty() && !self.is_degraded(agent));
    }

    /// Starts the beater named `a`, and gives its pid once it is well.
    #[track_caller]
    pub fn start(&self) -> u32 {
        assert_eq!(self.tick(), "start");
        self.recover("a");
        self.pid("a")
    }

    pub fn pids(&self, agent: &str) -> Vec<u32> {
        self.lines(&format!("pids-{agent}")).iter().filter_map(|pid| pid.parse().ok()).collect()
    }

    pub fn pid(&self, agent: &str) -> u32 {
        wait_for("a pid", || self.pids(agent).pop())
    }

    pub fn hang(&self, agent: &str) {
        self.write(&format!("hang-{agent}"), "");
        until("the hang", || !self.has(&format!("hang-{agent}")));
    }

    pub fn status(&self) -> Value {
        self.run("watchchain status --json").json()["agents"][0].take()
    }

    pub fn sent(&self, channel: &str) -> Vec<Sent> {
        let record = |record: &str| {
            let [channel, kind, agent, endpoint, id, text] =
                record.split('\x1f').map(str::to_owned).collect::<Vec<_>>().try_into().ok()?;
            Some(Sent { channel, kind, agent, endpoint, id, text })
        };
        self.read("sent").split('\x1e').filter_map(record).filter(|sent| sent.channel == channel).collect()
    }

    /// The kinds of the alerts so far.
    pub fn alerts(&self) -> Vec<String> {
        self.sent("ops").into_iter().map(|sent| sent.kind).collect()
    }

    pub fn events(&self, kind: &str) -> Vec<Value> {
        let events =
            self.lines("state/events.jsonl").into_iter().filter_map(|line| serde_json::from_str::<Value>(&line).ok());
        events.filter(|event| event["event"] == kind).collect()
    }

    pub fn followers(&self) -> Vec<u32> {
        self.processes_where(|process| {
            let words = process.cmd();
            words.len() > 1 && Path::new(&words[0]).ends_with("boot-triage") && words[1] == "--fallback"
        })
    }

    /// macOS hides their environment, so there they may be any agent's.
    pub fn beaters(&self, agent: &str) -> Vec<u32> {
        self.processes_where(|process| {
            let is_its =
                process.environ().is_empty() || process.environ().contains(&format!("HB_AGENT={agent}").into());
            is_its && process.cmd().iter().any(|word| Path::new(word).ends_with("beater"))
        })
    }

    pub fn processes(&self) -> Vec<u32> {
        self.processes_where(|_| true)
    }

    fn processes_where(&self, is_wanted: impl Fn(&sysinfo::Process) -> bool) -> Vec<u32> {
        processes::of(self.folder.path(), is_wanted)
    }
}

impl Drop for World {
    fn drop(&mut self) {
        let is_overdue = self.deadline.call_off();
        if std::thread::panicking() || is_overdue {
            eprintln!("{}", self.run("watchchain log -n 30").out);
        }
        processes::end(self.folder.path());
        assert!(!is_overdue || std::thread::panicking(), "the test ran past TEST_DEADLINE");
    }
}
