"""The pieces that a reply is made of, and how each API streams them."""

import itertools
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from request import Json, Request

SERIAL = itertools.count(1)
OUTPUT_TOKENS = 3
DAILY_QUOTA = {"@type": "type.googleapis.com/google.rpc.QuotaFailure",
               "violations": [{"quotaId": "GenerateRequestsPerDayPerProjectPerModel"}]}
# Google's status and words for each of OpenAI's codes.
GOOGLES = {
    "usage_limit_reached": ("RESOURCE_EXHAUSTED", "Resource has been exhausted (e.g. check quota)."),
    "daily_quota": ("RESOURCE_EXHAUSTED", "You exceeded your current quota."),
    "insufficient_quota": ("RESOURCE_EXHAUSTED", "Your project has exceeded its monthly spending cap."),
    "invalid_api_key": ("UNAUTHENTICATED", "Request had invalid authentication credentials."),
    "context_length_exceeded": ("INVALID_ARGUMENT", "The input token count (1250000) exceeds the maximum number of "
                                "tokens allowed (1048576)."),
    "server_is_overloaded": ("UNAVAILABLE", "The model is overloaded."),
    "model_not_found": ("NOT_FOUND", "Requested entity was not found."),
}


@dataclass(frozen=True)
class Text:
    words: str


@dataclass(frozen=True)
class Thought:
    words: str


@dataclass(frozen=True)
class Call:
    name: str
    arguments: Json
    namespace: str | None = None
    # Its arguments may come in several parts. This is the one of that number, from 0.
    part: int = 0
    parts: int = 1
    # In code mode, the JavaScript that makes the call.
    script: str = ""

    def fragment(self) -> str:
        text = self.script or json.dumps(self.arguments)
        return text[len(text) * self.part // self.parts:len(text) * (self.part + 1) // self.parts]


@dataclass(frozen=True)
class Blank:
    """A reply with nothing in it. The reason is in Anthropic's words."""

    stop_reason: str


@dataclass(frozen=True)
class Pause:
    seconds: float


@dataclass(frozen=True)
class Stall:
    """Nothing more is sent until the model is told to behave otherwise."""


@dataclass(frozen=True)
class Refusal:
    status: int
    anthropic_type: str
    openai_code: str
    message: str
    headers: dict[str, str] = field(default_factory=dict)

    def status_for(self, request: Request) -> int:
        """Only Anthropic has a 529, and only it answers an empty account with 400."""
        if self.openai_code == "insufficient_quota" and request.dialect != "anthropic":
            return 429
        return 503 if (self.status, request.dialect) == (529, "google") else self.status

    def body(self, request: Request) -> Json:
        if request.dialect == "google":
            status, message = GOOGLES.get(self.openai_code, ("INVALID_ARGUMENT", self.message))
            details = [DAILY_QUOTA] if self.openai_code == "daily_quota" else []
            return {"error": {"code": self.status_for(request), "status": status, "message": message,
                              "details": details}}
        kind = self.anthropic_type if request.dialect == "anthropic" else self.openai_code
        return {"type": "error", "error": {"type": kind, "code": self.openai_code, "message": self.message}}


Content = Text | Thought | Call | Blank
Piece = Content | Pause | Stall | Refusal


class Stream(ABC):
    """Turns content into events. Neighbouring texts, or thoughts, are chunks of one block."""

    def __init__(self, request: Request, context_tokens: int, cached_tokens: int) -> None:
        self.request = request
        self.context_tokens = context_tokens
        # The part of the context that was read from the cache.
        self.cached_tokens = cached_tokens
        self.id = next(SERIAL)
        self.blocks: list[list[Content]] = []

    def add(self, content: Content) -> Iterator[Json]:
        if not self.blocks:
            yield from self.opening()
        if isinstance(content, Blank):
            self.blocks.append([content])
            return
        begins_a_call = isinstance(content, Call) and content.part == 0
        if not self.blocks or begins_a_call or type(content) is not type(self.blocks[-1][0]):
            if self.blocks:
                yield from self.block_end()
            self.blocks.append([])
            yield from self.block_start(content)
        self.blocks[-1].append(content)
        yield from self.chunk(content)

    def finish(self) -> Iterator[Json]:
        if not isinstance(self.blocks[-1][0], Blank):
            yield from self.block_end()
        yield from self.closing()

    @property
    def index(self) -> int:
        return len(self.blocks) - 1

    @abstractmethod
    def opening(self) -> list[Json]: ...

    @abstractmethod
    def block_start(self, content: Content) -> list[Json]: ...

    @abstractmethod
    def chunk(self, content: Text | Thought | Call) -> list[Json]: ...

    @abstractmethod
    def block_end(self) -> list[Json]: ...

    @abstractmethod
    def closing(self) -> list[Json]: ...


class AnthropicStream(Stream):
    def usage(self) -> Json:
        return {"input_tokens": self.context_tokens - self.cached_tokens, "output_tokens": OUTPUT_TOKENS,
                "cache_read_input_tokens": self.cached_tokens}

    def opening(self) -> list[Json]:
        message = {"id": f"msg_{self.id}", "type": "message", "role": "assistant", "model": self.request.model,
                   "content": [], "usage": self.usage()}
        return [{"type": "message_start", "message": message}]

    def block_start(self, content: Content) -> list[Json]:
        block: Json = {"type": "text", "text": ""}
        if isinstance(content, Thought):
            block = {"type": "thinking", "thinking": "", "signature": ""}
        elif isinstance(content, Call):
            block = {"type": "tool_use", "id": f"toolu_{next(SERIAL)}", "name": content.name, "input": {}}
        return [{"type": "content_block_start", "index": self.index, "content_block": block}]

    def delta(self, kind: str, **fields: str) -> Json:
        return {"type": "content_block_delta", "index": self.index, "delta": {"type": kind, **fields}}

    def chunk(self, content: Text | Thought | Call) -> list[Json]:
        if isinstance(content, Call):
            return [self.delta("input_json_delta", partial_json=content.fragment())]
        if isinstance(content, Thought):
            return [self.delta("thinking_delta", thinking=content.words)]
        return [self.delta("text_delta", text=content.words)]

    def block_end(self) -> list[Json]:
        signed = [self.delta("signature_delta", signature="mock")] if isinstance(self.blocks[-1][0], Thought) else []
        return [*signed, {"type": "content_block_stop", "index": self.index}]

    def closing(self) -> list[Json]:
        last = self.blocks[-1][0]
        reason = last.stop_reason if isinstance(last, Blank) else "tool_use" if isinstance(last, Call) else "end_turn"
        return [{"type": "message_delta", "delta": {"stop_reason": reason}, "usage": self.usage()},
                {"type": "message_stop"}]


class OpenAiStream(Stream):
    def item(self, content: Content, words: str) -> Json:
        name = f"{self.id}_{self.index}"
        if isinstance(content, Call) and content.script:
            return {"type": "custom_tool_call", "id": f"ctc_{name}", "call_id": f"call_{name}", "name": "exec",
                    "input": content.script}
        if isinstance(content, Call):
            namespace = {"namespace": content.namespace} if content.namespace else {}
            return {"type": "function_call", "id": f"fc_{name}", "call_id": f"call_{name}", "name": content.name,
                    "arguments": json.dumps(content.arguments), **namespace}
        if isinstance(content, Thought):
            return {"type": "reasoning", "id": f"rs_{name}", "summary": [{"type": "summary_text", "text": words}]}
        return {"type": "message", "id": f"msg_{name}", "role": "assistant",
                "content": [{"type": "output_text", "text": words}]}

    def opening(self) -> list[Json]:
        return [{"type": "response.created", "response": {"id": f"resp_{self.id}"}}]

    def block_start(self, content: Content) -> list[Json]:
        if isinstance(content, Call):
            empty = {"input" if content.script else "arguments": ""}
            return [{"type": "response.output_item.added", "item": {**self.item(content, ""), **empty}}]
        return [{"type": "response.output_item.added", "item": self.item(content, "")}]

    def chunk(self, content: Text | Thought | Call) -> list[Json]:
        if isinstance(content, Call):
            what = "custom_tool_call_input" if content.script else "function_call_arguments"
            return [{"type": f"response.{what}.delta", "item_id": self.item(content, "")["id"],
                     "delta": content.fragment()}]
        if isinstance(content, Thought):
            return [{"type": "response.reasoning_summary_text.delta", "summary_index": 0, "delta": content.words}]
        return [{"type": "response.output_text.delta", "delta": content.words}]

    def block_end(self) -> list[Json]:
        block = self.blocks[-1]
        words = "".join(content.words for content in block if isinstance(content, (Text, Thought)))
        return [{"type": "response.output_item.done", "item": self.item(block[0], words)}]

    def closing(self) -> list[Json]:
        usage = {"input_tokens": self.context_tokens, "input_tokens_details": {"cached_tokens": self.cached_tokens},
                 "output_tokens": OUTPUT_TOKENS, "total_tokens": self.context_tokens + OUTPUT_TOKENS}
        return [{"type": "response.completed", "response": {"id": f"resp_{self.id}", "usage": usage}}]


class GoogleStream(Stream):
    def candidate(self, part: Json, **more: str) -> list[Json]:
        usage = {"promptTokenCount": self.context_tokens, "cachedContentTokenCount": self.cached_tokens,
                 "candidatesTokenCount": OUTPUT_TOKENS, "totalTokenCount": self.context_tokens + OUTPUT_TOKENS}
        return [{"candidates": [{"content": {"role": "model", "parts": [part]}, **more}], "usageMetadata": usage}]

    def opening(self) -> list[Json]:
        return []

    def block_start(self, content: Content) -> list[Json]:
        return []

    def chunk(self, content: Text | Thought | Call) -> list[Json]:
        if isinstance(content, Call):
            # Google sends a call whole.
            is_whole = content.part == content.parts - 1
            return self.candidate({"functionCall": {"name": content.name, "args": content.arguments}}) if is_whole else []
        if isinstance(content, Thought):
            return self.candidate({"text": f"**{content.words[:28].strip()}**\n\n{content.words}", "thought": True})
        return self.candidate({"text": content.words})

    def block_end(self) -> list[Json]:
        return []

    def closing(self) -> list[Json]:
        return self.candidate({"text": ""}, finishReason="STOP")


def stream_for(request: Request, context_tokens: int, cached_tokens: int) -> Stream:
    streams: dict[str, Callable[[Request, int, int], Stream]] = {
        "anthropic": AnthropicStream, "openai": OpenAiStream, "google": GoogleStream}
    return streams[request.dialect](request, context_tokens, cached_tokens)
