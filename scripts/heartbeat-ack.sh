#!/bin/sh
# For agents whose prompts call a script: records a beat for $HB_AGENT.
# Usage: heartbeat-ack.sh [WHAT THE AGENT JUST DID]
set -eu
PATH=$PATH:$HOME/.cargo/bin

if [ $# -eq 0 ]; then
    exec hb-ack
fi
exec hb-ack --action "$*"
