//! How long a case of 1,000 items takes to open, beside a search that lists as many entries.

use super::{Bench, Result, middle, output, time_runs};

const ITEMS: u64 = 1000;
const ROUNDS: usize = 11;

/// The bench's log has at least `ITEMS` entries already. This adds the cases' steps to it.
pub fn measure(bench: &Bench) -> Result<()> {
    let entries = bench.head()?;
    let mut cases = Vec::new();
    for pins in [1, 20, 100, ITEMS] {
        let name = format!("in-{pins}-places-of-{entries}");
        output(&mut bench.auditty(&["case", "open", &name]))?;
        for pin in 0..pins {
            let first = 1 + pin * (entries / pins);
            let range = format!("{first}..{}", first + ITEMS / pins - 1);
            output(&mut bench.auditty(&["case", "pin", &name, &range, "--note", "look here"]))?;
        }
        cases.push(name);
    }
    output(&mut bench.auditty(&["db", "compact"]))?;

    let median = |arguments: &[&str]| -> Result<f64> {
        Ok(middle(time_runs(&mut bench.auditty(arguments), ROUNDS)?.0))
    };
    let start_up = median(&["search", "seq:0", "--count"])?;
    println!(
        "\nA case of {ITEMS} entries; medians of {ROUNDS} rounds, less {start_up:.0} ms of start-up."
    );
    let listing = median(&["search", "--json", "--limit", &ITEMS.to_string()])?;
    println!(
        "{:>5.0} ms  a search for the newest {ITEMS}",
        listing - start_up
    );
    for name in cases {
        let show = ["case", "show", &name, "--json"];
        let shown: serde_json::Value = serde_json::from_str(&output(&mut bench.auditty(&show))?)?;
        let is_found = |item: &&serde_json::Value| item["gone"] == false;
        let items = shown["items"].as_array().into_iter().flatten();
        if items.filter(is_found).count() as u64 != ITEMS {
            return Err(format!("the case {name} does not show {ITEMS} entries").into());
        }
        println!("{:>5.0} ms  case show {name}", median(&show)? - start_up);
    }
    Ok(())
}
