//! A Telegram server on loopback, and the phones that write to its bot.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::Stdio;

use super::http::read_answer;
use super::world::program;
use super::{Owned, Value, World, json, wait_for};

pub const TOKEN: &str = "7001:a-token-made-up-for-tests";
pub const OWNER: i64 = 11;

pub struct Telegram {
    pub url: String,
    _process: Owned,
}

impl Telegram {
    pub fn start(world: &World) -> Self {
        let server = format!("{}/tests/fixtures/telegram_server.py", env!("CARGO_MANIFEST_DIR"));
        let mut command = world.command(&format!("'{}' '{server}'", program("python3").display()));
        let mut process = Owned(command.stdout(Stdio::piped()).spawn().unwrap());
        let url = BufReader::new(process.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { url, _process: process }
    }

    /// The table of a channel named `phone`, without its `chat_id`.
    pub fn channel(&self) -> String {
        format!("[channels.phone]\ntype = 'telegram'\nbase_url = '{}'\ntoken = '{TOKEN}'\n", self.url)
    }

    fn post(&self, path: &str, body: &Value) -> Value {
        let (mut stream, body) = (TcpStream::connect(&self.url["http://".len()..]).unwrap(), body.to_string());
        write!(stream, "POST {path} HTTP/1.1\r\ncontent-length: {}\r\n\r\n{body}", body.len()).unwrap();
        serde_json::from_str::<Value>(&read_answer(&stream).1).unwrap()["result"].take()
    }

    /// Calls a method of the fixture's class.
    pub fn control(&self, method: &str, arguments: Value) -> Value {
        self.post(&format!("/test/{method}"), &arguments)
    }

    /// Calls the API, as another program with the bot's token would.
    pub fn call(&self, method: &str, arguments: Value) -> Value {
        self.post(&format!("/bot{TOKEN}/{method}"), &arguments)
    }

    pub fn state(&self) -> Value {
        self.control("state", json!({}))
    }

    /// The owner writes. Gives the message's id.
    pub fn write(&self, text: &str) -> i64 {
        self.write_with(text, json!({}))
    }

    /// `more` may name another `user` or `chat`, and any field of a message.
    pub fn write_with(&self, text: &str, mut more: Value) -> i64 {
        more["text"] = text.into();
        self.control("write", more).as_i64().unwrap()
    }

    pub fn tap(&self, message: &Value, label: &str, user: i64) {
        self.control("tap", json!({"message": message, "label": label, "user": user}));
    }

    /// The bot's messages, as they read now.
    pub fn sent(&self) -> Vec<Value> {
        serde_json::from_value(self.state()["sent"].take()).unwrap()
    }

    pub fn replies_to(&self, id: i64) -> Vec<String> {
        self.sent().iter().filter(|message| message["reply_to"] == id).map(text_of).collect()
    }

    /// Waits for a message of the bot's with those words.
    #[track_caller]
    pub fn says(&self, words: &str) -> Value {
        wait_for(words, || self.sent().into_iter().find(|message| text_of(message).contains(words)))
    }

    /// Waits for the first reply to a message.
    #[track_caller]
    pub fn reply_to(&self, id: i64) -> String {
        wait_for("a reply", || self.replies_to(id).into_iter().next())
    }

    #[track_caller]
    pub fn ask(&self, text: &str) -> String {
        self.reply_to(self.write(text))
    }
}

pub fn text_of(message: &Value) -> String {
    message["text"].as_str().unwrap().to_owned()
}

impl Drop for Telegram {
    fn drop(&mut self) {
        if std::thread::panicking() && TcpStream::connect(&self.url["http://".len()..]).is_ok() {
            self.sent().iter().rev().take(20).rev().for_each(|it| eprintln!("to {}: {}", it["reply_to"], it["text"]));
        }
    }
}
