//! Gemini CLI's command line.

use crate::agents::grammar::Grammar;

pub const GRAMMAR: Grammar = Grammar {
    switches: "-d --debug --skip-trust -s --sandbox -y --yolo --acp --screen-reader --raw-output \
        --accept-raw-output-risk",
    valued: "-m --model",
    lists: "--policy --admin-policy --allowed-mcp-server-names --allowed-tools -e --extensions \
        --include-directories",
    one_shot: "-p --prompt",
    prompt: "-i --prompt-interactive",
    operands_are_its_prompt: true,
    has_clusters: true,
    ..Grammar::UNKNOWN
};
