"""Rotation: at a rest the agent writes a handoff note, and a new conversation begins with it."""

from behaviours import DOWN, answer, refuse, stream, when
from request import Request
from scene import TIMEOUT, Scene
from waiting import expect

from .steps import KEEPSAKE, begin, id_of, transcript_with, warm_up_resuming
from .table import row

NOTE = "The heron is half fed."


def asks_for_the_note(request: Request) -> bool:
    return "handoff note" in request.prompt and request.mentions(KEEPSAKE)


def rotates(scene: Scene) -> None:
    def in_a_new_conversation() -> list[Request]:
        return [request for request in scene.model.our_prompts(scene.first_exchange) if not request.mentions(KEEPSAKE)]

    old = transcript_with(scene)
    scene.model.context_tokens = 12
    scene.model.behave(when(asks_for_the_note, answer(NOTE)))
    scene.tick_until("a new conversation", in_a_new_conversation)
    first_prompt = in_a_new_conversation()[0].prompts[0]
    expect(NOTE in first_prompt, "the new conversation does not begin with the note")
    expect(str(old) in first_prompt, "the first prompt does not say where the old transcript is")
    expect(len(scene.our_prompts()) == 2, "it took more than the two prompts")


@row("Past `rotate_after`, at the next rest")
def by_age(scene: Scene) -> None:
    warm_up_resuming(scene)
    exchange = begin(scene, stream(TIMEOUT))
    scene.configure(rotate_after=TIMEOUT / 2, timeout=5 * TIMEOUT)
    scene.leaves_alone_for(TIMEOUT - 4)
    expect(exchange.state != "cut" and not scene.pane.shows("handoff note"), "it did not wait for a rest")
    rotates(scene)


@row("Past `rotate_at`")
def by_share(scene: Scene) -> None:
    # Below the share at which the agents compact by themselves.
    scene.configure(rotate_at="30%")
    warm_up_resuming(scene)
    scene.leaves_alone_for(5)
    expect(not scene.our_prompts(), "an almost empty conversation was rotated")
    scene.model.context_tokens = scene.kind.context_window * 4 // 10
    scene.converse("read a great deal")
    rotates(scene)


@row("No handoff note comes")
def no_note(scene: Scene) -> None:
    warm_up_resuming(scene)
    old, pid = id_of(transcript_with(scene)), scene.pid()
    scene.model.behave(when(asks_for_the_note, refuse(DOWN)))
    scene.configure(rotate_after=3, timeout=45)
    scene.tick_until("the request for a note", lambda: "handoff note" in "".join(scene.our_prompts()), 20)
    scene.leaves_alone_for(3 * TIMEOUT, but={"nudge", "hold", "alert"})
    expect(scene.pid() == pid and scene.status().get("conversation") == old, "the conversation was dropped")
