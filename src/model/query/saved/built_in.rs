//! Puts the built-in queries together from their rules for each source, in `assets/queries.toml`.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use serde::Deserialize;

/// Each query's name and text.
pub static BUILT_IN: LazyLock<Vec<(String, String)>> = LazyLock::new(|| {
    let queries: BTreeMap<String, Rules> =
        toml::from_str(include_str!("../../../../assets/queries.toml"))
            .expect("the built-in queries are valid TOML");
    queries
        .into_iter()
        .map(|(name, rules)| (name, rules.text()))
        .collect()
});

#[derive(Deserialize)]
struct Rules {
    require: Option<String>,
    any: Vec<String>,
    except: Vec<String>,
    #[serde(flatten)]
    by_source: BTreeMap<String, Vec<String>>,
}

impl Rules {
    fn text(&self) -> String {
        let of_source = |(source, filters): (&String, &Vec<String>)| {
            format!("source:{source} ({})", filters.join(" OR "))
        };
        let alternatives: Vec<String> = self
            .any
            .iter()
            .cloned()
            .chain(self.by_source.iter().map(of_source))
            .collect();
        let mut terms: Vec<String> = self.require.iter().cloned().collect();
        terms.push(format!("({})", alternatives.join(" OR ")));
        terms.push(format!("-({})", self.except.join(" OR ")));
        terms.join(" ")
    }
}
