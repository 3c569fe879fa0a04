//! Sets of time, as sorted stretches that do not overlap.

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Stretches(Vec<(f64, f64)>);

impl FromIterator<(f64, f64)> for Stretches {
    fn from_iter<I: IntoIterator<Item = (f64, f64)>>(stretches: I) -> Self {
        let mut all: Vec<(f64, f64)> = stretches.into_iter().filter(|(from, to)| from < to).collect();
        all.sort_by(|one, other| one.0.total_cmp(&other.0));
        all.dedup_by(|next, kept| {
            let overlaps = next.0 <= kept.1;
            if overlaps {
                kept.1 = kept.1.max(next.1);
            }
            overlaps
        });
        Self(all)
    }
}

impl Stretches {
    pub fn iter(&self) -> impl Iterator<Item = (f64, f64)> {
        self.0.iter().copied()
    }

    pub fn seconds(&self) -> f64 {
        self.iter().fold(0.0, |sum, (from, to)| sum + to - from)
    }

    pub fn contains(&self, at: f64) -> bool {
        self.iter().any(|(from, to)| (from..to).contains(&at))
    }

    pub fn between(&self, start: f64, end: f64) -> Self {
        self.iter().map(|(from, to)| (from.max(start), to.min(end))).collect()
    }

    pub fn without(&self, other: &Self) -> Self {
        let gaps_begin = std::iter::once(f64::NEG_INFINITY).chain(other.iter().map(|(_, to)| to));
        let gaps_end = other.iter().map(|(from, _)| from).chain([f64::INFINITY]);
        gaps_begin.zip(gaps_end).flat_map(|(start, end)| self.between(start, end).0).collect()
    }
}
