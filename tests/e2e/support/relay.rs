//! A proxy on loopback that forwards HTTP, speaks CONNECT and SOCKS5, and leads every client to one server.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

pub fn pass_on(from: &TcpStream, to: &TcpStream) {
    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    std::thread::spawn(move || std::io::copy(&mut from, &mut to));
}

pub struct Proxy {
    pub address: String,
    greetings: Arc<Mutex<Vec<String>>>,
}

impl Proxy {
    pub fn to(url: &str) -> Self {
        let (listener, server) = (TcpListener::bind("127.0.0.1:0").unwrap(), url.replace("http://", ""));
        let proxy = Self { address: listener.local_addr().unwrap().to_string(), greetings: Arc::default() };
        let greetings = proxy.greetings.clone();
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let Some(greeting) = greet(&mut client) else { continue };
                greetings.lock().unwrap().push(greeting.clone());
                let mut server = TcpStream::connect(&server).unwrap();
                if let Some((method, url)) = greeting.split_once(" http://") {
                    write!(server, "{method} {}", &url[url.find('/').unwrap()..]).unwrap();
                }
                pass_on(&client, &server);
                pass_on(&server, &client);
            }
        });
        proxy
    }

    /// What each client asked for.
    pub fn greetings(&self) -> Vec<String> {
        self.greetings.lock().unwrap().clone()
    }
}

fn take(client: &mut TcpStream, count: usize) -> Option<Vec<u8>> {
    let mut bytes = vec![0; count];
    client.read_exact(&mut bytes).ok().map(|()| bytes)
}

fn greet(client: &mut TcpStream) -> Option<String> {
    let mut head = take(client, 2)?;
    if head[0] == 5 {
        take(client, head[1].into())?;
        client.write_all(&[5, 0]).ok()?;
        let length = take(client, 5)?[4].into();
        let name_and_port = take(client, length + 2)?;
        client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).ok()?;
        return Some(format!("SOCKS {}", String::from_utf8_lossy(&name_and_port[..length])));
    }
    while !head.ends_with(b"\r\n\r\n") {
        head.extend(take(client, 1)?);
    }
    if head.starts_with(b"CONNECT") {
        client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").ok()?;
    }
    String::from_utf8(head).ok()
}
