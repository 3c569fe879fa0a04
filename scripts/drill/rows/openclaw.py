"""OpenClaw's gateway, added with no key of its own. Only the thresholds are shorter."""

import json
import os
import signal

import processes
from bot_server import BotServer
from kinds import OPENCLAW
from scene import Scene
from telegram_server import OWNER, TOKEN
from waiting import expect, staged

from .table import row

CONFIG = ".openclaw/openclaw.json"
SLOW = 240


def furnish(scene: Scene) -> BotServer:
    bot = BotServer()
    provider = {"baseUrl": scene.model.url, "api": "anthropic-messages", "apiKey": "mock-key",
                "models": [{"id": "mock", "name": "mock"}]}
    scene.home.merge(
        CONFIG,
        gateway={"mode": "local", "bind": "loopback", "port": processes.free_port(),
                 "auth": {"mode": "token", "token": "made-up-token"}},
        agents={"defaults": {"model": {"primary": "mock/mock"}}},
        models={"catalogRefresh": {"enabled": False}, "providers": {"mock": provider}},
        # Its fallback to a built-in address of Telegram's is off with this order.
        channels={"telegram": {"botToken": TOKEN, "apiRoot": bot.url, "dmPolicy": "allowlist",
                               "allowFrom": [str(OWNER)], "network": {"dnsResultOrder": "verbatim"}}},
        commands={"ownerAllowFrom": [f"telegram:{OWNER}"]},
        update={"checkOnStart": False},
        logging={"file": str(scene.root / "openclaw.log")})
    scene.home.write("tmp/.keep", "")
    scene.env.update(OPENCLAW_DISABLE_BONJOUR="1", TMPDIR=str(scene.root / "tmp"))
    scene.keys = {"command": OPENCLAW.command, "stale_after": 20, "timeout": 120,
                  "start_grace": SLOW, "alarm_after": 600, "backoff": 2, "command_timeout": 5}
    scene.configure()
    return bot


def spoil_its_config(scene: Scene) -> str:
    """Gives the good one."""
    good = scene.home.read(CONFIG)
    scene.home.merge(CONFIG, gateway={"mode": "local", "bind": "loopback", "port": "no number"})
    return good


def is_well(scene: Scene) -> bool:
    status = scene.status()
    return bool(status["state"] == "ok" and not status["degraded"])


def answers(scene: Scene, bot: BotServer, replies: int) -> None:
    scene.tick_until("its reply", lambda: bot.has_said("Finished") >= replies and is_well(scene), SLOW)


def crash(scene: Scene) -> None:
    pid = int(scene.status()["pid"])
    processes.kill(pid)
    staged("its death", lambda: not processes.is_alive(pid))


def start(scene: Scene, bot: BotServer) -> None:
    bot.write("hello")
    answers(scene, bot, 1)
    scene.count_from_here()


@row("It never beats, is left alone through its own /restart, and is started after a crash", OPENCLAW)
def well(scene: Scene) -> None:
    start(scene, bot := furnish(scene))
    scene.leaves_alone_for(45)
    expect(scene.run("tripwire-check").returncode == 0 and not scene.alerts(), "it is taken for silent")
    expect("FAIL  main" not in scene.run("watchchain", "doctor").stdout, "doctor finds fault with it")
    # That takes as long as a start.
    scene.configure(stale_after=SLOW, timeout=3 * SLOW)
    bot.write("/restart", entities=[{"type": "bot_command", "offset": 0, "length": 8}])
    scene.leaves_alone_until("its own restart", lambda: not is_well(scene) or scene.status()["notes"])
    bot.write("are you back?")
    answers(scene, bot, 2)
    expect(not scene.actions(), "its own restart was disturbed")
    crash(scene)
    bot.write("are you there?")
    answers(scene, bot, 3)
    scene.tick_until("word of the restart", lambda: "was restarted" in scene.alerts())
    expect(not bot.conflicts, "our look has ended its poll")


@row("Its polling is stuck, while it says that it is ready", OPENCLAW)
def stuck(scene: Scene) -> None:
    start(scene, bot := furnish(scene))
    pid, bot.stalls_polls = int(scene.status()["pid"]), True
    bot.write("are you there?")
    scene.await_action("restart", patience=SLOW)
    bot.stalls_polls = False
    expect(not processes.is_alive(pid) and "Telegram queue" in json.dumps(scene.events()), "the cause is another")
    answers(scene, bot, 2)


@row("It is frozen, and with hears_on its sender is told", OPENCLAW)
def frozen(scene: Scene) -> None:
    bot = furnish(scene)
    scene.configure(bot.channel(), hears_on="bot")
    start(scene, bot)
    for pid in processes.living_in(scene.root):
        os.kill(pid, signal.SIGSTOP)
    bot.write("are you there?")
    scene.tick_until("a reply to the sender", lambda: bot.has_said("is down"), SLOW)
    answers(scene, bot, 2)
    scene.tick_until("the sender's notice", lambda: bot.has_said("is back"))
    expect(scene.status()["restarts"] == 1, "it was not restarted once")


@row("Telegram is down, for it and for us", OPENCLAW)
def offline(scene: Scene) -> None:
    start(scene, bot := furnish(scene))
    bot.is_down = True
    scene.leaves_alone_until("the report", scene.alerts, but={"hold"})
    scene.leaves_alone_for(45, but={"hold"})
    expect(not scene.has_rung(), "the alert was loud")
    bot.is_down = False
    bot.write("are you there?")
    answers(scene, bot, 2)


@row("Its config is bad, and is then mended", OPENCLAW)
def bad_config(scene: Scene) -> None:
    bot = furnish(scene)
    good = spoil_its_config(scene)
    scene.tick_until("the alert", scene.has_rung, SLOW)
    scene.count_from_here()
    scene.leaves_alone_for(10, but={"wait"})
    expect("refuses its config" in scene.alerts(), "the alert does not name the cause")
    scene.home.write(CONFIG, good)
    start(scene, bot)


@row("Three failed starts have made it turn its chats off", OPENCLAW)
def breaker(scene: Scene) -> None:
    furnish(scene)
    good = spoil_its_config(scene)
    for _ in range(3):
        scene.run(*OPENCLAW.command)
    scene.home.write(CONFIG, good)
    scene.tick_until("word of it", lambda: is_well(scene) or "chats off" in json.dumps(scene.status()), SLOW)
    expect(not is_well(scene), "it is taken for well")


@row("It grows past max_memory", OPENCLAW)
def memory(scene: Scene) -> None:
    start(scene, bot := furnish(scene))
    scene.configure(max_memory=scene.status()["memory_bytes"] // 3, start_grace=0)
    scene.await_action("restart", patience=SLOW)
    scene.configure(start_grace=SLOW)
    bot.write("are you there?")
    answers(scene, bot, 2)
    scene.tick_until("word that the ceiling is too low", lambda: "Raise max_memory" in scene.alerts())
    expect(scene.status()["restarts"] == 1, "it was not restarted once")
