//! `search` and `stats`.

use std::collections::BTreeSet;
use std::io::IsTerminal;
use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;

use super::args::{SearchArgs, StatsArgs, or_all};
use super::output::{EntryList, note, print, print_aligned};
use super::{Context, Ending, progress};
use crate::domain::document::Document;
use crate::domain::error::{Error, Result};
use crate::domain::json::{self, Json};
use crate::domain::query::{Field, Query, SavedQueries};
use crate::domain::tally::{Counts, Tally};
use crate::domain::text::{count_of_entries, counted, thousands};
use crate::service::files::Sources;
use crate::service::{GO_ON, ImportProgress, Pulse, Service, go_on_if};

const ROWS_PER_CHART: usize = 15;

async fn services(context: &Context) -> Result<Vec<Service>> {
    let service = context.service().await?;
    if context.all_orgs { service.in_every_org().await } else { Ok(vec![service]) }
}

pub async fn search(context: &Context, args: SearchArgs) -> Result<Ending> {
    let (text, limit) = (args.query.text(), or_all(args.limit));
    let mut list = EntryList::new(context.json, context.all_orgs);
    if !args.file.is_empty() {
        return search_files(context, &args, limit, list);
    }
    let services = services(context).await?;
    if args.count {
        let mut count = 0;
        for service in &services {
            count += service.count(service.parse(&text).await?).await?;
        }
        return print_count(context, count).map(|()| Ending::Done);
    }
    let mut print_match =
        |document: &Document<'_>| list.push(document).and_then(|()| go_on_if(list.printed < limit));
    match &services[..] {
        [service] if args.follow => return follow(service, &text, limit, list).await,
        _ if args.follow => {
            return Err(Error::input("--follow follows one organisation; choose it with --org"));
        }
        [service] => drop(service.search(service.parse(&text).await?, &mut print_match).await?),
        several => Service::search_across(several, &text, &mut print_match).await?,
    }
    finish(context, list, limit).map(|()| Ending::Done)
}

fn print_count(context: &Context, count: u64) -> Result<()> {
    if context.json { print(format_args!("{{\"count\":{count}}}")) } else { print(count) }
}

fn finish(context: &Context, mut list: EntryList, limit: usize) -> Result<()> {
    list.flush()?;
    match list.printed {
        _ if context.json || !std::io::stdout().is_terminal() => {}
        0 => note("No entry matches."),
        printed if printed == limit => {
            note(format_args!("These are the newest {printed}; --limit 0 lists all."))
        }
        _ => {}
    }
    Ok(())
}

fn search_files(
    context: &Context,
    args: &SearchArgs,
    limit: usize,
    mut list: EntryList,
) -> Result<Ending> {
    let query = Query::parse(&args.query.text(), &SavedQueries::new(), Utc::now())?;
    let (sources, read) = (Sources::find(&args.file)?, Arc::new(ImportProgress::default()));
    let bar = progress::of_reading("Searching", sources.total_bytes, &read);
    let keep = if args.count { 0 } else { limit };
    let found = sources.search(
        &query,
        &args.read.options(),
        keep,
        &read,
        &mut progress::complain_above(&bar),
    );
    bar.finish_and_clear();
    if args.count {
        print_count(context, found.count)?;
    } else {
        for entry in &found.newest {
            list.push(&Document::unstored(json::parse_stored(entry).map_err(Error::unavailable)?))?;
        }
        finish(context, list, limit)?;
    }
    Ok(if read.summary().rejected == 0 { Ending::Done } else { Ending::BadInput })
}

async fn follow(
    service: &Service,
    text: &str,
    limit: usize,
    mut list: EntryList,
) -> Result<Ending> {
    let query = service.parse(text).await?;
    let mut latest = Vec::new();
    let mut keep = |document: &Document<'_>| {
        latest.extend(document.row().map(|row| row.to_stored()));
        go_on_if(latest.len() < limit)
    };
    let mut seen = service.search(query.clone(), &mut keep).await?;
    for entry in latest.into_iter().rev() {
        list.push(&Document::of_row(service.org(), entry.row()))?;
    }
    let (pulses, mut pulse) = tokio::sync::watch::channel(Pulse::Head(seen));
    let watching = service.clone();
    tokio::spawn(async move {
        watching
            .watch(move |pulse| {
                if !matches!(pulse, Pulse::Changed(_)) {
                    pulses.send_replace(pulse);
                }
            })
            .await
    });
    // What was printed of a batch that an outage cut short.
    let mut printed = BTreeSet::new();
    let mut was_offline = false;
    loop {
        list.flush()?;
        pulse.changed().await.map_err(Error::unavailable)?;
        if let Pulse::Offline(reason) = &*pulse.borrow_and_update() {
            if !std::mem::replace(&mut was_offline, true) {
                note(format_args!("auditty: {reason}; waiting for it"));
            }
            continue;
        }
        was_offline = false;
        let mut print_new = |document: &Document<'_>| {
            if printed.insert(document.seq()) {
                list.push(document)?;
            }
            GO_ON
        };
        match service.search_new(query.clone(), seen, &mut print_new).await {
            Ok(head) => (seen, printed) = (head, BTreeSet::new()),
            Err(Error::Unavailable(_)) => {
                tokio::time::sleep(Duration::from_secs(1)).await;
                pulse.mark_changed();
            }
            Err(error) => return Err(error),
        }
    }
}

pub async fn stats(context: &Context, args: StatsArgs) -> Result<Ending> {
    let standard = ["action", "resource", "actor"];
    let extra = args.by.as_deref().filter(|name| !standard.contains(name));
    let field = extra
        .map(Field::named)
        .transpose()
        .map_err(|mistake| Error::input(format!("--by: {mistake}")))?;
    let (mut tally, mut by_field) = (Tally::default(), Counts::default());
    let bar = progress::of_entries("Counting", false);
    for service in services(context).await? {
        let mut count = |document: &Document<'_>| {
            tally.add(document);
            field
                .iter()
                .flat_map(|field| field.values(document))
                .for_each(|value| by_field.add(&value, 1));
            if tally.total % 4096 == 0 {
                bar.set_position(tally.total);
            }
            GO_ON
        };
        service.search(service.parse(&args.query.text()).await?, &mut count).await?;
    }
    bar.finish_and_clear();
    let mut charts: Vec<_> =
        standard.into_iter().zip([&tally.by_action, &tally.by_resource, &tally.by_actor]).collect();
    charts.extend(extra.map(|name| (name, &by_field)));
    if context.json {
        print_stats_json(&tally, &charts)
    } else {
        print_charts(&tally, &charts, args.by.as_deref())
    }
    .map(|()| Ending::Done)
}

fn print_stats_json(tally: &Tally, charts: &[(&str, &Counts)]) -> Result<()> {
    let mut members = vec![
        ("total".into(), Json::number(tally.total)),
        ("unique_actors".into(), Json::number(tally.actor_ids.distinct())),
    ];
    for (name, counts) in charts {
        let counts = Json::object(
            counts.ranked().into_iter().map(|(value, count)| (value, Json::number(count))),
        );
        members.push((format!("by_{name}").into(), counts));
    }
    print(Json::Object(members))
}

/// With `only`, that one chart, whole.
fn print_charts(tally: &Tally, charts: &[(&str, &Counts)], only: Option<&str>) -> Result<()> {
    print(format_args!(
        "{} by {}",
        count_of_entries(tally.total),
        counted(tally.actor_ids.distinct(), "actor", "actors")
    ))?;
    for (name, counts) in charts
        .iter()
        .filter(|(name, counts)| only.is_none_or(|only| only == *name) && counts.distinct() > 0)
    {
        let ranked = counts.ranked();
        let shown =
            &ranked[..if only.is_some() { ranked.len() } else { ranked.len().min(ROWS_PER_CHART) }];
        let digits = thousands(ranked[0].1).len();
        print(format_args!("\nby {}", if *name == "resource" { "resource type" } else { name }))?;
        print_aligned(
            shown.iter().map(|(value, count)| {
                [format!("  {:>digits$}", thousands(*count)), (*value).into()]
            }),
        )?;
        if shown.len() < ranked.len() {
            print(format_args!(
                "  and {} more; --by {name} lists all",
                thousands((ranked.len() - shown.len()) as u64)
            ))?;
        }
    }
    Ok(())
}
