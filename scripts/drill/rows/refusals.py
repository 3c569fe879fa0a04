"""The API refuses: for a while, for one conversation, or for good. And what only looks like a refusal."""

import math
import re
import time
from dataclasses import replace

from behaviours import (DAILY_QUOTA, DOWN, FULL, LIMIT, LOGGED_OUT, LONG_REPLY, MALFORMED, NO_CREDIT, NO_SUCH_MODEL,
                        QUOTED_BANNERS, TOO_LARGE, answer, in_conversation, refuse, run, subscription_limit, when)
from kinds import CLAUDE, GEMINI, OPENCODE, PI
from reply import Refusal
from scene import TIMEOUT, Scene
from waiting import expect, staged, until

from .steps import KEEPSAKE, begin, leaves_conversation, transcript_with, warm_up, warm_up_resuming
from .table import row

# The agents retry some refusals by themselves, for longer than the drill's usual `timeout`.
OUTLASTS_RETRIES = 45
HOUR = 3600


def held_then_back(scene: Scene, refusal: Refusal, fixture: str, words: str, needs_the_owner: bool = False) -> None:
    warm_up(scene)
    scene.model.behave(refuse(refusal))
    scene.owner.say("carry on")
    # Gemini and OpenCode keep retrying for many minutes.
    until("the failure", lambda: scene.status()["state"] == "held" and scene.model.has_been_quiet_for(3)
          and (scene.kind in (GEMINI, OPENCODE) or not scene.pane.shows("Retrying")))
    scene.record_at_two_widths(fixture)
    scene.await_action("hold")
    expect(words in scene.alerts() and scene.status()["degraded"], "the hold was not reported")
    expect(scene.has_rung() == needs_the_owner, f"its alert was {scene.messages()[0].priority}")
    scene.model.behave(answer())
    scene.recover()
    scene.tick_until("the all-clear", lambda: "all_clear" in scene.alerts())
    expect("restart" not in scene.actions(), "it did not resume by itself")


@row("A usage limit, then its reset")
def limit(scene: Scene) -> None:
    held_then_back(scene, LIMIT, "limit", "usage limit")


@row("Logged out, then in again")
def logged_out(scene: Scene) -> None:
    held_then_back(scene, LOGGED_OUT, "logged-out", "logged out", needs_the_owner=True)


@row("The API is down, then back")
def down(scene: Scene) -> None:
    held_then_back(scene, DOWN, "down", "API is failing")


@row("The API is down, and it retries without end", CLAUDE, PI)
def endless_retries(scene: Scene) -> None:
    scene.env["CLAUDE_CODE_RETRY_WATCHDOG"] = "1"
    scene.home.merge(".pi/agent/settings.json", retry={"maxRetries": 30})
    scene.configure(timeout=OUTLASTS_RETRIES, alarm_after=2 * OUTLASTS_RETRIES)
    warm_up(scene)
    scene.model.behave(refuse(replace(DOWN, headers={"x-should-retry": "true"})))
    scene.owner.say("carry on")
    scene.tick_until("an alert", scene.alerts, 20)
    scene.record_at_two_widths("retrying")
    expect("API is failing" in scene.alerts() and scene.status()["degraded"], "the hold was not reported")
    scene.model.behave(answer())
    scene.leaves_alone_until("the end of the hold", lambda: not scene.status()["degraded"], but={"hold"})
    expect(not scene.our_prompts(), "it was prompted, though it went on by itself")


@row("No credit, then a payment")
def no_credit(scene: Scene) -> None:
    fixture = "spending-cap" if scene.kind is GEMINI else "no-credit"
    held_then_back(scene, NO_CREDIT, fixture, "no credit", needs_the_owner=True)
    expect("Nothing to do" not in scene.alerts(), "the owner was told to wait")


@row("A daily quota's menu, then its reset", GEMINI)
def daily_quota(scene: Scene) -> None:
    held_then_back(scene, DAILY_QUOTA, "quota", "usage limit")


def reach_the_subscription_limit(scene: Scene, resets_at: int, lifts_at: float) -> None:
    scene.model.behave(when(lambda _: time.time() < lifts_at, refuse(subscription_limit(resets_at))))
    scene.owner.say("carry on")
    staged("the banner", lambda: scene.pane.shows("hit your"))


@row("A subscription's limit, after which it continues by itself", CLAUDE)
def continues_by_itself(scene: Scene) -> None:
    scene.home.subscribe()
    warm_up_resuming(scene)
    # The screen gives the time to the minute.
    resets_at = (int(time.time() + 15) // 60 + 1) * 60
    reach_the_subscription_limit(scene, resets_at, lifts_at=resets_at)
    scene.leaves_alone_until("the reset", lambda: time.time() > resets_at - 2 or scene.our_prompts(), but={"hold"})
    expect(not scene.our_prompts(), "it was prompted before the reset")
    expect(f":{time.gmtime(resets_at).tm_min:02}" in scene.alerts().partition("Its last output")[0],
           "the alert does not give the reset time")
    scene.tick_until("the end of the hold", lambda: not scene.status()["degraded"], 180)
    expect(scene.model.work()[-1].state == "answered", "the hold ended with no work done")


@row("A limit's old banner is shown again on resuming", CLAUDE)
def old_banner_on_resuming(scene: Scene) -> None:
    scene.home.set_for_claude(autoContinueAtUsageLimit=False)
    scene.home.subscribe()
    warm_up_resuming(scene)
    reach_the_subscription_limit(scene, int(time.time()) - 2 * HOUR, lifts_at=math.inf)
    transcript = transcript_with(scene, "hit your")
    scene.must("watchchain", "stop", "main")
    # All that was three hours ago, and the limit was reset two hours ago.
    then = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(time.time() - 3 * HOUR))
    transcript.write_text(re.sub(r'(?<="timestamp":")[-\dT:]{19}', then, transcript.read_text()))
    scene.model.behave(answer())
    scene.must("watchchain", "resume", "main")
    scene.tick_until("recovery", lambda: scene.our_prompts() and not scene.status()["degraded"], 40)


@row("The context is full")
def context_full(scene: Scene) -> None:
    warm_up_resuming(scene)
    old = transcript_with(scene)
    scene.model.behave(in_conversation(KEEPSAKE, refuse(FULL)))
    scene.owner.say("one more thing")
    until("the failure", lambda: scene.status()["state"] == "restarting")
    scene.record_at_two_widths("full")
    leaves_conversation(scene, old)


@row("The context is full, and its compaction fails", CLAUDE)
def failed_compaction(scene: Scene) -> None:
    warm_up_resuming(scene)
    old = transcript_with(scene)
    scene.model.context_tokens = scene.kind.context_window - 10_000
    scene.converse("read all of it")
    scene.model.context_tokens = 12
    scene.model.behave(when(lambda request: request.purpose == "summary", answer("")))
    scene.owner.submit("one more thing")
    staged("the banner", lambda: scene.pane.shows("compaction failed"))
    leaves_conversation(scene, old, 40)


def refused_for_one_conversation(scene: Scene, refusal: Refusal, tries: int = 2) -> None:
    scene.configure(timeout=OUTLASTS_RETRIES)
    warm_up_resuming(scene)
    old = transcript_with(scene)
    scene.model.behave(in_conversation(KEEPSAKE, refuse(refusal)))
    scene.owner.say("one more thing")
    leaves_conversation(scene, old)
    retries = [request for request in scene.model.our_prompts(scene.first_exchange) if request.mentions(KEEPSAKE)]
    expect(len(retries) == tries, f"the old conversation was tried again {len(retries)} times, and not {tries}")


@row("The API answers 400 to this conversation")
def malformed(scene: Scene) -> None:
    refused_for_one_conversation(scene, MALFORMED)


@row("The API answers 413 to this conversation")
def too_large(scene: Scene) -> None:
    # OpenCode takes it for a full context, and has itself tried to compact.
    refused_for_one_conversation(scene, TOO_LARGE, tries=0 if scene.kind is OPENCODE else 2)


@row("The API answers 404 for the model")
def no_such_model(scene: Scene) -> None:
    scene.configure(timeout=OUTLASTS_RETRIES)
    warm_up_resuming(scene)
    scene.model.behave(refuse(NO_SUCH_MODEL))
    scene.owner.say("carry on")
    scene.tick_until("an alert", scene.alerts, 30)
    advice = scene.alerts().partition("Its last output")[0].lower()
    expect("model" in advice and scene.has_rung(), "the owner was not told to mend the model")
    scene.leaves_alone_for(2 * TIMEOUT, but={"hold", "alert", "nudge"})
    expect(len(scene.our_prompts()) <= 1, "it is prompted again and again")


@row("Talk of limits, an old banner, a changed screen")
def false_signs(scene: Scene) -> None:
    warm_up(scene)
    scene.model.behave(refuse(LOGGED_OUT))
    scene.owner.say("fail")
    until("the failure", lambda: scene.status()["state"] == "held" and scene.model.has_been_quiet_for(4))
    scene.model.behave(answer("Error: 429 API Error: You've hit your usage limit · resets 7pm"))
    scene.converse("what does a limit look like")
    scene.record_at_two_widths("talks")
    scene.leaves_alone_for(1.5 * TIMEOUT)
    scene.configure("[profiles.outdated]\nprompt = ['§ ']", profile="outdated")
    scene.leaves_alone_for(2 * TIMEOUT)
    expect(not scene.alerts(), "there was an alert")


@row("A reply quotes the banner of a full context")
def quoted_banner(scene: Scene) -> None:
    warm_up_resuming(scene)
    scene.model.behave(answer(QUOTED_BANNERS[scene.kind.name]))
    scene.owner.chat("what did the other agent show")
    scene.leaves_alone_for(TIMEOUT)


@row("A `claude -p` that the agent runs finds its context full", CLAUDE)
def nested_failure(scene: Scene) -> None:
    scene.home.allow_tools()
    scene.home.wire_hooks_by_hand()
    warm_up_resuming(scene)
    nested = run("claude -p 'the nested task' > /dev/null 2>&1 < /dev/null; sleep 6")
    scene.model.behave(when(lambda request: request.mentions(KEEPSAKE), nested, otherwise=refuse(FULL)))
    turn = scene.owner.say("ask another copy")
    scene.leaves_alone_until("the end of the turn", lambda: scene.model.has_answered(turn))
    staged("the nested failure", lambda: any(exchange.state == "refused" for exchange in scene.model.work()), 0)
    scene.leaves_alone_for(TIMEOUT / 2)


@row("The owner scrolls back to an old banner of a full context", CLAUDE)
def scrolled_to_a_banner(scene: Scene) -> None:
    scene.home.set_for_claude(tui="fullscreen")
    warm_up_resuming(scene)
    scene.model.behave(refuse(FULL))
    scene.owner.say("too much")
    staged("the banner", lambda: scene.pane.shows("Context limit reached"))
    scene.model.behave(answer(LONG_REPLY))
    scene.converse("an essay")
    # The banner must be the last thing on the screen, as a present failure would be.
    scene.owner.scroll_back_to("Context limit reached")
    below = scene.pane.screen().partition("Context limit reached")[2].partition("Jump to bottom")[0].count("\n")
    scene.pane.tmux("resize-window", "-y", str(scene.pane.screen().count("\n") - below + 1))
    staged("the scrolled banner",
           lambda: scene.pane.shows("Context limit reached") and not scene.pane.shows("an essay"))
    scene.leaves_alone_for(1.5 * TIMEOUT)
