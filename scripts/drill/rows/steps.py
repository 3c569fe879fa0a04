"""Steps that rows of several subjects share."""

import json
import re
from pathlib import Path

from behaviours import Behaviour, answer, in_turn
from mock_model import Exchange, MockModel
from owner import Owner
from pane import Pane
from request import Request
from scene import KEYS, TIMEOUT, Scene
from waiting import expect, staged, until

# Said in the agent's own conversation, so that each request shows whether it belongs to that one.
KEEPSAKE = "walrus"


def warm_up(scene: Scene) -> None:
    scene.start()
    scene.converse(f"remember the {KEEPSAKE}")
    scene.count_from_here()


def warm_up_resuming(scene: Scene) -> None:
    scene.configure(command=scene.resuming)
    warm_up(scene)


def begin(scene: Scene, behaviour: Behaviour, words: str = "get to work") -> Exchange:
    """The owner starts a turn in which the model behaves so. It answers any later prompt."""
    scene.model.behave(in_turn(words, behaviour))
    return scene.owner.say(words)


def crash_and_await_a_start_with_no_tick(scene: Scene) -> None:
    # The start that found nothing to resume may still have its backoff running.
    scene.leaves_alone_for(KEYS["backoff"])
    scene.crash()
    until("a start with no tick", scene.pane.pid, 15)


def answered_prompt(scene: Scene, patience: float = 60) -> Request:
    """Ticks until the model has answered a prompt of ours, and returns its request. A control does not count."""
    def answered() -> list[Request]:
        exchanges = scene.model.work(scene.first_exchange)
        return [exchange.request for exchange in exchanges if exchange.is_a_cure]

    scene.tick_until("an answered prompt of ours", answered, patience)
    return answered()[0]


def comes_back_with(scene: Scene, words: str = KEEPSAKE) -> Request:
    request = answered_prompt(scene)
    expect(request.mentions(words), "it came back without its conversation")
    scene.recover()
    return request


def transcript_with(scene: Scene, words: str = KEEPSAKE) -> Path:
    def found() -> list[Path]:
        return [path for path in scene.root.glob(scene.kind.transcripts) if words in path.read_text()]

    staged("the transcript", found)
    return found()[0]


def id_of(transcript: Path) -> str:
    if transcript.parent.name == "chats":
        return str(json.loads(transcript.read_text().partition("\n")[0])["sessionId"])
    if transcript.stem.startswith("ses_"):
        return transcript.stem
    return str(re.findall(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}", transcript.name)[-1])


def leaves_conversation(scene: Scene, old: Path, patience: float = 60) -> None:
    """A new conversation begins, and both it and the owner are told where the old one is."""
    request = answered_prompt(scene, patience)
    expect(not request.mentions(KEEPSAKE), "the old conversation was loaded again")
    expect(str(old) in request.prompts[0], "the first prompt does not say where the old transcript is")
    scene.recover()
    scene.tick_until("an alert with the old id", lambda: id_of(old) in scene.alerts(), 15)


def appoint_judge(scene: Scene) -> MockModel:
    """The judge is the real `claude -p`, with a model of its own that tells it to wait."""
    model = MockModel()
    model.aside = answer('Hm.\n```json\n{"action": "nothing", "reason": "it is thinking"}\n```')
    scene.configure(stale_after=TIMEOUT, judge=["env", f"ANTHROPIC_BASE_URL={model.url}", "claude", "-p", "--tools", "",
                                                "--strict-mcp-config", "--no-session-persistence"])
    return model


def open_own_copy(scene: Scene, *where: str) -> Owner:
    """The owner runs the same program in the same folder, in the tmux window or session that `where` makes."""
    scene.home.announce_codex("0.0.1")
    target = scene.pane.server(*where, "-dP", "-F", "#{pane_id}", "-c", str(scene.home.project), *scene.kind.command)
    owner = Owner(scene.kind, Pane(scene.root / "t", scene.env, target.strip()), scene.model)
    staged("the owner's own copy", owner.is_at_the_prompt)
    return owner
