//! pi's command line.

use crate::agents::grammar::Grammar;

pub const GRAMMAR: Grammar = Grammar {
    switches: "-p --print -c --continue -r --resume --no-session -nt --no-tools -nbt --no-builtin-tools -ne \
        --no-extensions --no-mcp -ns --no-skills -np --no-prompt-templates --no-themes -nc \
        --no-context-files --verbose -a --approve -na --no-approve --offline",
    valued: "--system-prompt --append-system-prompt -n --name",
    one_shot: "-p --print",
    model: "--provider --model",
    operands_are_its_prompt: true,
    ..Grammar::UNKNOWN
};
