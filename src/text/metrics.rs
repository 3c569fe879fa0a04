//! Prometheus's text format.

#[derive(Default)]
pub struct Metrics(String);

impl Metrics {
    /// One metric with its samples, each a list of labels and a value. A name ending in `_total` is a counter.
    pub fn family<'a>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (Vec<(&'a str, &'a str)>, f64)>,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.0 += &format!("# HELP watchchain_{name} {help}\n# TYPE watchchain_{name} {kind}\n");
        for (labels, value) in samples {
            let label = |(key, value): &(&str, &str)| {
                format!("{key}=\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
            };
            let labels = if labels.is_empty() {
                String::new()
            } else {
                format!("{{{}}}", labels.iter().map(label).collect::<Vec<_>>().join(","))
            };
            self.0 += &format!("watchchain_{name}{labels} {value}\n");
        }
    }

    pub fn single(&mut self, name: &str, help: &str, value: f64) {
        self.family(name, help, [(Vec::new(), value)]);
    }

    pub fn finish(self) -> String {
        self.0
    }
}
