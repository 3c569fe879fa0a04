"""An agent that sits well at its prompt, while the server by which it hears is dead or stuck."""

import sys
import time

import processes
from behaviours import answer, paced
from bot_server import BotServer
from scene import Scene
from telegram_server import TOKEN
from waiting import expect, staged

from .steps import begin, comes_back_with, warm_up_resuming
from .table import row

# An MCP server that polls a bot and answers at a URL, as a chat's plugin does. Each stops when a file of its name appears.
CHAT_SERVER = """import http.server, json, os, pathlib, runpy, sys, threading, time, urllib.request
HOME = pathlib.Path(__file__).parent
(HOME / "server.pid").write_text(str(os.getpid()))
for fault in ("stops-polling", "is-unwell"):
    (HOME / fault).unlink(missing_ok=True)
def poll(offset=1):
    while not (HOME / "stops-polling").exists():
        try:
            body = json.dumps({"offset": offset, "timeout": 1}).encode()
            updates = json.load(urllib.request.urlopen("BOT/getUpdates", body))["result"]
            offset = max([offset, *(update["update_id"] + 1 for update in updates)])
        except OSError:
            time.sleep(0.5)
    (HOME / "has-stopped").touch()
class Health(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(503 if (HOME / "is-unwell").exists() else 200)
        self.end_headers()
    def log_message(self, *_):
        pass
threading.Thread(target=poll, daemon=True).start()
threading.Thread(target=http.server.HTTPServer(("127.0.0.1", PORT), Health).serve_forever, daemon=True).start()
sys.argv.pop(0)
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def warm_up_with_a_chat(scene: Scene) -> BotServer:
    bot, port = BotServer(), processes.free_port()
    scene.home.write("chat.py", CHAT_SERVER.replace("BOT", f"{bot.url}/bot{TOKEN}").replace("PORT", str(port)))
    scene.home.add_mute_server(scene.home.script("server", f'exec "{sys.executable}" {scene.root}/chat.py "$@"'))
    scene.configure(bot.channel(), needs=["chat.py"], hears_on="bot", health_url=f"http://127.0.0.1:{port}/",
                    timeout=60, alarm_after=120, start_grace=60)
    warm_up_resuming(scene)
    staged("its server", lambda: bot.state()["is_polled"])
    bot.write("are you there?")
    scene.leaves_alone_for(6)
    expect(not bot.conflicts and not bot.sent, "our look has disturbed its bot")
    return bot


def is_restarted_for(scene: Scene, words: str) -> None:
    scene.await_action("restart")
    comes_back_with(scene)
    scene.tick_until("word of the restart", lambda: "was restarted" in scene.alerts())
    expect(words in scene.alerts() and not scene.has_rung(), "the owner is not told the cause, quietly")


@row("Its MCP server dies during a turn")
def helper_dies(scene: Scene) -> None:
    warm_up_with_a_chat(scene)
    first = begin(scene, paced(10, answer()))
    processes.kill(int(scene.home.read("server.pid")))
    scene.leaves_alone_until("most of its turn", lambda: time.time() > first.began + 7)
    expect(scene.status()["state"] == "deaf", "it is not shown as deaf")
    is_restarted_for(scene, "its helper chat.py is not running")
    expect(scene.model.has_answered(first), "its turn was cut short")


@row("Its bot's queue stands, and then its health_url fails")
def queue_stands(scene: Scene) -> None:
    bot = warm_up_with_a_chat(scene)
    scene.home.write("stops-polling", "")
    staged("the end of its polling", (scene.root / "has-stopped").exists)
    bot.write("Is the ferry running?")
    scene.tick_until("a reply to the sender", lambda: bot.has_said("is down"))
    is_restarted_for(scene, "does not read its Telegram queue")
    scene.tick_until("the sender's notice", lambda: bot.has_said("is back"))
    expect(len(bot.sent) == 2 and not bot.conflicts, "the sender was not told once of each")

    scene.count_from_here()
    scene.home.write("is-unwell", "")
    scene.await_action("restart")
    comes_back_with(scene)
    expect(any("health_url fails (HTTP 503)" in event["text"] for event in scene.events()), "the cause is not logged")


@row("Telegram is down for us too")
def service_is_down(scene: Scene) -> None:
    bot = warm_up_with_a_chat(scene)
    bot.is_down = True
    scene.home.write("is-unwell", "")
    scene.leaves_alone_until("the report", scene.alerts, but={"hold"})
    scene.leaves_alone_for(8, but={"hold"})
    (scene.root / "is-unwell").unlink()
    bot.is_down = False
    scene.leaves_alone_until("the all-clear", lambda: scene.messages()[-1].kind == "all_clear", but={"hold"})
    expect(not scene.has_rung() and not scene.our_prompts(), "it cost a loud alert or a request")
