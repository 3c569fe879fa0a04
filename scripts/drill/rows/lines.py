"""Each line is taken once, is kept, or is reported."""

import json
import random
import subprocess
import sys
import threading
import time

import processes
from behaviours import answer, hang, in_turn, when
from kinds import CLAUDE, CODEX, GEMINI
from scene import Scene
from waiting import comes_true, expect, staged, until

from .messages import arrivals, deliver
from .steps import answered_prompt, begin, warm_up, warm_up_resuming
from .table import row

CROWD = 200


def send(scene: Scene, text: str) -> dict[str, object]:
    said: dict[str, object] = json.loads(scene.must("watchchain", "send", "main", "--json", text))
    return said


@row("A plugin's broken hook blocks every prompt", CLAUDE, CODEX, GEMINI)
def blocked(scene: Scene) -> None:
    hook = scene.home.script("gate", '[ -e "$HOME/broken" ] || exit 0\necho "memory: no worker" >&2; exit 2')
    entry = [{"hooks": [{"type": "command", "command": hook}]}]
    scene.home.set_for_claude(hooks={"UserPromptSubmit": entry})
    scene.home.merge(".gemini/settings.json", hooks={"BeforeAgent": entry})
    scene.home.merge(".codex/hooks.json", hooks={"UserPromptSubmit": entry})
    if scene.kind is CODEX:
        scene.configure(command=[*CODEX.command, "--dangerously-bypass-hook-trust"])
    warm_up(scene)
    scene.home.write("broken", "")
    expect(not send(scene, "write the summary")["delivered"], "a line that was blocked is called delivered")
    scene.tick_until("an alert with the hook's words", lambda: "no worker" in scene.alerts(), 30)
    (scene.root / "broken").unlink()
    scene.tick_until("the line", lambda: scene.run("notify-channels") and arrivals(scene, "write the summary"))
    expect([request.prompt.count("summary") for request in arrivals(scene, "summary")] == [1], "it came twice")
    expect("restart" not in scene.actions(), "it was restarted, which mends no hook")


@row("A wake and a long line in a pane of 30 by 14")
def small_pane(scene: Scene) -> None:
    warm_up(scene)
    scene.pane.tmux("resize-window", "-x", "30", "-y", "14")
    for words in (20, 70, 400):
        text = " ".join(f"w{words}n{number}" for number in range(words))
        send(scene, text)
        expect(text in deliver(scene, f"w{words}n0 ").prompt, "the line did not arrive whole")
    begin(scene, hang(), "get on")
    answered_prompt(scene)
    scene.recover()
    expect("restart" not in scene.actions(), "the wake did not reach it")


@row("`send --wait` through a crash, and through a wake")
def reply_after_a_cure(scene: Scene) -> None:
    warm_up_resuming(scene)
    for words, blow in (("first report", scene.crash), ("second report", lambda: None)):
        hung = in_turn(words, hang())
        scene.model.behave(when(lambda request: words in request.prompt, hung, answer("Here it is.")))
        with subprocess.Popen(["watchchain", "send", "main", "--wait", "--timeout", "90", words], env=scene.env,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as sender:
            staged("its turn", lambda: arrivals(scene, words))
            time.sleep(1)
            blow()
            scene.tick_until("the reply", lambda: sender.poll() is not None, 100)
            printed = sender.communicate()[0].strip()
        # Claude Code is woken with the interrupted prompt itself, to which the model gives its usual answer.
        expect(printed in ("Here it is.", "Finished."), f"`send --wait` printed {printed!r}")
        scene.recover()


def type_now_and_then(scene: Scene, dice: random.Random, is_over: threading.Event, faults: list[str]) -> None:
    """The owner begins a line at any moment, and then sends it or erases all that stands in the prompt."""
    number = 0
    while not is_over.wait(dice.uniform(5, 15)):
        number, pid = number + 1, scene.pane.pid()
        words = f"mine{number}x"
        if not scene.pane.shows("Finished") or scene.status()["degraded"]:
            continue
        scene.owner.press(*words)
        time.sleep(2)
        if any(words in exchange.request.prompt for exchange in scene.model.work()):
            faults.append(f"{words} was sent for the owner")
        elif not comes_true(lambda: scene.pane.shows(words), 3) and pid == scene.pane.pid():
            faults.append(f"{words} was erased")
        scene.owner.press(*(["Enter"] if dice.random() < 0.5 else ["BSpace"] * 120))


@row(f"{CROWD} lines amid crashes, killed senders and an owner at the keyboard")
def crowd(scene: Scene) -> None:
    scene.configure(timeout=600, stale_after=300, alarm_after=900, max_restarts=100, backoff=0.5, restart_window=30)
    warm_up_resuming(scene)
    scene.owner.attach()
    dice, is_over, faults = random.Random(scene.kind.name), threading.Event(), list[str]()
    owner = threading.Thread(target=type_now_and_then, args=(scene, random.Random(1), is_over, faults))
    lines = [f"see to parcel {number:03}" for number in range(CROWD)]
    scene.must("watchchain", "pause", "main")
    for line in lines:
        scene.must("watchchain", "send", "main", line)
    scene.must("watchchain", "resume", "main")

    def kept() -> list[dict[str, str]]:
        return list(json.loads(scene.must("watchchain", "lines", "--json"))["lines"])

    crashes = kills = 0
    owner.start()
    try:
        deadline = time.monotonic() + 10 * CROWD
        while any(line["state"] in ("waiting", "typing") for line in kept()):
            expect(time.monotonic() < deadline, "the lines have stopped arriving")
            with subprocess.Popen(["notify-channels"], env=scene.env, stderr=subprocess.DEVNULL) as sender:
                time.sleep(dice.uniform(0.1, 4))
                if dice.random() < 0.1 and not scene.status()["degraded"] and (pid := scene.pane.pid()):
                    processes.kill(pid)
                    crashes += 1
                if sender.poll() is None:
                    sender.kill()
                    kills += 1
            scene.tick()
    finally:
        is_over.set()
        owner.join()
    scene.recover()
    until("its rest", lambda: scene.run("watchchain", "send", "main", "--wait", "that is all").returncode == 0)
    conversation = "\n".join(arrivals(scene, "that is all")[-1].prompts)
    reported = [line["text"] for line in kept()]
    wrong = {line: count for line in lines if (count := conversation.count(line)) not in (1, line not in reported)}
    places = [conversation.find(line) for line in lines if line not in reported]
    print(f"{scene.kind.name}: {crashes} crashes, {kills} senders killed, {len(reported)} reported", file=sys.stderr)
    expect(not wrong, f"the conversation holds these lines so many times: {wrong}")
    expect(places == sorted(places), "the lines came out of order")
    expect(not reported or "watchchain lines" in scene.alerts(), "a line is kept, and nobody was told")
    expect(not faults, "; ".join(faults))
