//! Claude Code's command line.

use crate::agents::grammar::Grammar;

pub const GRAMMAR: Grammar = Grammar {
    switches: "-c --continue -p --print --allow-account-switch --allow-dangerously-skip-permissions \
        --ax-screen-reader --bg --background --bare --brief --chrome --no-chrome \
        --dangerously-skip-permissions --desktop --disable-slash-commands \
        --exclude-dynamic-system-prompt-sections --fork-session --forward-subagent-text --ide \
        --include-hook-events --include-partial-messages --no-session-persistence --replay-user-messages \
        --restricted --safe-mode --strict-mcp-config --tmux --verbose",
    valued: "--append-system-prompt --system-prompt --agent --model -n --name --settings",
    lists: "--add-dir --allowedTools --allowed-tools --disallowedTools --disallowed-tools --betas --file \
        --mcp-config --tools --channels --dangerously-load-development-channels",
    subcommands: "agents attach daemon gateway mcp rc remote-control ultrareview",
    one_shot: "-p --print ultrareview",
    operands_are_its_prompt: true,
    has_clusters: true,
    ..Grammar::UNKNOWN
};
