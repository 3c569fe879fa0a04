#!/bin/sh
# A whole chat bridge. Usage: chat-bridge.sh AGENT CHANNEL
#
# It reads "SENDER<tab>TEXT" lines and writes replies in the same form, so it fits between any chat's
# receiver and sender:   receive | chat-bridge.sh main chat | send
# CHANNEL is the [channels.NAME] that will carry the recovery notice, with SENDER as its endpoint.
set -eu
agent=${1:?usage: chat-bridge.sh AGENT CHANNEL}
channel=${2:?usage: chat-bridge.sh AGENT CHANNEL}
tab=$(printf '\t')

tell() {
    [ -z "$2" ] || printf '%s\t%s\n' "$1" "$(printf '%s' "$2" | tr '\n' ' ')"
}

while IFS=$tab read -r sender text || [ -n "$sender" ]; do
    # During an outage the gate answers for the agent, and notes that this sender is owed a notice.
    tell "$sender" "$(degraded-flag gate "$agent" --channel "$channel" --endpoint "$sender" </dev/null || true)"
    # The text goes in quotes that it cannot close, so that it cannot pass for another sender's.
    quoted=$(printf '%s' "$text" | sed 's/["\\]/\\&/g')
    if id=$(printf '[%s %s] "%s"' "$channel" "$sender" "$quoted" | watchchain send "$agent" -); then
        # The mailbox keeps the order, so the next message need not wait for this reply.
        { tell "$sender" "$(watchchain wait "$agent" --reply-to "$id" || echo 'The assistant has not replied.')"; } </dev/null &
    else
        tell "$sender" "Your message could not be delivered."
    fi
done
wait
