//! Codex's command line.

use crate::agents::grammar::Grammar;

pub const GRAMMAR: Grammar = Grammar {
    switches: "--last --all --include-non-interactive --strict-config --cloud --oss --approve-for-me --full-auto \
        --yolo --dangerously-bypass-approvals-and-sandbox --dangerously-bypass-hook-trust --worktree \
        --search --no-alt-screen --no-daemon",
    valued: "-c --config --enable --disable -m --model -p --profile -s --sandbox -C --cd --add-dir -a \
        --ask-for-approval",
    lists: "-i --image",
    subcommands: "resume fork exec e review agents app-server remote-control",
    one_shot: "exec e review",
    prompt: "-i --image",
    operands_are_its_prompt: true,
    has_clusters: true,
    latest: "--last",
};
