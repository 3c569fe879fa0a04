//! Whether a text ends in one phrase, said over and over.

pub const FEWEST_PHRASES: usize = 12;

/// A stretch at the end of a text that is made of one phrase.
#[derive(Clone, Copy)]
pub struct Run {
    pub letters: usize,
    pub phrases: usize,
}

/// For each length of phrase that fits into the text `fewest` times.
pub fn runs(last_first: &[char], fewest: usize) -> impl Iterator<Item = Run> {
    (1..=last_first.len() / fewest).map(|length| {
        let repeated = last_first.iter().zip(&last_first[length..]).take_while(|(one, other)| one == other).count();
        Run { letters: length + repeated, phrases: 1 + repeated / length }
    })
}
