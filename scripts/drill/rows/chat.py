"""The owner talks to the agent from Telegram."""

import contextlib
import subprocess
from collections.abc import Iterator

from behaviours import answer, ask_leave, hang, in_turn, when
from kinds import THOSE_THAT_ASK
from request import Json
from scene import Scene
from telegram_server import OWNER, TOKEN, Telegram
from waiting import expect, staged, until

from .messages import arrivals
from .steps import begin, warm_up_resuming
from .table import row

CODE = "Here:\n\n    def ferry():\n        return \"正午\"\n\nThat is all."


@contextlib.contextmanager
def listening(scene: Scene) -> Iterator[Telegram]:
    telegram = Telegram()
    telegram.start()
    scene.configure(f'[channels.phone]\ntype = "telegram"\nbase_url = "{telegram.url}"\ntoken = "{TOKEN}"\n'
                    f'chat_id = "{OWNER}"\nlisten = true')
    warm_up_resuming(scene)
    with subprocess.Popen(["hb-listen", "--for", "1h"], env=scene.env) as listener:
        try:
            yield telegram
        finally:
            listener.kill()
            telegram.close()


def texts(telegram: Telegram, message: int) -> list[str]:
    return [reply["text"] for reply in telegram.replies_to(message)]


def ask(telegram: Telegram, text: str) -> str:
    message = telegram.write(text)
    until(f"a reply to {text!r}", lambda: texts(telegram, message), 60)
    return texts(telegram, message)[0]


@row("A message from a phone, one while it is busy, and a crash in mid-answer")
def talk(scene: Scene) -> None:
    with listening(scene) as telegram:
        scene.model.behave(when(lambda request: "渡轮" in request.prompt, answer(CODE)))
        reply = ask(telegram, "渡轮?\nIn Python, please.")
        expect(reply == CODE, f"the reply was {reply!r}")
        expect([request.prompt.strip() for request in arrivals(scene, "渡轮")] == ["渡轮?\nIn Python, please."],
               "the message did not arrive once and whole")

        begin(scene, hang(), "get on")
        later = telegram.write("and later?")
        until("word that it is busy", lambda: texts(telegram, later), 20)
        expect("interrupted." in (said := ask(telegram, "/interrupt")), f"/interrupt said {said!r}")
        scene.tick_until("the later reply", lambda: texts(telegram, later)[1:] == ["Finished."])

        scene.model.behave(when(lambda request: "report" in request.prompt, hang(), answer("Here it is.")))
        report = telegram.write("the report")
        staged("its turn", lambda: arrivals(scene, "the report"))
        until("its delivery", lambda: scene.run("watchchain", "lines", "--json").stdout.count("the report") == 0, 20)
        scene.crash()
        scene.tick_until("the resumed agent's answer", lambda: "Here it is." in texts(telegram, report), 90)
        expect(texts(telegram, report).count("Here it is.") == 1, "the answer came twice")


@row("A tap on a phone answers a dialog", *THOSE_THAT_ASK)
def tap(scene: Scene) -> None:
    def with_buttons() -> list[Json]:
        return [message for message in telegram.sent if message["reply_markup"]]

    with listening(scene) as telegram:
        scene.alerts_to = ["phone"]
        scene.configure()
        scene.model.behave(in_turn("make the file", ask_leave("touch ../made")))
        message = telegram.write("make the file")
        scene.tick_until("the dialog's buttons", with_buttons)
        expect("touch ../made" in with_buttons()[0]["text"], f"it asks {with_buttons()[0]['text']!r}")
        telegram.tap(with_buttons()[0], "1.")
        until("the approved command", (scene.root / "made").exists, 20)
        until("the buttons' end", lambda: not with_buttons(), 20)
        scene.tick_until("the reply", lambda: "Finished." in texts(telegram, message))
