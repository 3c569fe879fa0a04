//! OpenCode's command line.

use crate::agents::grammar::Grammar;

pub const GRAMMAR: Grammar = Grammar {
    switches: "-c --continue --fork --print-logs --pure --mdns --auto --mini --no-replay",
    valued: "-m --model --agent",
    lists: "--cors",
    subcommands: "run attach serve web acp",
    one_shot: "run",
    prompt: "--prompt",
    has_clusters: true,
    ..Grammar::UNKNOWN
};
