"""The commands that a script uses: start, send, wait, peek and answer, and the sample bridge that is made of them."""

import re
import subprocess
from pathlib import Path

from behaviours import answer, ask_leave, in_turn, stream, when
from kinds import THOSE_THAT_ASK
from scene import Scene
from waiting import expect, until

from .steps import begin, warm_up
from .table import row

BRIDGE = Path(__file__).parents[2] / "chat-bridge.sh"


def reply_by_topic(scene: Scene) -> None:
    scene.model.behave(when(lambda request: "ferry" in request.prompt, answer("It runs at noon."),
                            when(lambda request: "bridge" in request.prompt, answer("It is closed.\n\nGo round."))))


@row("`start`, `send --wait` and `peek`, with no tick")
def task(scene: Scene) -> None:
    scene.must("watchchain", "start", "main")
    reply_by_topic(scene)
    for question, reply in (("The ferry?", "It runs at noon."), ("The bridge?", "It is closed.\n\nGo round.")):
        printed = scene.must("watchchain", "send", "main", "--wait", "--timeout", "60", question).strip()
        expect(printed == reply, f"the reply was {printed!r}")
    expect("Go round." in scene.must("watchchain", "peek", "main"), "`peek` does not show the screen")


@row("`send --wait` behind the owner's turn, and `wait`")
def queued(scene: Scene) -> None:
    warm_up(scene)
    scene.model.behave(when(lambda request: "ferry" in request.prompt, answer("It runs at noon."), stream(6)))
    first = scene.owner.say("get to work")
    printed = scene.must("watchchain", "send", "main", "--wait", "--timeout", "60", "The ferry?").strip()
    expect(printed == "It runs at noon." and first.state == "answered", f"the reply was {printed[:80]!r}")
    scene.model.behave(in_turn("once more", stream(6)))
    second = scene.owner.say("once more")
    expect(scene.run("watchchain", "wait", "main", "--timeout", "1").returncode == 1, "`wait` took work for rest")
    scene.must("watchchain", "wait", "main", "--timeout", "60")
    expect(second.state == "answered", "`wait` returned before the turn had ended")


@row("`answer`, as the alert gives it", *THOSE_THAT_ASK)
def answered(scene: Scene) -> None:
    warm_up(scene)

    def ask(words: str, alerts: int) -> str:
        begin(scene, ask_leave(f"touch ../{words}"), f"make the {words}")
        scene.tick_until("the alert", lambda: len(re.findall("watchchain answer", scene.alerts())) >= alerts)
        return str(re.findall(r"watchchain answer main (\w+)", scene.alerts())[-1])

    first = ask("first", 1)
    expect(scene.run("watchchain", "wait", "main").returncode == 1, "`wait` did not report the dialog")
    scene.must("watchchain", "answer", "main", first, "1")
    until("the approved command", (scene.root / "first").exists, 20)
    scene.must("watchchain", "wait", "main", "--timeout", "30")
    scene.recover()
    second = ask("second", 2)
    expect(scene.run("watchchain", "answer", "main", first, "1").returncode == 1, "an old id answered a new dialog")
    refusal = re.findall(r"(\d)\. (?:No\b|Reject)", scene.messages()[-1].text)[-1]
    scene.must("watchchain", "answer", "main", second, refusal)
    scene.must("watchchain", "wait", "main", "--timeout", "30")
    expect(not (scene.root / "second").exists(), "the refused command ran")


@row("The sample bridge brings each sender their own reply")
def bridge(scene: Scene) -> None:
    warm_up(scene)
    reply_by_topic(scene)
    ran = subprocess.run([str(BRIDGE), "main", "chat"], input="17\tThe ferry?\n23\tThe bridge?\n", env=scene.env,
                         capture_output=True, text=True, timeout=90, check=False)
    expected = ["17\tIt runs at noon.", "23\tIt is closed.", "23\t", "23\tGo round."]
    expect(sorted(ran.stdout.splitlines(), key=lambda line: line[:2]) == expected, f"it printed {ran.stdout!r} and {ran.stderr!r}")
