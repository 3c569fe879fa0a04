"""An agent keeps its own conversation, and leaves it only for cause."""

import shlex
import shutil
import time

from behaviours import answer, hang, in_conversation
from kinds import CLAUDE, GEMINI, OPENCODE, PI
from scene import TIMEOUT, Scene
from waiting import expect, staged

from .steps import (KEEPSAKE, answered_prompt, comes_back_with, id_of, leaves_conversation, open_own_copy,
                    transcript_with, warm_up, warm_up_resuming)
from .table import row


def shows_the_id(scene: Scene, words: str) -> None:
    expected = id_of(transcript_with(scene, words))
    scene.tick_until(f"the id {expected} in `status`", lambda: scene.status().get("conversation") == expected, 15)


def change_conversation(scene: Scene) -> None:
    scene.owner.submit(scene.kind.new_conversation)
    staged("an empty conversation", lambda: scene.owner.is_at_the_prompt() and not scene.pane.shows(KEEPSAKE))
    scene.converse("remember the heron")


def owner_chats_elsewhere(scene: Scene) -> None:
    """Their chat is then the newest in the folder."""
    open_own_copy(scene, "new-session", "-s", "private").chat("my private diary")
    if scene.kind is not OPENCODE:  # Only its watched copy keeps a transcript.
        transcript_with(scene, "private diary")


@row("`status` shows the conversation's id")
def status_shows_the_id(scene: Scene) -> None:
    warm_up_resuming(scene)
    shows_the_id(scene, KEEPSAKE)
    # Codex's thread for the title reports later, with an id of its own.
    scene.leaves_alone_for(4)
    shows_the_id(scene, KEEPSAKE)


@row("The owner chats in the same folder; then it crashes")
def owners_chat_and_a_crash(scene: Scene) -> None:
    warm_up_resuming(scene)
    owner_chats_elsewhere(scene)
    scene.crash()
    expect(not comes_back_with(scene).mentions("private diary"), "it came back in the owner's chat")


@row("The owner chats in the same folder; then the tmux server is lost")
def owners_chat_and_a_reboot(scene: Scene) -> None:
    warm_up_resuming(scene)
    owner_chats_elsewhere(scene)
    scene.pane.server("kill-server")
    comes_back_with(scene)


@row("The owner clears the conversation; then it crashes")
def followed_through_clear(scene: Scene) -> None:
    warm_up_resuming(scene)
    change_conversation(scene)
    shows_the_id(scene, "heron")
    owner_chats_elsewhere(scene)
    scene.crash()
    expect(not comes_back_with(scene, "heron").mentions(KEEPSAKE), "it came back in the cleared conversation")


@row("The owner resumes an older conversation; then it crashes")
def followed_through_resume(scene: Scene) -> None:
    warm_up_resuming(scene)
    older = id_of(transcript_with(scene))
    change_conversation(scene)
    if scene.kind in (GEMINI, OPENCODE):
        scene.owner.submit("/resume")
        staged("the picker", lambda: scene.pane.shows("Sessions"))
        time.sleep(1)
        scene.owner.press("Down")
        time.sleep(0.5)
        scene.owner.press("Enter")
    elif scene.kind is PI:  # Its /resume takes no id, but opens a picker.
        scene.owner.submit("/resume")
        staged("the picker", lambda: scene.pane.shows(KEEPSAKE))
        scene.owner.submit(KEEPSAKE)
    else:
        scene.owner.submit(f"/resume {older}")
    staged("the older conversation", lambda: scene.pane.shows(KEEPSAKE) and not scene.pane.shows("heron"))
    scene.converse("back again")
    shows_the_id(scene, KEEPSAKE)
    owner_chats_elsewhere(scene)
    scene.crash()
    comes_back_with(scene)


def open_the_list_of_agents(scene: Scene) -> None:
    agents = next(view for view in CLAUDE.views if view.opener == "Left")
    scene.owner.open(agents)
    scene.leaves_alone_for(3)
    scene.owner.close(agents)
    scene.leaves_alone_for(3)


@row("The owner moves the conversation to the background; then it crashes", CLAUDE)
def moved_to_the_background(scene: Scene) -> None:
    warm_up_resuming(scene)
    open_the_list_of_agents(scene)
    scene.crash()
    comes_back_with(scene)


@row("It works on in the background; then it crashes", CLAUDE)
def works_in_the_background(scene: Scene) -> None:
    warm_up_resuming(scene)
    open_the_list_of_agents(scene)
    scene.owner.chat("remember the heron")
    scene.leaves_alone_for(3)
    scene.crash()
    expect(comes_back_with(scene).mentions("heron"), "what was said in the background is lost")


@row("It works on in the background, with no hooks; then it crashes", CLAUDE)
def works_in_the_background_unheard(scene: Scene) -> None:
    scene.configure(hooks=False, command=scene.resuming)
    scene.start()
    scene.owner.chat(f"remember the {KEEPSAKE}")
    open_the_list_of_agents(scene)
    scene.owner.chat("remember the heron")
    scene.leaves_alone_for(3)
    scene.crash()
    expect(comes_back_with(scene).mentions("heron"), "what was said in the background is lost")


@row("The owner moves it to the background, behind a wrapper; then it crashes", CLAUDE)
def moved_to_the_background_behind_a_wrapper(scene: Scene) -> None:
    scene.configure(command=f"{shlex.join(scene.resuming)}; exit $?", profile="claude",
                    fresh_command=f"{shlex.join(scene.kind.command)}; exit $?")
    scene.start()
    scene.owner.chat(f"remember the {KEEPSAKE}")
    open_the_list_of_agents(scene)
    scene.crash()
    comes_back_with(scene)


@row("A command with no resume flag starts anew")
def no_resume_flag(scene: Scene) -> None:
    warm_up(scene)
    scene.crash()
    expect(not answered_prompt(scene).mentions(KEEPSAKE), "it was resumed")


def restarted_with_no_beat_yet(scene: Scene) -> None:
    warm_up_resuming(scene)
    scene.model.behave(hang())
    scene.crash()
    scene.tick_until("the first restart", scene.pane.pid)


@row("Killed twice, the second time before its first beat")
def killed_twice(scene: Scene) -> None:
    restarted_with_no_beat_yet(scene)
    scene.crash()
    scene.model.behave(answer())
    comes_back_with(scene)


@row("Its pane is taken away just after the start")
def pane_taken_away(scene: Scene) -> None:
    restarted_with_no_beat_yet(scene)
    scene.pane.tmux("kill-pane")
    scene.model.behave(answer())
    comes_back_with(scene)


@row("Its transcript is gone")
def transcript_gone(scene: Scene) -> None:
    warm_up_resuming(scene)
    old = transcript_with(scene)
    owner_chats_elsewhere(scene)
    old_id = id_of(old)
    old.unlink()
    scene.crash()
    request = answered_prompt(scene)
    expect(not request.mentions("private diary"), "it came back in the owner's chat")
    # Codex and OpenCode have it in their databases too.
    if not request.mentions(KEEPSAKE):
        scene.tick_until("an alert with the old id", lambda: old_id in scene.alerts(), 15)


@row("The program hangs whenever it resumes")
def resuming_hangs(scene: Scene) -> None:
    real = shutil.which(scene.kind.name)
    scene.home.script(f"bin/{scene.kind.name}", f"""
        [ -e "$HOME/jammed" ] && case " $* " in *resume*|*--continue*|*--session*) exec sleep 600;; esac
        exec {real} "$@\"""")
    scene.configure(start_grace=TIMEOUT)
    warm_up_resuming(scene)
    old = transcript_with(scene)
    scene.home.write("jammed", "")
    scene.crash()
    leaves_conversation(scene, old, patience=100)


@row("The model hangs whenever it is resumed")
def resumed_conversation_hangs(scene: Scene) -> None:
    scene.configure(start_grace=TIMEOUT)
    warm_up_resuming(scene)
    old = transcript_with(scene)
    scene.model.behave(in_conversation(KEEPSAKE, hang()))
    scene.crash()
    leaves_conversation(scene, old, patience=120)


@row("`restart --fresh` with a handoff")
def fresh_restart(scene: Scene) -> None:
    warm_up_resuming(scene)
    old = transcript_with(scene)
    scene.must("watchchain", "restart", "main", "--fresh", "--handoff", "Feed the heron.", "--now")
    request = answered_prompt(scene)
    expect(not request.mentions(KEEPSAKE), "the old conversation was loaded again")
    expect("Feed the heron." in request.prompts[0], "the handoff is not its first prompt")
    expect(str(old) in request.prompts[0], "the first prompt does not say where the old transcript is")
    shows_the_id(scene, "Feed the heron.")
