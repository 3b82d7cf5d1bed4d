//! Building the log's tree, split at the size that a witness holds.
//!
//! It goes on from a tree that is known already, so it usually reads only the new entries. Such a
//! tree is only a hint: the result counts if its root is the checkpoint's.

use std::cmp::Reverse;

use super::failures;
use crate::features::{search, trust};
use crate::model::chain::{Hash, Seq};
use crate::model::document::Document;
use crate::model::error::Result;
use crate::model::proof::checkpoint::Checkpoint;
use crate::model::proof::merkle::Range;
use crate::model::proof::split::SplitTree;
use crate::model::proof::statement::{HOW, StatementKind};
use crate::model::verify::{RowColumns, WitnessFailure};
use crate::operation::{CONTINUE, Context};

/// The tree of `checkpoint`, split after `old_size` leaves, or why there is none.
pub async fn split_tree(
    context: &Context,
    hint: Option<&SplitTree>,
    old_size: u64,
    checkpoint: &Checkpoint,
) -> Result<Result<SplitTree, WitnessFailure>> {
    let purged = purged_tree(context).await?;
    let purged_size = purged.end();
    let verified = trust::load_trusted_state(context)?.map(|state| state.tree);
    let known_trees = hint
        .into_iter()
        .flat_map(|hint| [hint.whole_tree(), hint.old_tree().clone()])
        .chain(verified)
        .chain([purged]);
    let mut starts: Vec<SplitTree> = known_trees
        .filter_map(|tree| SplitTree::after(tree, old_size))
        .chain(hint.filter(|hint| hint.old_size() == old_size).cloned())
        .filter(|start| (purged_size..=checkpoint.size).contains(&start.size()))
        .collect();
    if starts.is_empty() && old_size < purged_size {
        return Ok(Err(failures::purged(&context.org.log, old_size)));
    }
    starts.sort_by_key(|start| Reverse(start.size()));
    starts.dedup();
    for mut tree in starts {
        extend(context, &mut tree, checkpoint.size).await?;
        if tree.whole_tree().root() == checkpoint.root {
            return Ok(Ok(tree));
        }
    }
    Ok(Err(failures::unprovable(checkpoint.size)))
}

/// Adds the stored entries up to `size`, with the leaves that a verification gives them.
async fn extend(context: &Context, tree: &mut SplitTree, size: u64) -> Result<()> {
    if tree.size() == size {
        return Ok(());
    }
    let first = Seq(tree.size() as i64).next();
    let mut add = |seq: Seq, _: &[u8], columns: RowColumns<'_>| {
        let index = seq.previous().0 as u64;
        if index >= tree.size() {
            tree.fill_to(index);
            tree.push(columns.hash.try_into().map_or(columns.line_hash, Hash));
        }
        Ok(())
    };
    let mut snapshot = context.store.snapshot(&context.org).await?;
    snapshot.walk(first, Seq(size as i64), &mut add).await?;
    snapshot.close().await?;
    tree.fill_to(size);
    Ok(())
}

/// The tree of the entries that are purged, as the latest purge states it.
async fn purged_tree(context: &Context) -> Result<Range> {
    let mut snapshot = context.store.snapshot(&context.org).await?;
    let first = snapshot.first_seq().await?;
    snapshot.close().await?;
    let mut largest = Range::default();
    if first <= Seq(1) {
        return Ok(largest);
    }
    let mut collect = |entry: &Document<'_>| {
        if let Some(signed) = trust::statement_of(context, entry)
            && let StatementKind::Purged(purge) = signed.statement.payload
            && purge.through < first
            && let Ok(size) = u64::try_from(purge.through.0)
            && size > largest.end()
            && let Some(tree) = Range::of_tree(size, &purge.range)
        {
            largest = tree;
        }
        CONTINUE
    };
    let purges = format!("via.how:{HOW} action:log.purged");
    let query = context.parse_query(&purges).await?;
    search::visit_matches(context, query, &mut collect).await?;
    Ok(largest)
}
