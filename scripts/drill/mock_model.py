"""A model API on loopback that does as the drill tells it, and keeps the truth of each exchange."""

import json
import re
import select
import socket
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Literal

from behaviours import LOGGED_OUT, Behaviour, answer, refuse
from reply import Call, Pause, Refusal, Stall, Text, stream_for
from request import OUR_MARK, Dialect, Json, Request, read

State = Literal["flowing", "stalled", "answered", "called", "refused", "cut"]

ACCOUNTS = ("first", "second")
ROUTES: dict[str, Dialect] = {"messages": "anthropic", "responses": "openai", "streamGenerateContent": "google",
                              "generateContent": "google"}


@dataclass(eq=False)
class Exchange:
    """One request and what became of it. It is "cut" if the agent hung up first, and "called" if a tool is next."""

    request: Request
    # How the last exchange that opened a turn with the very same prompts ended, if there was one.
    repeats_one: State | None
    state: State = "flowing"
    began: float = field(default_factory=time.time)
    chunks: int = 0
    context_tokens: int = 0
    # Each is 0 until it has come.
    first_chunk: float = 0
    last_chunk: float = 0
    ended: float = 0

    def add_chunk(self) -> None:
        self.last_chunk = time.time()
        self.first_chunk = self.first_chunk or self.last_chunk
        self.chunks += 1

    def end(self, state: State) -> None:
        self.ended, self.state = time.time(), state

    @property
    def is_open(self) -> bool:
        return self.state in ("flowing", "stalled")

    @property
    def is_ours(self) -> bool:
        """The watchdog's prompts bear its mark, unless it has interrupted the owner's and sent that again."""
        return self.request.opens_a_turn and (OUR_MARK in self.request.prompt or self.repeats_one == "cut")

    @property
    def is_a_cure(self) -> bool:
        """A prompt of the watchdog's has been answered, and it was no mere control."""
        return self.is_ours and self.state == "answered" and "do nothing else" not in self.request.prompt


class MockModel(ThreadingHTTPServer):
    daemon_threads = True

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.behaviour = answer()
        self.aside = answer()
        self.context_tokens = 12
        self.cached_tokens = 0
        # Each request is so many tokens longer than the one before.
        self.growth = 0
        # Sent with each streamed reply.
        self.headers: dict[str, str] = {}
        # Without it, a header asks the agent not to retry a refusal. Not every agent heeds that.
        self.allows_retries = False
        # Without it, the backend of a ChatGPT login hangs up, as with no network.
        self.is_online = True
        # If set, a request with any other token is refused.
        self.token = ""
        self.exchanges: list[Exchange] = []
        threading.Thread(target=self.serve_forever, daemon=True).start()

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.server_port}"

    def behave(self, behaviour: Behaviour) -> None:
        """This also lets stalled replies go on."""
        self.behaviour = behaviour

    def work(self, since: int = 0) -> list[Exchange]:
        """The exchanges from that index on, without the agent's asides."""
        return [exchange for exchange in self.exchanges[since:] if exchange.request.purpose != "aside"]

    def subagents(self) -> list[Exchange]:
        return [exchange for exchange in self.exchanges if exchange.request.purpose == "subagent"]

    def turn(self, first: Exchange) -> list[Exchange]:
        """That exchange, and those that retried it or carried its tools' results."""
        return [exchange for exchange in self.work() if exchange.request.prompts == first.request.prompts
                and exchange.began >= first.began]

    def has_answered(self, first: Exchange) -> bool:
        return self.turn(first)[-1].state == "answered"

    def has_been_quiet_for(self, seconds: float) -> bool:
        """Whether the agent has given up its own retries."""
        return time.time() - self.work()[-1].began > seconds

    def our_prompts(self, since: int = 0) -> list[Request]:
        """Each prompt of the watchdog's that reached the model, once, however often the agent retried it."""
        return [exchange.request for exchange in self.exchanges[since:]
                if exchange.is_ours and exchange.repeats_one != "refused"]

    def admit(self, request: Request) -> Exchange:
        alike = [exchange.state for exchange in self.exchanges if exchange.request.opens_the_turn_of(request)]
        exchange = Exchange(request, alike[-1] if alike else None)
        self.exchanges.append(exchange)
        return exchange

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def reopen(self) -> None:
        """At the same port."""
        self.socket = socket.socket()
        self.server_bind()
        self.server_activate()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def handle_error(self, request: object, client_address: object) -> None:
        """Agents hang up when they are interrupted or restarted, which is the point."""


class Handler(BaseHTTPRequestHandler):
    server: MockModel
    streams = True

    def do_GET(self) -> None:
        """Codex with a ChatGPT login checks its account at each start."""
        accounts = [{"id": name, "workspace_backend_origin": "https://127.0.0.1:1",
                     "account_routing_override": "NO_CONSTRAINT"} for name in ACCOUNTS]
        if self.server.is_online:
            self.send_json(200 if self.path.endswith("accounts/check") else 404, {}, {"accounts": accounts})

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["content-length"]))
        route = re.split("[/:]", self.path.partition("?")[0])[-1]
        if route == "countTokens":
            return self.send_json(200, {}, {"totalTokens": self.server.context_tokens})
        if route == "token":
            return self.send_json(401, {}, {"error": {"code": "refresh_token_reused"}})
        if (dialect := ROUTES.get(route)) is None:
            return self.send_json(404, {}, {})
        self.streams = route != "generateContent"
        exchange = self.server.admit(read(dialect, json.loads(body)))
        try:
            self.serve(exchange)
        except ConnectionError:
            exchange.end("cut")

    def serve(self, exchange: Exchange) -> None:
        request, model = exchange.request, self.server
        behaviour = model.behaviour
        exchange.context_tokens = model.context_tokens + model.growth * len(model.exchanges)
        stream, whole = stream_for(request, exchange.context_tokens, model.cached_tokens), ""
        # Gemini asks a model whether it is in a loop, and asks again until the answer is JSON.
        aside = answer("{}") if '"responseMimeType": "application/json"' in request.body else model.aside
        is_let_in = self.headers.get("authorization", "").endswith(model.token)
        for piece in (aside if request.purpose == "aside" else behaviour if is_let_in else refuse(LOGGED_OUT))(request):
            if isinstance(piece, Refusal):
                exchange.end("refused")
                return self.send_json(piece.status_for(request), piece.headers, piece.body(request))
            if isinstance(piece, Pause):
                self.wait(piece.seconds)
            elif isinstance(piece, Stall):
                exchange.state = "stalled"
                while model.behaviour is behaviour:
                    self.wait(0.2)
                exchange.state = "flowing"
            elif not self.streams:
                whole += piece.words if isinstance(piece, Text) else ""
            else:
                if not exchange.chunks:
                    self.send_head(200, {"content-type": "text/event-stream", "request-id": f"req_{stream.id}",
                                         **model.headers})
                self.send_events(stream.add(piece))
                exchange.add_chunk()
        if self.streams:
            self.send_events(stream.finish())
        else:
            self.send_json(200, {}, next(stream.add(Text(whole))))
        exchange.end("called" if isinstance(stream.blocks[-1][0], Call) else "answered")

    def wait(self, seconds: float) -> None:
        """The request has been read whole, so a socket that turns readable has been closed."""
        if select.select([self.connection], [], [], seconds)[0]:
            raise ConnectionResetError

    def send_head(self, status: int, headers: dict[str, str]) -> None:
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def send_events(self, events: Iterable[Json]) -> None:
        for event in events:
            name = f"event: {event['type']}\n" if "type" in event else ""
            self.wfile.write(f"{name}data: {json.dumps(event)}\n\n".encode())

    def send_json(self, status: int, headers: dict[str, str], body: Json) -> None:
        content = json.dumps(body).encode()
        retries = {} if self.server.allows_retries else {"x-should-retry": "false"}
        self.send_head(status, {"content-type": "application/json", "content-length": str(len(content)),
                                **retries, **headers})
        self.wfile.write(content)

    def log_message(self, format: str, *args: object) -> None:
        """Requests are kept in `exchanges`, not logged."""
