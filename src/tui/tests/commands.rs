//! From a key to its operation and back: forms, confirmations and permissions.

use std::any::Any;

use super::fixtures::{answer, ordinary_log};
use super::harness::{Answer, Dashboard};
use crate::features::access::GetOwnGrant;
use crate::features::holds::{AddHold, Hold, ReleaseHold};
use crate::model::access::{Grant, Permission};
use crate::model::error::Error;

fn with_holds(operation: &dyn Any) -> Answer {
    if operation.is::<AddHold>() {
        answer::<Hold>(Err(Error::field("name", "that name is taken")))
    } else if operation.is::<ReleaseHold>() {
        answer(Ok(()))
    } else {
        ordinary_log(operation)
    }
}

fn as_viewer(operation: &dyn Any) -> Answer {
    if !operation.is::<GetOwnGrant>() {
        return ordinary_log(operation);
    }
    let grant = Grant {
        org: "default".into(),
        permissions: [Permission::View].into_iter().collect(),
        hosts: Vec::new(),
    };
    answer(Ok(Some(grant)))
}

#[test]
fn a_form_comes_back_with_its_text_and_the_error() {
    let mut dashboard = Dashboard::new(with_holds);
    dashboard.press("2 H enter").paste("case-8").press("enter");
    dashboard.shows("case-8");
    dashboard.shows("that name is taken");
}

#[test]
fn a_confirmed_job_runs_and_says_what_it_did() {
    let mut dashboard = Dashboard::new(with_holds);
    dashboard
        .press("2 H down enter")
        .shows("Release the hold case-7?");
    dashboard.press("y").shows("Released case-7");
}

#[test]
fn a_second_long_job_is_refused_while_the_first_runs() {
    let mut dashboard = Dashboard::new(ordinary_log);
    dashboard.press(":").paste("reindex").press("enter");
    dashboard.press("4 E").shows("Indexing is still under way");
}

#[test]
fn a_command_that_the_user_may_not_run_is_neither_offered_nor_opened() {
    let mut dashboard = Dashboard::new(as_viewer);
    let screen = dashboard.press("2 P").screen(80, 24);
    assert!(!screen.contains("Archive"), "{screen}");
    dashboard
        .press(":")
        .paste("add-hold")
        .shows("nothing to choose");
}
