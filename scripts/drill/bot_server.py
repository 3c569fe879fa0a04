"""The tests' Telegram server, for a bot that the agent polls itself, and with the faults of such polling."""

import time
from collections.abc import Callable

from request import Json
from telegram_server import OWNER, RIVAL, TOKEN, ApiError, Telegram

HOUSEKEEPING = ("deleteWebhook", "setMyCommands", "deleteMyCommands", "setMessageReaction", "deleteMessage")


class BotServer(Telegram):
    def __init__(self) -> None:
        super().__init__()
        # Each concerns only the agent's own polls, which name an offset or wait.
        self.stalls_polls = False
        self.has_a_rival = False
        self.is_down = False
        self.start()

    def call(self, method: str, call: Json, has_hung_up: Callable[[], bool]) -> object:
        is_a_poll = method == "getUpdates" and (call.get("timeout") or call.get("offset"))
        if self.is_down:
            raise ApiError(502, "Bad Gateway")
        if is_a_poll and self.has_a_rival:
            raise ApiError(409, RIVAL)
        answer = True if method in HOUSEKEEPING else super().call(method, call, has_hung_up)
        if is_a_poll and self.stalls_polls:
            while not has_hung_up():
                time.sleep(0.2)
        return answer

    def channel(self) -> str:
        return f'[channels.bot]\ntype = "telegram"\nbase_url = "{self.url}"\ntoken = "{TOKEN}"\nchat_id = {OWNER}'

    def has_said(self, words: str) -> int:
        return sum(words in message["text"] for message in self.sent)
