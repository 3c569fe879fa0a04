"""The benchmarks. Exits 1 if a goal is missed."""

import contextlib
import json
import os
import random
import re
import shutil
import signal
import statistics
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path

from chat import chat
from growth import backlog, transcript
from harness import Row, Scratch, free_port, is_listening, ms, scratch, until

AGENTS = 10_000


def hook_events(box: Scratch) -> list[str]:
    """The beginning and the end of each of 40 tool calls, all different."""
    events: list[dict[str, object]] = []
    for call in range(40):
        common: dict[str, object] = {
            "session_id": "s", "transcript_path": "/p/s.jsonl", "tool_use_id": f"t{call}", "tool_name": "Bash",
            "tool_input": {"command": f"cat file{call}"}}
        events += [{"hook_event_name": "PreToolUse", **common},
                   {"hook_event_name": "PostToolUse", **common, "tool_response": {"stdout": "some words " * 180}}]
    return [box.write(f"event{number}", json.dumps(event)) for number, event in enumerate(events)]


def hot() -> Iterator[Row]:
    with scratch() as box:
        box.write("config.toml", "[agents.default]\ncommand = ['claude']\n")
        # As in an agent that triage has started.
        box.write("state/agents/default/run.json", json.dumps({"version": 1, "id": "a-1"}))
        box.env.update(HB_AGENT="default", HB_RUN="a-1")
        script = box.write("ack.sh", '#!/bin/bash\necho "{\\"ack_at\\": $(date +%s)}" > "$HOME/ack.json"\n', 0o700)
        ours = [["hb-ack"], ["hb-ack", "--hook"], ["degraded-flag", "gate", "--channel", "chat"]]
        floor, empty, shell, *times = box.medians([["/bin/true"], ["empty"], [script], *ours], 1500, hook_events(box))
        for words, taken in zip(ours, times):
            yield Row(f"`{' '.join(words[:2])}`", f"{ms(taken)}, {taken / floor:.1f} × `/bin/true`",
                      f"an empty Rust program {ms(empty)}, a bash script {ms(shell)}",
                      f"{taken / empty:.2f} ≤ 1.25", taken <= 1.25 * empty and taken <= 0.6 * shell)


def monit_config(box: Scratch, checks: str) -> str:
    files = "".join(f"set {kind}file {box.root}/monit.{kind}\n" for kind in ("id", "state", "pid"))
    return box.write("monitrc", files + checks)


def scan() -> Iterator[Row]:
    for count, own_key in ((10, ""), (1000, ""), (AGENTS, ""), (AGENTS, "ack_file")):
        with scratch() as box:
            box.run("hb-ack", "sample", "--file", "sample.json")
            ack = (box.root / "sample.json").read_text()
            files = [box.write(f"{'acks' if own_key else 'state/agents'}/a{n}/ack.json", ack) for n in range(count)]
            box.write("config.toml", "".join(f"[agents.a{n}]\n" + (f'{own_key} = "{file}"\n' if own_key else "")
                                             for n, file in enumerate(files)))
            checks = "".join(f"check file a{n} with path {file}\n  if timestamp > 15 minutes then alert\n"
                             for n, file in enumerate(files))
            commands = [["monit", "-c", monit_config(box, checks), "validate"], ["boot-triage"], ["tripwire-check"]]
            peer, *times = box.medians(commands, 9 if count == AGENTS else 41)
            peer_memory, *memories = map(box.peak_megabytes, commands)
            share = {AGENTS: 0.2, 1000: 0.3}.get(count, 1)
            for words, taken, memory in zip(commands[1:], times, memories):
                yield Row(f"`{words[0]}`, {count:,} agents" + (f", each with an `{own_key}`" if own_key else ""),
                          f"{ms(taken)}, {memory:.0f} MB", f"`monit validate` {ms(peer)}, {peer_memory:.0f} MB",
                          f"{taken / peer:.2f} ≤ {share}", taken <= share * peer and memory <= peer_memory)


def tmux() -> Iterator[Row]:
    calls = []
    for count in (10, 100):
        with scratch() as box:
            agents = "".join(f"[agents.a{n}]\n" for n in range(count))
            box.write("config.toml", "[defaults]\ncommand = 'hb-ack; exec sleep 600'\nprompt_pattern = '^> $'\n"
                                     "restart_at_once = false\n" + agents)
            try:
                box.run("boot-triage")
                until(lambda: len(list(box.root.glob("state/agents/*/ack.json"))) == count)
                [taken] = box.medians([["boot-triage"]], 9)
                box.write("bin/tmux", f'#!/bin/sh\necho >> "$HOME/calls"\nexec {shutil.which("tmux")} "$@"\n', 0o700)
                began = time.time()
                box.run("env", f"PATH={box.root}/bin:{box.env['PATH']}", "boot-triage")
                writes = sum(file.stat().st_mtime >= began for file in box.root.glob("state/agents/*/*"))
                calls.append(len((box.root / "calls").read_text()))
            finally:
                box.run("tmux", "kill-server")
    yield Row("`boot-triage`, 100 tmux agents", f"{ms(taken)}, {calls[1]} tmux calls, {writes} agent files written",
              f"{calls[0]} calls with 10 agents", "fixed, and no write", calls[0] == calls[1] and writes == 0)


def time_restarts(box: Scratch) -> float:
    """The median time from SIGKILL until the new process has recorded itself."""
    def pid() -> str:
        with contextlib.suppress(FileNotFoundError):
            return (box.root / "pid").read_text().strip()
        return ""

    until(pid)
    times, dice = [], random.Random(1)
    for _ in range(9):
        # Past runit's and supervisord's one-second rule, and at any phase of a polling cycle.
        time.sleep(1.5 + dice.random())
        old, began = pid(), time.perf_counter()
        os.kill(int(old), signal.SIGKILL)
        until(lambda: pid() not in (old, ""))
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def restart() -> Iterator[Row]:
    results = {}
    for name in ("watchchain", "runit", "supervisord", "monit"):
        with scratch() as box:
            beat = f"{shutil.which('hb-ack')} a --dir {box.root}/state"
            agent = box.write("service/run", f"#!/bin/sh\necho $$ > {box.root}/pid\n{beat}\nexec sleep 600\n", 0o700)
            box.write("config.toml", f"[agents.a]\ncommand = ['{agent}']\nbackoff = 0\nmax_restarts = 99\n")
            monit = (f"set daemon 1\ncheck process a with pidfile {box.root}/pid\n"
                     f"  start program = \"/usr/bin/setsid -f {agent}\"\n")
            with box.serving(*{
                "watchchain": ["boot-triage"],
                "runit": ["runsv", "service"],
                "supervisord": ["supervisord", "-n", "-c",
                                box.write("super.conf", f"[supervisord]\n[program:a]\ncommand={agent}\n")],
                "monit": ["monit", "-I", "-c", monit_config(box, monit)],
            }[name]):
                results[name] = time_restarts(box)
                last = int((box.root / "pid").read_text())
            if name == "watchchain":
                box.run("watchchain", "stop", "a")
            else:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(last, signal.SIGKILL)
    ours = results.pop("watchchain")
    yield Row("Crash to restart", ms(ours), ", ".join(f"{name} {ms(taken)}" for name, taken in results.items()),
              "30 ms", ours <= 0.03)


def requests_per_second(box: Scratch, port: int) -> float:
    script = box.write("pings.lua", f"""
        local pings, turn = {{}}, 0
        init = function()
          for n = 1, {AGENTS} do
            pings[n] = wrk.format("POST", "/gateway/heartbeat", nil, '{{"type": "heartbeat", "agent_id": "a' .. n ..
              '", "cluster_id": "bench", "timestamp": "2026-01-01T00:00:00Z", "capabilities": ["code"]}}')
          end
        end
        request = function() turn = turn % {AGENTS} + 1; return pings[turn] end""")
    until(lambda: is_listening(port))
    report = box.run("wrk", "-t1", "-c64", "-d10s", "-s", script, f"http://127.0.0.1:{port}")
    if "Non-2xx" in report or "Socket errors" in report:
        raise RuntimeError(report)
    return float(re.findall(r"Requests/sec:\s+([\d.]+)", report)[0])


def gateway() -> Iterator[Row]:
    with scratch() as box:
        port = free_port()
        temporaries = "".join(f"{kind}_temp_path tmp;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        config = box.write("nginx.conf", f"""daemon off; worker_processes 1; pid nginx.pid; events {{}}
            http {{ access_log off; keepalive_requests 100000000; {temporaries}
                    server {{ listen 127.0.0.1:{port}; return 204; }} }}""")
        with box.serving("nginx", "-p", str(box.root), "-e", "stderr", "-c", config):
            peer = requests_per_second(box, port)
    for kind, agents in (("", ""), (" configured", "".join(f"[agents.a{n + 1}]\n" for n in range(AGENTS)))):
        with scratch() as box:
            box.write("config.toml", agents)
            port = free_port()
            with box.serving("hb-gateway", "--listen", str(port)) as pid:
                rate = requests_per_second(box, port)
                memory = int(re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024
            listed = len(json.loads(box.run("watchchain", "roster", "--json"))["agents"])
        yield Row(f"`hb-gateway`, {listed:,}{kind} agents", f"{rate:,.0f} pings/s, {memory:.0f} MB",
                  f"nginx {peer:,.0f} requests/s", f"{rate / peer:.2f} ≥ 0.25, under 50 MB",
                  rate >= peer / 4 and memory < 50 and listed == AGENTS)


def page() -> Iterator[Row]:
    with scratch() as box:
        box.run("hb-ack", "sample", "--file", "sample.json")
        for number in range(AGENTS):
            box.write(f"state/agents/a{number}/ack.json", (box.root / "sample.json").read_text())
        box.write("config.toml", "".join(f"[agents.a{number}]\n" for number in range(AGENTS)))
        port = free_port()

        def fetch(route: str, body: str | None = None) -> float:
            began, connection = time.perf_counter(), HTTPConnection("127.0.0.1", port)
            connection.request("POST" if body else "GET", route, body)
            if (answer := connection.getresponse()).status != 200 or not answer.read():
                raise RuntimeError(f"{route} answered {answer.status}")
            return time.perf_counter() - began

        with box.serving("hb-gateway", "--listen", str(port)), ThreadPoolExecutor(1) as reader:
            until(lambda: is_listening(port))
            pages, pings = reader.submit(lambda: [fetch("/") for _ in range(9)]), []
            while not pages.done():
                pings.append(fetch("/gateway/heartbeat", '{"agent_id": "a1"}'))
                time.sleep(0.01)
    taken = statistics.median(pages.result())
    yield Row(f"The morning page, {AGENTS:,} agents", ms(taken),
              f"pings meanwhile {ms(statistics.median(pings))}, {ms(max(pings))} at most", "1 s", taken <= 1)


def size() -> Iterator[Row]:
    binaries = [file for file in Path(os.environ["TOOLKIT"]).iterdir() if file.is_file() and os.access(file, os.X_OK)]
    megabytes = sum(file.stat().st_size for file in binaries) / 1e6
    yield Row(f"The {len(binaries)} binaries together", f"{megabytes:.1f} MB", "", "35 MB", megabytes <= 35)


def main() -> int:
    print("| Work | watchchain | Beside | Goal | Met |\n|---|---|---|---|---|")
    missed = False
    for benchmark in (hot, scan, tmux, restart, gateway, page, transcript, backlog, chat, size):
        for row in benchmark() if benchmark.__name__ in sys.argv or len(sys.argv) == 1 else ():
            print(f"| {row.work} | {row.ours} | {row.peer} | {row.goal} | {'yes' if row.met else 'NO'} |", flush=True)
            missed |= not row.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
