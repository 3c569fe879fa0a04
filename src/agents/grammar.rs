//! An agent's command line, taken apart by its program's own grammar. Pure.

/// Each list holds names with spaces between them. An option that is in none takes the next word unless that looks like
/// an option. So the value of one that we have never heard of is not taken for a prompt.
#[derive(Debug)]
pub struct Grammar {
    /// Options with no value.
    pub switches: &'static str,
    /// Options that take the next word, whatever it is.
    pub valued: &'static str,
    /// Options that take every word up to the next option.
    pub lists: &'static str,
    pub subcommands: &'static str,
    /// Options and subcommands with which it does one task and exits.
    pub one_shot: &'static str,
    /// Options that belong to its first prompt.
    pub prompt: &'static str,
    /// Options that say what it may do without asking.
    pub mode: &'static str,
    /// Options that choose its model, if it reports that. `--model` is one.
    pub model: &'static str,
    /// Options that say where it works.
    pub folder: &'static str,
    pub operands_are_its_prompt: bool,
    /// `-pc` means `-p -c`, and `-mx` means `-m x`.
    pub has_clusters: bool,
    /// With this option, a subcommand that resumes takes no id.
    pub latest: &'static str,
}

impl Grammar {
    pub const UNKNOWN: Self = Self {
        switches: "",
        valued: "",
        lists: "",
        subcommands: "",
        one_shot: "",
        prompt: "",
        mode: "",
        model: "",
        folder: "",
        operands_are_its_prompt: false,
        has_clusters: false,
        latest: "",
    };
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Role {
    Option,
    /// An option that would take an operand after it for its value.
    OpenOption,
    Subcommand,
    Operand,
}

#[derive(Clone, Debug)]
struct Part {
    role: Role,
    /// As they were written.
    words: Vec<String>,
}

impl Part {
    fn name(&self) -> &str {
        if self.role == Role::Operand { "" } else { self.words[0].split('=').next().unwrap_or_default() }
    }

    fn value(&self) -> Option<&str> {
        self.words[0].split_once('=').map(|(_, value)| value).or(self.words.get(1).map(String::as_str))
    }
}

#[derive(Clone, Debug)]
pub struct Arguments {
    grammar: &'static Grammar,
    program: String,
    parts: Vec<Part>,
}

pub fn is_in(list: &str, name: &str) -> bool {
    list.split_whitespace().any(|known| known == name)
}

/// A prompt may begin with a dash too, as a list does.
fn is_an_option(word: &str) -> bool {
    word.len() > 1
        && word.starts_with('-')
        && !word.split('=').next().is_some_and(|it| it.contains(char::is_whitespace))
}

/// The first option of a cluster, and the word that the rest of it amounts to.
fn split_cluster(grammar: &Grammar, word: &str) -> Option<(String, String)> {
    let (first, rest) = word.split_at_checked(2).filter(|_| grammar.has_clusters && !word.starts_with("--"))?;
    let rest = Some(rest).filter(|rest| !rest.is_empty() && !rest.starts_with('='))?;
    match first {
        _ if is_in(grammar.switches, first) => Some((first.to_owned(), format!("-{rest}"))),
        _ => is_in(grammar.valued, first).then(|| (first.to_owned(), rest.to_owned())),
    }
}

impl Arguments {
    /// `resuming` is a profile's `resume_arguments`, which may name words that the grammar lacks.
    pub fn parse(words: &[String], grammar: &'static Grammar, resuming: &[String]) -> Self {
        let resumes = |word: &str| resuming.iter().any(|argument| argument.trim_end() == word);
        let is_a_subcommand =
            |word: &str| !word.starts_with('-') && (is_in(grammar.subcommands, word) || resumes(word));
        let mut rest: Vec<String> = words.iter().skip(1).rev().cloned().collect();
        let mut parts: Vec<Part> = Vec::new();
        while let Some(mut word) = rest.pop() {
            if let Some((first, others)) = split_cluster(grammar, &word) {
                word = first;
                rest.push(others);
            }
            let has_a_prompt = grammar.operands_are_its_prompt && parts.iter().any(|part| part.role == Role::Operand);
            let is_a_value = |next: &mut String| !is_an_option(next) && !is_a_subcommand(next);
            let is_complete = word.contains('=') || is_in(grammar.switches, &word) || resuming.contains(&word);
            let (role, values): (Role, Vec<String>) = match word.as_str() {
                "--" => {
                    parts.push(Part { role: Role::Option, words: vec![word] });
                    parts.extend(rest.drain(..).rev().map(|word| Part { role: Role::Operand, words: vec![word] }));
                    break;
                }
                name if is_a_subcommand(name) && !has_a_prompt => (Role::Subcommand, Vec::new()),
                name if !is_an_option(name) => (Role::Operand, Vec::new()),
                _ if is_complete => (Role::Option, Vec::new()),
                name if is_in(grammar.valued, name) => (Role::Option, rest.pop().into_iter().collect()),
                name if is_in(grammar.lists, name) => {
                    (Role::OpenOption, std::iter::from_fn(|| rest.pop_if(is_a_value)).collect())
                }
                _ => rest.pop_if(is_a_value).map_or((Role::OpenOption, Vec::new()), |it| (Role::Option, vec![it])),
            };
            parts.push(Part { role, words: [vec![word], values].concat() });
        }
        let mut arguments = Self { grammar, program: words.first().cloned().unwrap_or_default(), parts };
        arguments.join_the_id_to_its_subcommand(resuming);
        arguments
    }

    fn join_the_id_to_its_subcommand(&mut self, resuming: &[String]) {
        let takes_one = |part: &Part| part.role == Role::Subcommand && resuming.contains(&format!("{} ", part.name()));
        let Some(at) = self.parts.iter().position(takes_one).filter(|_| !self.has(self.grammar.latest)) else { return };
        if let Some(offset) = self.parts[at..].iter().position(|part| part.role == Role::Operand) {
            let id = self.parts.remove(at + offset).words;
            self.parts[at].words.extend(id);
        }
    }

    pub fn has(&self, names: &str) -> bool {
        self.parts.iter().any(|part| is_in(names, part.name()))
    }

    pub fn subcommand(&self) -> Option<&str> {
        self.parts.iter().find(|part| part.role == Role::Subcommand).map(Part::name)
    }

    /// The words of those options and subcommands, with their values.
    pub fn written(&self, names: &str) -> Vec<String> {
        self.parts.iter().filter(|part| is_in(names, part.name())).flat_map(|part| part.words.clone()).collect()
    }

    pub fn values(&self, names: &str) -> Vec<&str> {
        self.parts.iter().filter(|part| is_in(names, part.name())).filter_map(Part::value).collect()
    }

    /// Puts `words` where the first of those stood, or else first, and takes out the rest.
    pub fn replace(&mut self, names: &str, words: &[&str]) {
        let at = self.parts.iter().position(|part| is_in(names, part.name())).unwrap_or(0);
        self.parts.retain(|part| !is_in(names, part.name()));
        if let Some(first) = words.first() {
            let role = if is_an_option(first) { Role::Option } else { Role::Subcommand };
            self.parts.insert(at, Part { role, words: words.iter().map(|&word| word.to_owned()).collect() });
        }
    }

    pub fn grammar(&self) -> &'static Grammar {
        self.grammar
    }

    pub fn is_one_shot(&self) -> bool {
        self.has(self.grammar.one_shot)
    }

    /// Takes out its first prompt. A one-shot command is nothing without it, and keeps it.
    pub fn take_prompt(&mut self) -> Vec<String> {
        let (grammar, is_one_shot) = (self.grammar, self.is_one_shot());
        let is_its_prompt = |part: &mut Part| {
            let is_an_operand = part.role == Role::Operand || part.name() == "--";
            !is_one_shot && (is_in(grammar.prompt, part.name()) || (is_an_operand && grammar.operands_are_its_prompt))
        };
        self.parts.extract_if(.., is_its_prompt).flat_map(|part| part.words).collect()
    }

    pub fn words(mut self) -> Vec<String> {
        // What stood between an open option and an operand may have been taken out.
        let would_be_taken = |pair: &[Part]| pair[0].role == Role::OpenOption && pair[1].role == Role::Operand;
        while let Some(at) = self.parts.windows(2).position(would_be_taken) {
            self.parts.swap(at, at + 1);
        }
        [self.program].into_iter().chain(self.parts.into_iter().flat_map(|part| part.words)).collect()
    }
}
