//! The gateway: the only long-running command, and the only one with an async runtime.
//!
//! This file accepts connections. `access` admits a request and `routes` answers it. The `Registry` remembers the pings,
//! and stores them away from the thread that serves.

mod access;
mod instance;
mod page;
mod refusal;
mod registry;
mod routes;

use std::future::poll_fn;
use std::net::{SocketAddr, ToSocketAddrs};
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{Semaphore, watch};
use tokio::time::{sleep, timeout};

pub use self::instance::{outdated, running};
use self::registry::Registry;
use super::client::TOKEN_VARIABLE;
use crate::config::{Config, Paths};
use crate::system::host;
use crate::text;

const MOST_CONNECTIONS: u32 = 1024;
/// For a request's headers, for its body, and for an idle connection.
const PATIENCE: Duration = Duration::from_secs(5);
/// Frees the place of a client that never reads its answers.
const LONGEST_CONNECTION: Duration = Duration::from_secs(300);
/// What hyper reads before it gives up on a request's head; `access` applies the exact limit.
const READ_BUFFER: usize = 2 * access::LARGEST_HEAD;

struct Gateway {
    token: Option<String>,
    registry: Registry,
    page: page::Page,
}

pub fn serve(paths: Paths, config: Config, listen: Option<String>) -> Result<()> {
    let token = config
        .gateway
        .token
        .clone()
        .or_else(|| host::variable(TOKEN_VARIABLE))
        .inspect(|token| text::secrets::register(token));
    let address = resolve(listen.as_deref().unwrap_or(&config.gateway.listen))?;
    ensure!(
        address.ip().is_loopback() || token.is_some(),
        "{address} is not a loopback address, so it needs a bearer token: set token under [gateway], or {TOKEN_VARIABLE}"
    );
    let _only_one = paths
        .dir
        .try_lock("gateway", Duration::from_secs(1))?
        .with_context(|| format!("another hb-gateway is serving {}", paths.dir.root().display()))?;
    instance::record_own(&paths.dir)?;
    host::allow_open_files(u64::from(MOST_CONNECTIONS) * 4);
    host::share_one_heap();
    let gateway =
        Arc::new(Gateway { token, page: page::Page::new(paths.clone()), registry: Registry::open(paths, config)? });
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(8).build()?;
    let served = runtime.block_on(accept_until_stopped(address, &gateway));
    gateway.registry.store_acks();
    gateway.registry.store_roster();
    runtime.shutdown_timeout(Duration::from_secs(1));
    served
}

fn resolve(listen: &str) -> Result<SocketAddr> {
    let full = listen
        .trim_start_matches(':')
        .parse::<u16>()
        .map_or_else(|_| listen.to_owned(), |port| format!("127.0.0.1:{port}"));
    let found = full.to_socket_addrs().ok().and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    found.with_context(|| format!("{listen:?} is not an address to listen on; write one like 127.0.0.1:7878"))
}

async fn accept_until_stopped(address: SocketAddr, gateway: &Arc<Gateway>) -> Result<()> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let socket = if address.is_ipv6() { tokio::net::TcpSocket::new_v6() } else { tokio::net::TcpSocket::new_v4() }?;
    socket.set_reuseaddr(true)?;
    let listener: TcpListener = socket
        .bind(address)
        .and_then(|()| socket.listen(2 * MOST_CONNECTIONS))
        .with_context(|| format!("cannot listen on {address}"))?;
    text::say(format_args!("hb-gateway: listening on http://{}", listener.local_addr()?));
    // Two loops, so that a Redis that hangs does not hold up the acks.
    for work in [Registry::store_acks, Registry::store_roster] {
        let gateway = gateway.clone();
        tokio::spawn(async move {
            loop {
                gateway.blocking(work).await;
                sleep(registry::STORE_EVERY).await;
            }
        });
    }
    let (places, (stop, stopping)) = (Arc::new(Semaphore::new(MOST_CONNECTIONS as usize)), watch::channel(()));
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        };
        let Ok((mut stream, _)) = accepted else {
            // Out of descriptors, most likely; connections that end will free some.
            sleep(Duration::from_millis(50)).await;
            continue;
        };
        let (place, gateway, stopping) = (places.clone().try_acquire_owned(), gateway.clone(), stopping.clone());
        tokio::spawn(async move {
            match place {
                Ok(_place) => converse(stream, gateway, stopping).await,
                Err(_) => {
                    turn_away(
                        &mut stream,
                        "429 Too Many Requests",
                        &format!("the limit of {MOST_CONNECTIONS} connections is reached"),
                    )
                    .await
                }
            }
        });
    }
    drop((listener, stop));
    let _ = timeout(Duration::from_secs(2), places.acquire_many(MOST_CONNECTIONS)).await;
    Ok(())
}

async fn converse(mut stream: TcpStream, gateway: Arc<Gateway>, mut stopping: watch::Receiver<()>) {
    let _ = stream.set_nodelay(true);
    let service = service_fn(|request| Box::pin(routes::answer(&gateway, request)));
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_buf_size(READ_BUFFER).half_close(true);
    let mut connection = builder.serve_connection(TokioIo::new(&mut stream), service);
    let ended = tokio::select! {
        outcome = poll_fn(|context| connection.poll_without_shutdown(context)) => Some(outcome),
        _ = timeout(LONGEST_CONNECTION, stopping.changed()) => None,
    };
    let outcome = match ended {
        Some(outcome) => outcome,
        None => {
            Pin::new(&mut connection).graceful_shutdown();
            timeout(PATIENCE, poll_fn(|context| connection.poll_without_shutdown(context))).await.unwrap_or(Ok(()))
        }
    };
    // An idle client would read a 408 as the answer to its next request.
    let has_begun_a_request = !connection.into_parts().read_buf.trim_ascii().is_empty();
    if has_begun_a_request && outcome.is_err_and(|error| error.is_timeout()) {
        turn_away(&mut stream, "408 Request Timeout", "no whole request arrived within 5 seconds").await;
    } else {
        linger(&mut stream).await;
    }
}

/// An answer for a connection that hyper never gets to answer.
async fn turn_away(stream: &mut TcpStream, status: &str, reason: &str) {
    let body = serde_json::json!({"error": reason}).to_string();
    let answer = format!(
        "HTTP/1.1 {status}\r\ncontent-type: application/json\r\ncontent-length: {}\r\nconnection: close\r\n\r\n{body}",
        body.len()
    );
    let _ = timeout(Duration::from_secs(1), stream.write_all(answer.as_bytes())).await;
    linger(stream).await;
}

/// Closing on unread input resets the connection, and the client would lose our answer.
async fn linger(stream: &mut TcpStream) {
    let _ = stream.shutdown().await;
    let mut unread = vec![0; 4096];
    let _ = timeout(Duration::from_secs(1), async { while matches!(stream.read(&mut unread).await, Ok(1..)) {} }).await;
}

impl Gateway {
    /// Files and Redis are worked on away from the thread that serves requests.
    async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Registry) -> T + Send + 'static,
    ) -> Option<T> {
        let gateway = self.clone();
        tokio::task::spawn_blocking(move || work(&gateway.registry)).await.ok()
    }
}
