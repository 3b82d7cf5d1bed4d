//! A correlation, and what it found, in words.

use super::{Correlation, Source};
use crate::model::alerting::window::{Firing, MAX_COUNT, Measure, WindowTest};

impl Correlation {
    /// Such as `count >= 5 in 10m, per ip: QUERY`.
    pub fn describe(&self) -> String {
        let sources = self.inputs.iter().map(|input| match &input.source {
            Source::Query(query) => query.clone(),
            Source::Correlation(inner) => format!("[{}]", inner.describe()),
        });
        let per = match self.group_by() {
            [] => String::new(),
            names => format!(", per {}", names.join(",")),
        };
        let (test, sources) = match &self.test {
            WindowTest::Threshold { measure, bounds } => {
                let bound_texts =
                    (bounds.iter()).map(|bound| format!("{} {}", bound.comparison, bound.value));
                let bounds = bound_texts.collect::<Vec<_>>().join(" and ");
                let test = format!("{} {bounds}", self.measure_name(*measure));
                (test, sources.collect::<Vec<_>>().join("; "))
            }
            WindowTest::Sequence { counts } => {
                let steps = sources.zip(counts).map(|(source, count)| match count {
                    1 => source,
                    _ => format!("{count} of {source}"),
                });
                let steps = steps.collect::<Vec<_>>().join(", then ");
                ("sequence".into(), steps)
            }
        };
        format!("{test} in {}{per}: {sources}", self.window)
    }

    fn measure_name(&self, measure: Measure) -> String {
        let fields = self.measured_fields();
        match measure {
            Measure::Count => "count".into(),
            Measure::Distinct => format!("distinct {fields}"),
            Measure::Inputs => "queries matched".into(),
            Measure::Sum => format!("sum of {fields}"),
            Measure::Average => format!("average of {fields}"),
            Measure::Percentile(percent) => format!("p{percent} of {fields}"),
        }
    }

    fn measured_fields(&self) -> String {
        (self.inputs.first()).map_or_else(String::new, |input| input.fields.join(","))
    }

    /// What a firing found, in words.
    pub fn finding(&self, firing: &Firing) -> String {
        let window = self.window;
        let measured = (firing.measured * 1000.0).round() / 1000.0;
        let least = if firing.is_partial { "at least " } else { "" };
        match &self.test {
            WindowTest::Sequence { counts } => match counts[..] {
                [1, 1] => format!("one match, then the next step within {window}"),
                [count, 1] => {
                    format!("{count} or more matches, then the next step within {window}")
                }
                _ => format!("{} steps in order within {window}", counts.len()),
            },
            WindowTest::Threshold { measure, .. } => match measure {
                Measure::Count => format!("{least}{measured} matches within {window}"),
                Measure::Distinct => {
                    let fields = self.measured_fields();
                    format!("{least}{measured} different values of {fields} within {window}")
                }
                Measure::Inputs => {
                    let inputs = self.inputs.len();
                    format!("{measured} of {inputs} queries matched within {window}")
                }
                _ => {
                    let span = match firing.is_partial {
                        true => format!("over the latest {MAX_COUNT} matches"),
                        false => format!("within {window}"),
                    };
                    format!("the {} is {measured} {span}", self.measure_name(*measure))
                }
            },
        }
    }
}
