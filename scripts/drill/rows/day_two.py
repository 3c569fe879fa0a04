"""From the second day on: changing an agent, the owner's own text, a job's reply, and reading the night."""

import json
import shlex
import subprocess

import processes
from behaviours import LIMIT, answer, hang, refuse
from kinds import CLAUDE, CODEX, GEMINI, OPENCODE, PI
from owner import Owner
from pane import Pane
from request import Json, Request
from scene import Scene
from waiting import comes_true, expect, until

from .messages import PRIVATE, arrivals
from .steps import KEEPSAKE, begin, comes_back_with, warm_up, warm_up_resuming
from .table import row

DIFF = 'diff --git a/logo.png b/logo.png\n@@ -1 +1 @@\n @property\n+import x from "@scope/pkg" // $count, ann@example.com'


def send(scene: Scene, words: str, *flags: str, stdin: str = "") -> Request:
    """Gives the request that those words reached the model in."""
    sent = scene.run("watchchain", "send", scene.name, "--wait", "--timeout", "90", *flags, stdin=stdin)
    expect(sent.returncode == 0 and not sent.stderr, f"`send` failed: {sent.stderr.strip()}")
    arrived = arrivals(scene, words)
    expect(len(arrived) == 1, f"{words!r} arrived {len(arrived)} times")
    return arrived[0]


def incidents(scene: Scene) -> list[Json]:
    return [json.loads(line) for line in scene.must("watchchain", "log", "--incidents", "--json").splitlines()]


def await_the_end_of_its_incident(scene: Scene) -> None:
    scene.tick_until("the end of the incident", lambda: scene.status()["incident"] is None)


@row("`set`, `show`, `restart` and `rename`")
def changed(scene: Scene) -> None:
    warm_up_resuming(scene)
    scene.must("hb-cron", "add", "morning", "--schedule", "0 0 29 2 *", "--agent", "main", "Sum up the night.")
    before = incidents(scene)
    for command in (("set", "main", "--env", "TONE=dry"), ("status",), ("show", "main")):
        expect("watchchain restart main" in scene.must("watchchain", *command), f"`{command[0]}` asks for no restart")
    shown = json.loads(scene.must("watchchain", "show", "main", "--json"))["next_start"]["command"]
    scene.must("watchchain", "restart", "main", "--now")
    comes_back_with(scene)
    await_the_end_of_its_incident(scene)
    # pi writes a title over its command line.
    started = processes.command_line(scene.pid())
    expect(scene.kind is PI or " ".join(shown[1:]) in started, f"`show` gave {shlex.join(shown)}, and {started} runs")
    expect(incidents(scene) == before and not scene.status()["needs_restart"], "the restart has left a mark")

    pid = scene.pid()
    scene.must("watchchain", "rename", "main", "deacon")
    scene.name, scene.pane = "deacon", Pane(scene.root / "t", scene.env, "=deacon:")
    scene.owner = Owner(scene.kind, scene.pane, scene.model)
    scene.count_from_here()
    scene.must("hb-cron", "run", "morning", "--wait")
    expect(arrivals(scene, "Sum up")[0].mentions(KEEPSAKE) and scene.pid() == pid, "the rename cost its conversation")
    scene.crash()
    comes_back_with(scene)


@row("A diff, a file that exists, and a long text")
def own_text(scene: Scene) -> None:
    scene.home.write("project/notes.txt", PRIVATE)
    scene.home.write(".codex/skills/ferry/SKILL.md", f"---\nname: ferry\ndescription: Boats.\n---\n{PRIVATE}\n")
    warm_up(scene)
    prompt = send(scene, "Review this", "Review this", "--file", "-", stdin=DIFF).prompt
    expect(f"Review this\n\n{DIFF}" in prompt, f"the diff arrived as {prompt!r}")
    prompt = send(scene, "second hunk", "-", stdin="@@ -2 +2 @@\n-second hunk").prompt
    expect("@@ -2 +2 @@" in prompt and "Message:" not in prompt, f"the hunk arrived as {prompt!r}")
    expect(PRIVATE not in send(scene, "look at", "look at @notes.txt, @notes and $ferry").body, "a file was attached")
    scene.must("watchchain", "send", "main", "--wait", "--timeout", "60", "--verbatim", "read @notes.txt with $ferry")
    is_attached = PRIVATE in scene.model.work()[-1].request.body
    expect(is_attached == (scene.kind in (CLAUDE, CODEX, GEMINI)), f"with --verbatim, is_attached was {is_attached}")

    scene.home.write("build.log", "".join(f"step {number} of the build went well\n" for number in range(1500)))
    request = send(scene, "Why so slow", "Why so slow?", "--file", str(scene.root / "build.log"))
    [file] = (scene.root / "state/texts").iterdir()
    expect(str(file) in request.prompt, "the line does not name the file")
    expect(scene.kind is not CLAUDE or "step 1499 of" in request.body, "the file was not attached")
    expect(not scene.alerts() and not scene.actions(), "a text was taken for trouble")


@row("A slash command, sent verbatim")
def slash_command(scene: Scene) -> None:
    warm_up(scene)
    scene.must("watchchain", "send", "main", "--wait", "--timeout", "60", "--verbatim",
               "/compress" if scene.kind is GEMINI else "/compact")
    scene.must("watchchain", "send", "main", "--wait", "--timeout", "60", "--verbatim", scene.kind.new_conversation)
    expect(not send(scene, "who are you", "who are you").mentions(KEEPSAKE), "the command was not run")
    expect(not arrivals(scene, "/comp") and not scene.alerts(), "the command was taken for a prompt, or for trouble")


@row("A shell command, sent verbatim")
def shell_command(scene: Scene) -> None:
    warm_up(scene)
    scene.must("watchchain", "send", "main", "--wait", "--timeout", "40", "--verbatim", "!touch made")
    if scene.kind in (GEMINI, OPENCODE):
        expect(len(arrivals(scene, "touch made")) == 1, "a pasted `!` is text to it, and that did not arrive once")
    else:
        expect((scene.home.project / "made").exists(), "it was not run")
    send(scene, "who are you", "who are you")


@row("A job's reply goes to a channel, a limit fails it, and `resume` finishes it")
def job(scene: Scene) -> None:
    def result() -> str:
        scene.run("hb-cron", "tick")
        return str(json.loads(scene.must("hb-cron", "list", "--json"))["jobs"][0]["result"])

    warm_up(scene)
    scene.must("watchchain", "set", "main", "--backoff", "1h")
    scene.must("hb-cron", "add", "morning", "--schedule", "0 0 29 2 *", "--agent", "main", "--reply-to", "chat", "Sum up.")
    scene.model.behave(answer("Two builds.\n\nNo failures."))
    scene.must("hb-cron", "run", "morning")
    until("the reply", lambda: result() == "answered", 40)
    scene.model.behave(refuse(LIMIT))
    scene.must("hb-cron", "run", "morning")
    # Gemini and OpenCode keep retrying for many minutes, so their turn has not failed.
    keeps_trying = scene.kind in (GEMINI, OPENCODE)
    awaited = "waiting for" if keeps_trying else "failed"
    scene.tick_until("the hold", lambda: result().startswith(awaited) and scene.status()["degraded"], 150)
    expect(("Job morning failed" in scene.alerts()) != keeps_trying, f"the alerts were {scene.alerts()!r}")
    scene.model.behave(answer("Three builds."))
    scene.must("watchchain", "resume", "main")
    until("the late reply", lambda: result() == "answered", 90)
    replies = [message.text.strip().partition("\n")[2] for message in scene.messages("chat")]
    expect(replies == ["Two builds.\n\nNo failures.", "Three builds."], f"the channel got {replies}")


@row("The morning after a hang, and a crash after `uninstall`")
def morning(scene: Scene) -> None:
    warm_up(scene)
    with (scene.root / "output").open("w") as file:
        following = subprocess.Popen(["watchchain", "logs", "main", "--output"], env=scene.env, stdout=file)
    try:
        scene.model.behave(answer("The heron has landed."))
        scene.converse("any news")
        until("its output", lambda: "heron has landed" in scene.home.read("output"), 15)
    finally:
        following.kill()
        following.wait()
    expect(scene.home.read("output").count("heron has landed") == 1, "its reply was printed more than once")
    begin(scene, hang())
    scene.await_action("wake")
    await_the_end_of_its_incident(scene)
    found = [(incident["cause"], incident["remedies"], incident["state"]) for incident in incidents(scene)]
    expect(found == [("silence", ["wake"], "over")], f"the incidents were {found}")

    # Not the real crontab, which the drill does not seal off.
    scene.home.write("bin/crontab", "#!/bin/sh\n")
    (scene.root / "bin/crontab").chmod(0o755)
    scene.must("watchchain", "uninstall", "--scheduler", "cron")
    scene.crash()
    expect(not comes_true(scene.pane.pid, 6), "it was restarted after `uninstall`")
