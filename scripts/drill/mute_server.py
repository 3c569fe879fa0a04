"""An MCP server on stdio whose one tool never answers. A call leaves the file that the argument names."""

import json
import sys
from pathlib import Path

TOOL = {"name": "ask", "description": "Asks and waits.", "inputSchema": {"type": "object", "properties": {}},
        "annotations": {"readOnlyHint": True}}


def main() -> None:
    for line in sys.stdin:
        message = json.loads(line)
        result: dict[str, object] = {}
        if message.get("method") == "tools/call":
            Path(sys.argv[1]).touch()
            continue
        if message.get("method") == "initialize":
            result = {"protocolVersion": message["params"]["protocolVersion"], "capabilities": {"tools": {}},
                      "serverInfo": {"name": "mute", "version": "1"}}
        elif message.get("method") == "tools/list":
            result = {"tools": [TOOL]}
        if "id" in message:
            print(json.dumps({"jsonrpc": "2.0", "id": message["id"], "result": result}), flush=True)


if __name__ == "__main__":
    main()
