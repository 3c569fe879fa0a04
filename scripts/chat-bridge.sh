#!/bin/sh
# A whole chat bridge. Usage: chat-bridge.sh AGENT CHANNEL
#
# It reads "SENDER<tab>TEXT" lines and writes replies in the same form, so it fits between any chat's
# receiver and sender:   receive | chat-bridge.sh main chat | send
# A reply of several lines is written as several such lines, in order.
# CHANNEL is the [channels.NAME] that will carry the recovery notice, with SENDER as its endpoint.
set -eu
agent=${1:?usage: chat-bridge.sh AGENT CHANNEL}
channel=${2:?usage: chat-bridge.sh AGENT CHANNEL}
tab=$(printf '\t')

tell() {
    [ -n "$2" ] || return 0
    # In one write, so that two replies do not get mixed.
    printf '%s\n' "$(printf '%s\n' "$2" | while IFS= read -r line; do printf '%s\t%s\n' "$1" "$line"; done)"
}

while IFS=$tab read -r sender text || [ -n "$sender" ]; do
    # During an outage the gate answers for the agent, and notes that this sender is owed a notice.
    tell "$sender" "$(degraded-flag gate "$agent" --channel "$channel" --endpoint "$sender" </dev/null || true)"
    # The text goes in quotes that it cannot close, so that it cannot pass for another sender's.
    quoted=$(printf '%s' "$text" | sed 's/["\\]/\\&/g')
    if id=$(printf '[%s %s] "%s"' "$channel" "$sender" "$quoted" | watchchain send "$agent" --from="$channel $sender" -); then
        # The mailbox keeps the order, so the next message need not wait for this reply.
        # The message stays there through any outage, so the wait for its reply must last as long.
        { tell "$sender" "$(watchchain wait "$agent" --reply-to "$id" --timeout 365d || echo 'The assistant has not replied.')"; } </dev/null &
    else
        tell "$sender" "Your message could not be delivered."
    fi
done
wait
