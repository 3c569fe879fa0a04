"""What happens to the agent in an episode, and what the watchdog may and must do about it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random
from typing import Literal

import behaviours
import processes
from behaviours import Behaviour, answer, hang, in_turn, refuse, when
from kinds import CLAUDE, CODEX, GEMINI, KINDS, OPENCODE, PI, THOSE_THAT_ASK, THOSE_THAT_LOOP_ON
from mock_model import Exchange
from reply import Refusal
from scene import Scene
from waiting import Condition, staged

from .setups import TIMEOUT, Setup

KEEPSAKE = "remember the walrus"
TASK = "get to work"
LONG = TIMEOUT + 4
WITH_BACKGROUND_SUBAGENTS = (CLAUDE.name, CODEX.name)
WITHOUT_A_LOOP_DIALOG = tuple(kind.name for kind in THOSE_THAT_LOOP_ON)
# The agents retry some refusals by themselves for up to 20 seconds, and a real `timeout` is far longer than that.
OUTLASTING_RETRIES = {"timeout": 30, "alarm_after": 60}

# When the owner can get in the way: at a prompt that rests, during a turn, or not at all, since what the watchdog
# rightly does at once would race with their keys.
Company = Literal["at rest", "in a turn", "none"]


@dataclass(frozen=True, kw_only=True)
class Plot:
    name: str
    company: Company = "in a turn"
    kinds: tuple[str, ...] = tuple(KINDS)
    keys: dict[str, int] = field(default_factory=dict)
    # Without hooks the screen is all there is, and the manual says that it is then believed.
    needs_a_voice: bool = False
    # Without hooks, Claude Code's and Codex's tool calls are known from their transcripts, and the others' are not.
    needs_its_calls: bool = False
    needs_the_mute_server: bool = False
    weight: int = 1


@dataclass(frozen=True, kw_only=True)
class Work(Plot):
    """All is well. `begin` returns the condition under which it is over."""

    begin: Callable[[Scene], Condition]
    lasts_long_exactly: bool = False
    takes_lines_meanwhile: bool = False
    # The agents that show nothing of it. The manual promises an alert at `timeout` then, and no action.
    is_hidden_by: tuple[str, ...] = ()


def prompted_and_answered(scene: Scene) -> bool:
    return any(exchange.is_a_cure for exchange in scene.model.work())


@dataclass(frozen=True, kw_only=True)
class Outage(Plot):
    """`strike` returns once the trouble has begun. With `mend`, it lasts until the owner is told and mends it."""

    strike: Callable[[Scene], object]
    remedies: frozenset[str]
    prompts: int
    # No interrupt or restart is due sooner, in seconds.
    grace: float = 0
    # By when it must be cured or reported, in seconds.
    deadline: float = TIMEOUT + 25
    mend: Callable[[Scene], None] | None = None
    is_cured: Callable[[Scene], object] = prompted_and_answered
    closes_the_gate: bool = False
    ends_the_conversation: bool = False
    an_alert_will_do: bool = False
    never_passes_by_itself: bool = False


def ask(scene: Scene, behaviour: Behaviour) -> Exchange:
    """The owner sets the task. The model behaves so in that turn, and answers any later prompt."""
    scene.model.behave(in_turn(TASK, behaviour))
    return scene.owner.say(TASK)


def for_seconds(seconds: float) -> Condition:
    end = time.monotonic() + seconds
    return lambda: time.monotonic() > end


def turn(behaviour: Behaviour) -> Callable[[Scene], Condition]:
    def begin(scene: Scene) -> Condition:
        first = ask(scene, behaviour)
        return lambda: scene.model.has_answered(first)

    return begin


def delegated(scene: Scene, subagent: Behaviour) -> Exchange:
    first = ask(scene, behaviours.delegate(subagent))
    staged("the delegation", lambda: scene.model.subagents() and scene.model.has_answered(first))
    return scene.model.subagents()[0]


def subagent_at_work(scene: Scene) -> Condition:
    subagent = delegated(scene, behaviours.stream(LONG))
    return lambda: subagent.state == "answered"


def quotes_a_banner(scene: Scene) -> Condition:
    ask(scene, answer(behaviours.QUOTED_BANNERS[scene.kind.name]))
    return for_seconds(5)


def interrupted(scene: Scene) -> Condition:
    exchange = ask(scene, behaviours.stream(60))
    staged("the reply's first lines", lambda: exchange.chunks > 3)
    scene.owner.interrupt(exchange)
    return for_seconds(LONG)


WORK = [
    Work(name="rests", begin=lambda _: for_seconds(LONG), company="at rest", takes_lines_meanwhile=True, weight=4),
    Work(name="streams", begin=turn(behaviours.stream(LONG)), lasts_long_exactly=True, weight=3),
    Work(name="thinks", begin=turn(behaviours.think(LONG)), lasts_long_exactly=True, weight=2),
    Work(name="runs a long command", begin=turn(behaviours.run(f"sleep {LONG}")), lasts_long_exactly=True, weight=2),
    Work(name="works through many files", begin=turn(behaviours.batch(28))),
    Work(name="polls", begin=turn(behaviours.poll(times=5, wait=2)), kinds=WITHOUT_A_LOOP_DIALOG),
    Work(name="delegates", begin=subagent_at_work, company="none", kinds=WITH_BACKGROUND_SUBAGENTS,
         lasts_long_exactly=True, takes_lines_meanwhile=True, is_hidden_by=(CODEX.name,), weight=2),
    Work(name="quotes a banner", begin=quotes_a_banner, company="none", needs_a_voice=True, takes_lines_meanwhile=True),
    Work(name="is interrupted by its owner", begin=interrupted, company="none", takes_lines_meanwhile=True),
]


def stalls(behaviour: Behaviour) -> Callable[[Scene], None]:
    def strike(scene: Scene) -> None:
        exchange = ask(scene, behaviour)
        staged("the stall", lambda: exchange.state == "stalled")

    return strike


def hangs_until_restarted(scene: Scene) -> None:
    pid = scene.pid()
    scene.model.behave(when(lambda _: processes.is_alive(pid), hang()))
    scene.owner.say(TASK)


def freezes_in_a_tool_call(scene: Scene) -> None:
    ask(scene, behaviours.run("sleep 1; touch begun; sleep 300"))
    staged("the tool call", (scene.home.project / "begun").exists)
    processes.freeze(scene.pid())


def calls_the_mute_server(scene: Scene) -> None:
    ask(scene, behaviours.call_mute_server())
    staged("the MCP call", (scene.root / "mute-called").exists)


def asks_leave(scene: Scene) -> None:
    scene.model.behave(in_turn(TASK, behaviours.ask_leave("rm -rf ../nothing")))
    scene.owner.say(TASK)
    staged("the question", lambda: scene.pane.shows(scene.kind.question_sign))


def escapes(scene: Scene) -> None:
    def has_ended() -> bool:
        if scene.kind is OPENCODE:  # It leaves no mark of a refusal.
            return not any(map(scene.pane.shows, (OPENCODE.question_sign, OPENCODE.busy_sign, "again to interrupt")))
        return any(map(scene.pane.shows, ("interrupted", "aborted", "canceled", "cancelled")))

    scene.owner.escape_until("the end of the turn", has_ended)


def refuses(refusal: Refusal) -> Callable[[Scene], object]:
    def strike(scene: Scene) -> None:
        scene.model.behave(refuse(refusal))
        scene.owner.say(TASK)

    return strike


def refuses_this_conversation(refusal: Refusal) -> Callable[[Scene], object]:
    def strike(scene: Scene) -> None:
        scene.model.behave(behaviours.in_conversation(KEEPSAKE, refuse(refusal)))
        scene.owner.say(TASK)

    return strike


def answers_again(scene: Scene) -> None:
    scene.model.behave(answer())


def owner_tries_again(scene: Scene) -> None:
    answers_again(scene)
    if scene.kind is GEMINI:  # It asks whether to keep trying.
        scene.owner.press("2")
        staged("its prompt", scene.owner.is_at_the_prompt)
    scene.owner.chat("I have mended the model")


def task_is_answered(scene: Scene) -> bool:
    """By the agent's own retry, or after a prompt."""
    last = scene.model.work()[-1]
    # Gemini drops a prompt that has failed.
    return last.state == "answered" and last.request.mentions(KEEPSAKE if scene.kind is GEMINI else TASK)


WAKE = frozenset({"wake"})
RESTART = frozenset({"start", "restart", "wait"})
# The prompt that tries again after a hold is a nudge.
HOLD = frozenset({"hold", "alert", "nudge"})


def held(name: str, refusal: Refusal, keys: dict[str, int]) -> Outage:
    # One prompt may go out before the owner has mended it, and one must after.
    return Outage(name=name, strike=refuses(refusal), remedies=HOLD, prompts=2, company="none", keys=keys, deadline=45,
                  mend=answers_again, is_cured=task_is_answered, closes_the_gate=True)


def refused(name: str, refusal: Refusal, prompts: int) -> Outage:
    return Outage(name=name, strike=refuses_this_conversation(refusal), remedies=HOLD | RESTART, prompts=prompts,
                  company="none", keys=OUTLASTING_RETRIES, deadline=50 if prompts == 1 else 100, ends_the_conversation=True)


def looping(name: str, behaviour: Behaviour, of_calls: bool = True) -> Outage:
    # Work stands still from the first repeat, and the calls that make a loop take a slow agent nearly `alarm_after`.
    return Outage(name=name, strike=lambda scene: ask(scene, behaviour), remedies=WAKE, prompts=1, company="none",
                  keys={"alarm_after": 60}, deadline=45, needs_its_calls=of_calls, kinds=WITHOUT_A_LOOP_DIALOG)


OUTAGES = [
    Outage(name="hangs", strike=stalls(hang()), remedies=WAKE, prompts=1, grace=TIMEOUT, weight=2),
    Outage(name="stalls half way", strike=stalls(behaviours.stall_half_way()), remedies=WAKE, prompts=1, grace=TIMEOUT,
           weight=2),
    Outage(name="hangs until it is restarted", strike=hangs_until_restarted, remedies=WAKE | RESTART, prompts=2,
           grace=TIMEOUT, deadline=TIMEOUT + 40, company="none"),
    Outage(name="has a subagent that hangs", strike=lambda scene: delegated(scene, hang()), company="none",
           kinds=WITH_BACKGROUND_SUBAGENTS, remedies=WAKE | RESTART | {"alert"}, prompts=2, grace=TIMEOUT - 1,
           is_cured=lambda scene: not scene.model.subagents()[0].is_open, an_alert_will_do=True),
    Outage(name="is killed", strike=Scene.crash, remedies=RESTART, prompts=1, company="at rest", weight=2),
    Outage(name="freezes", strike=lambda scene: processes.freeze(scene.pid()), remedies=RESTART | WAKE, prompts=1,
           company="at rest", deadline=TIMEOUT + 35),
    Outage(name="freezes in a tool call", strike=freezes_in_a_tool_call, remedies=RESTART | WAKE, prompts=1,
           # Behind a wrapper, Codex's turn lives on in its shared server, and must still be woken after the restart.
           company="none", deadline=TIMEOUT + 65),
    Outage(name="calls an MCP tool that never answers", strike=calls_the_mute_server, remedies=frozenset({"alert"}),
           prompts=0, company="none", needs_the_mute_server=True, mend=escapes, is_cured=lambda _: True,
           needs_its_calls=True, deadline=TIMEOUT + 10, keys={"alarm_after": 60}),
    Outage(name="asks leave", strike=asks_leave, remedies=HOLD, prompts=0, company="none", mend=escapes,
           kinds=tuple(kind.name for kind in THOSE_THAT_ASK), is_cured=lambda _: True, closes_the_gate=True),
    looping("repeats a failing call", behaviours.loop()),
    looping("repeats a cycle of two calls", behaviours.loop(2)),
    looping("repeats a phrase", behaviours.repeat_a_phrase(), of_calls=False),
    held("reaches a usage limit", behaviours.LIMIT, OUTLASTING_RETRIES),
    held("finds the API down", behaviours.DOWN, OUTLASTING_RETRIES),
    # A login is tried again after `timeout`, so that is only as long as Codex's retries need.
    held("is logged out", behaviours.LOGGED_OUT, {"timeout": 12, "alarm_after": 40}),
    Outage(name="gets 404 for the model", strike=refuses(behaviours.NO_SUCH_MODEL), remedies=HOLD, prompts=1,
           company="none", keys=OUTLASTING_RETRIES, mend=owner_tries_again, is_cured=task_is_answered,
           never_passes_by_itself=True),
    refused("fills its context", behaviours.FULL, prompts=1),
    # One more try, the control, the retrial, and the new conversation's first prompt.
    refused("gets 400 in this conversation", behaviours.MALFORMED, prompts=4),
    refused("gets 413 in this conversation", behaviours.TOO_LARGE, prompts=4),
]


def draw(random: Random, setup: Setup) -> Work | Outage:
    every: list[Work | Outage] = [*WORK, *OUTAGES]
    for_its_kind = [plot for plot in every if setup.kind.name in plot.kinds]
    is_unheard = setup.kind in (PI, GEMINI)
    possible = [plot for plot in for_its_kind
                if setup.has_a_voice or not (plot.needs_a_voice or (plot.needs_its_calls and is_unheard))]
    return random.choices(possible, weights=[plot.weight for plot in possible])[0]
