#!/bin/sh
# A chat bridge that uses the gate. Usage: chat-bridge.sh AGENT CHANNEL
#
# It reads "SENDER<tab>TEXT" lines and writes replies in the same form, so it fits between any chat's
# receiver and sender:   receive | chat-bridge.sh main chat | send
# CHANNEL is the [channels.NAME] that will carry the recovery notice, with SENDER as its endpoint.
set -eu
agent=${1:?usage: chat-bridge.sh AGENT CHANNEL}
channel=${2:?usage: chat-bridge.sh AGENT CHANNEL}
tab=$(printf '\t')

while IFS=$tab read -r sender text || [ -n "$sender" ]; do
    status=0
    reply=$(printf '%s' "$text" | degraded-flag gate "$agent" --channel "$channel" --endpoint "$sender" --hold) || status=$?
    if [ "$status" -ne 1 ]; then
        # The agent is well, or the gate could not tell. A reminder due now is typed as soon as it is idle.
        # The text goes in quotes that it cannot close, so that it cannot pass for another sender's.
        quoted=$(printf '%s' "$text" | sed 's/["\\]/\\&/g')
        hb-cron in 0 --agent "$agent" -- "[$channel $sender] \"$quoted\"" >/dev/null </dev/null ||
            printf '%s\tYour message could not be delivered.\n' "$sender"
    elif [ -n "$reply" ]; then
        printf '%s\t%s\n' "$sender" "$(printf '%s' "$reply" | tr '\n' ' ')"
    fi
done
