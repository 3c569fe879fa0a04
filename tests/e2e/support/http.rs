//! HTTP on loopback: a recording server, and a client that can misbehave.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use super::{Owned, Value, World, now, wait_for};

#[derive(Clone, Debug)]
pub struct Request {
    pub target: String,
    /// Lower case.
    pub headers: String,
    pub body: String,
    pub at: f64,
}

impl Request {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }
}

/// A status, extra header lines, and a body.
pub type Answer = (u16, &'static str, String);

pub fn answer(status: u16, body: &str) -> Answer {
    (status, "", body.to_owned())
}

/// What the service for which the request was made answers when it takes it.
pub fn taken(request: &Request) -> Answer {
    let has = |field: &str| serde_json::from_str::<Value>(&request.body).is_ok_and(|body| body.get(field).is_some());
    answer(
        200,
        match request.target.as_str() {
            _ if has("topic") => r#"{"id": "hwQ2YpKdmg", "event": "message"}"#,
            _ if has("allowed_mentions") => r#"{"id": "1180000000000000000", "type": 0}"#,
            _ if has("chat_id") => r#"{"ok": true, "result": {"message_id": 1}}"#,
            target if target.ends_with("/chat.postMessage") || target.contains("/api/push/") => r#"{"ok": true}"#,
            _ if has("mrkdwn") => "ok",
            _ => "OK",
        },
    )
}

pub struct Server {
    pub url: String,
    requests: Arc<Mutex<Vec<Request>>>,
}

impl Server {
    /// `respond` gets each request and how many came before it. With `None` the client is left waiting.
    pub fn new(respond: impl Fn(&Request, usize) -> Option<Answer> + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (url, requests) = (format!("http://{}", listener.local_addr().unwrap()), Arc::new(Mutex::new(Vec::new())));
        let (log, respond) = (requests.clone(), Arc::new(respond));
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let (log, respond) = (log.clone(), respond.clone());
                std::thread::spawn(move || {
                    let (head, body) = read_message(&mut BufReader::new(&stream))?;
                    let request = Request {
                        target: head.split(' ').nth(1)?.to_owned(),
                        headers: head.to_lowercase(),
                        body,
                        at: now(),
                    };
                    let mut log = log.lock().unwrap();
                    let answer = respond(&request, log.len());
                    log.push(request);
                    drop(log);
                    match answer {
                        Some((status, headers, body)) => write!(
                            stream,
                            "HTTP/1.1 {status} X\r\n{headers}content-length: {}\r\nconnection: close\r\n\r\n{body}",
                            body.len()
                        )
                        .ok(),
                        None => stream.read(&mut [0]).ok().map(drop),
                    }
                });
            }
        });
        Self { url, requests }
    }

    pub fn accepting() -> Self {
        Self::new(|request, _| Some(taken(request)))
    }

    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }
}

fn read_message(reader: &mut impl BufRead) -> Option<(String, String)> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        (reader.read_line(&mut head).ok()? > 0).then_some(())?;
    }
    let length = head.to_lowercase().lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body).ok()?;
    Some((head, String::from_utf8(body).unwrap()))
}

pub fn read_answer(stream: &TcpStream) -> (u16, String) {
    let (head, body) = read_message(&mut BufReader::new(stream)).expect("an answer");
    (head.split(' ').nth(1).unwrap().parse().unwrap(), body)
}

pub struct Gateway {
    pub process: Owned,
    pub address: String,
}

impl Gateway {
    pub fn start(world: &World) -> Self {
        let log = std::fs::File::create(world.path("gateway.log")).unwrap();
        let process = Owned(
            world
                .command("hb-gateway --listen 127.0.0.1:0")
                .stdout(log)
                .stderr(std::process::Stdio::null())
                .spawn()
                .unwrap(),
        );
        let address = wait_for("the gateway", || {
            Some(world.read("gateway.log").strip_suffix('\n')?.split_once("http://")?.1.to_owned())
        });
        Self { process, address }
    }

    pub fn open(&self, bytes: &str) -> TcpStream {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.write_all(bytes.as_bytes()).unwrap();
        stream
    }

    /// `line` is a method and a target.
    pub fn ask(&self, line: &str, headers: &str, body: &str) -> (u16, Value) {
        let host = if headers.contains("Host:") { String::new() } else { format!("Host: {}\r\n", self.address) };
        let (status, body) = read_answer(
            &self.open(&format!("{line} HTTP/1.1\r\n{host}{headers}Content-Length: {}\r\n\r\n{body}", body.len())),
        );
        (status, serde_json::from_str(&body).unwrap_or(Value::String(body)))
    }

    #[track_caller]
    pub fn post(&self, route: &str, body: Value) -> Value {
        let (status, answer) = self.ask(&format!("POST /gateway/{route}"), "", &body.to_string());
        assert_eq!(status, 200, "{answer}");
        answer
    }

    /// Gives the payloads of the reminders in the answer.
    pub fn ping(&self, agent: &str) -> Vec<Value> {
        let answer = self.post("heartbeat", super::json!({"type": "heartbeat", "agent_id": agent, "cluster_id": "mesh", "timestamp": "2001-01-01T00:00:00Z"}));
        answer["reminders"].as_array().unwrap().iter().map(|reminder| reminder["payload"].clone()).collect()
    }
}

pub fn agent_ids(roster: &Value) -> Vec<&str> {
    roster["agents"].as_array().unwrap().iter().map(|agent| agent["agent_id"].as_str().unwrap()).collect()
}
