//! Chains of links with flows over them, and the rates that the definitions give. It shares no code with the product.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde::Deserialize;
use std::collections::BTreeMap;
use std::fmt::Write;

const UNLIMITED: f64 = 1e4;

/// Rates are in Mbit/s.
#[derive(Clone, Debug, Deserialize)]
pub struct Chain {
    pub links: Vec<Link>,
    pub flows: Vec<Flow>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Link {
    name: String,
    rate: f64,
    guarantees: BTreeMap<String, f64>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Flow {
    pub name: String,
    route: Vec<String>,
    class: String,
    load: Option<f64>,
}

/// The largest cap under which `total` stays within `budget`.
fn largest_cap(budget: f64, total: impl Fn(f64) -> f64) -> f64 {
    let halve = |(low, high): (f64, f64), _| {
        let middle = f64::midpoint(low, high);
        if total(middle) <= budget { (middle, high) } else { (low, middle) }
    };
    (0..36).fold((0.0, UNLIMITED), halve).0
}

impl Link {
    fn class_of<'a>(&self, flow: &'a Flow) -> &'a str {
        if self.guarantees.contains_key(&flow.class) { &flow.class } else { "default" }
    }

    fn guarantee(&self, class: &str) -> f64 {
        self.guarantees
            .get(class)
            .copied()
            .unwrap_or(self.rate - self.guarantees.values().sum::<f64>())
    }

    /// From what each class's flows could use.
    fn shares<'a>(&self, demands: &BTreeMap<&'a str, Vec<f64>>) -> BTreeMap<&'a str, f64> {
        let totals: Vec<(f64, f64)> = demands
            .iter()
            .map(|(class, flows)| (self.guarantee(class), flows.iter().sum()))
            .collect();
        let taken =
            |surplus| totals.iter().map(|(guarantee, total)| total.min(guarantee + surplus)).sum();
        let surplus = largest_cap(self.rate, taken);
        let share = |class, flows: &[f64]| {
            largest_cap(self.guarantee(class) + surplus, |share| {
                flows.iter().map(|flow| flow.min(share)).sum()
            })
        };
        demands.iter().map(|(&class, flows)| (class, share(class, flows))).collect()
    }
}

impl Chain {
    pub fn random(seed: u64, has_classes: bool) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let link = |number| {
            let rate = f64::from(random.random_range(15..=60));
            let mut guarantees = BTreeMap::new();
            for class in ["voice", "video", "files"] {
                if has_classes && random.random_bool(0.6) {
                    guarantees.insert(
                        class.into(),
                        rate * f64::from(random.random_range(10..=28)) / 100.0,
                    );
                }
            }
            Link { name: format!("L{number}"), rate, guarantees }
        };
        let links: Vec<_> = (0..2 + seed % 4).map(link).collect();
        let flow = |number| {
            let first = random.random_range(0..links.len());
            let route = links[first..=random.random_range(first..links.len())]
                .iter()
                .map(|link| link.name.clone());
            Flow {
                name: format!("S{number}"),
                route: route.collect(),
                class: ["default", "voice", "video", "files"]
                    .choose(&mut random)
                    .unwrap()
                    .to_string(),
                load: random.random_bool(0.6).then(|| f64::from(random.random_range(3..=30))),
            }
        };
        Self { flows: (0..4 + seed % 5).map(flow).collect(), links }
    }

    /// None if there is more than one, as when two links leave the same flows exactly the same rate.
    pub fn allocation(&self) -> Option<Vec<f64>> {
        let [from_above, from_below] = [UNLIMITED, 0.0].map(|start| self.fixed_point(start));
        let agree =
            from_above.iter().zip(from_below).all(|(one, other)| (one - other).abs() < 0.01);
        agree.then_some(from_above)
    }

    /// Each link in turn moves its shares half way to what the other links leave it, until none moves.
    fn fixed_point(&self, start: f64) -> Vec<f64> {
        let start = |flow: &Flow| {
            let cap = |link: &Link| if flow.route.contains(&link.name) { start } else { UNLIMITED };
            self.links.iter().map(cap).collect()
        };
        let mut caps: Vec<Vec<f64>> = self.flows.iter().map(start).collect();
        let usable = |flow: &Flow, caps: &[f64], but| {
            let others = caps.iter().enumerate().filter(|&(link, _)| Some(link) != but);
            others.fold(flow.load.unwrap_or(UNLIMITED), |least, (_, &cap)| least.min(cap))
        };
        for _ in 0..1_000 {
            let mut moved = 0f64;
            for (index, link) in self.links.iter().enumerate() {
                let mut demands = BTreeMap::<_, Vec<_>>::new();
                for (flow, caps) in
                    self.flows.iter().zip(&caps).filter(|(flow, _)| flow.route.contains(&link.name))
                {
                    demands.entry(link.class_of(flow)).or_default().push(usable(
                        flow,
                        caps,
                        Some(index),
                    ));
                }
                let shares = link.shares(&demands);
                for (flow, caps) in self
                    .flows
                    .iter()
                    .zip(&mut caps)
                    .filter(|(flow, _)| flow.route.contains(&link.name))
                {
                    let step = (shares[link.class_of(flow)].min(link.rate)
                        - caps[index].min(link.rate))
                        / 2.0;
                    caps[index] = caps[index].min(link.rate) + step;
                    moved = moved.max(step.abs());
                }
            }
            if moved < 1e-5 {
                return self
                    .flows
                    .iter()
                    .zip(&caps)
                    .map(|(flow, caps)| usable(flow, caps, None))
                    .collect();
            }
        }
        panic!("no fixed point in {self:?}");
    }

    /// The `links` and `flows` of a network file. Each link also gets `link_keys`.
    pub fn yaml(&self, control: &str, link_keys: &str) -> String {
        let mut text = "links:\n".to_string();
        for (index, Link { name, rate, guarantees }) in self.links.iter().enumerate() {
            let guarantees: String = guarantees
                .iter()
                .map(|(class, rate)| format!("{class}: {rate:.3} Mbit/s, "))
                .collect();
            let ends = format!("from: G{index}, to: G{}", index + 1);
            writeln!(text, "  - {{name: {name}, {ends}, rate: {rate} Mbit/s, guarantees: {{{guarantees}}}, {link_keys}}}").unwrap();
        }
        text += "flows:\n";
        for Flow { name, route, class, load } in &self.flows {
            let class =
                if control == "shares" { format!("class: {class}, ") } else { String::new() };
            let load = load.map(|load| format!("load: {load} Mbit/s")).unwrap_or_default();
            writeln!(
                text,
                "  - {{name: {name}, route: {route:?}, control: {control}, {class}{load}}}"
            )
            .unwrap();
        }
        text
    }
}
