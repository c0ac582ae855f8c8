//! One scrape.

pub struct Metrics {
    pub text: String,
}

impl Metrics {
    /// The sum of the series of `ratewire_NAME` that have all of `labels`. There must be one.
    #[track_caller]
    pub fn get(&self, name: &str, labels: &[(&str, &str)]) -> f64 {
        let Some(sum) = self.find(name, labels) else {
            panic!("no {name} with {labels:?} in:\n{}", self.text);
        };
        sum
    }

    pub fn find(&self, name: &str, labels: &[(&str, &str)]) -> Option<f64> {
        let value = |line: &str| {
            let (series, value) =
                line.strip_prefix("ratewire_")?.strip_prefix(name)?.rsplit_once(' ')?;
            let has = |(key, value): &(&str, &str)| {
                ['{', ',']
                    .iter()
                    .any(|before| series.contains(&format!("{before}{key}=\"{value}\"")))
            };
            let is_wanted =
                (series.is_empty() || series.starts_with('{')) && labels.iter().all(has);
            value.parse::<f64>().ok().filter(|_| is_wanted)
        };
        self.text.lines().filter_map(value).reduce(|sum, value| sum + value)
    }

    #[track_caller]
    pub fn port(&self, name: &str, port: &str) -> f64 {
        self.get(&format!("port_{name}"), &[("port", port)])
    }

    #[track_caller]
    pub fn connection(&self, name: &str, connection: &str) -> f64 {
        self.get(&format!("connection_{name}"), &[("connection", connection)])
    }

    /// Frames, over all ports.
    #[track_caller]
    pub fn drops(&self, reason: &str) -> f64 {
        self.get("drops_total", &[("reason", reason)])
    }
}
