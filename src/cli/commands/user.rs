//! `auditty user`: who is a member, and in what role.

use clap::{Args, Subcommand};
use serde_json::{Value, json};

use crate::cli::confirmation::Confirmation;
use crate::cli::flags::commas;
use crate::cli::output::{print, print_done, print_list};
use crate::cli::{CommandEnv, Exit};
use crate::client::views;
use crate::features::access::{ListUsers, NewMember, RemoveUser, SaveUser};
use crate::model::access::{Member, Revocation, Role};
use crate::model::error::Result;
use crate::model::text::visible;

pub const ROLES_HELP: &str = "Roles:
  viewer     audit_logs.view, monitoring.view, cases.view, reviews.view
  auditor    a viewer's, audit_logs.export, session_recordings.view, cases.write, reviews.sign
  responder  an auditor's, monitoring.manage, audit_logs.write, session_recordings.write
  admin      all: a responder's, audit_logs.purge, reviews.manage, org.manage";

#[derive(Subcommand)]
pub enum UserCommand {
    /// Make someone a member of the organisation
    #[command(after_help = ROLES_HELP)]
    Add(MemberArgs),
    /// Change a member's role or hosts; a demotion revokes the tokens that they made
    #[command(after_help = ROLES_HELP)]
    Edit(MemberArgs),
    /// List the members
    List,
    /// Remove a member, and revoke their tokens and those that they made
    Remove {
        email: String,
        #[command(flatten)]
        confirmation: Confirmation,
    },
}

#[derive(Args)]
pub struct MemberArgs {
    email: String,
    /// What they may do
    #[arg(long, ignore_case = true)]
    role: Role,
    /// Only these hosts' entries, alerts and recordings, with * for any text
    #[arg(long, value_name = "WEB-*")]
    hosts: Vec<String>,
}

pub async fn run(env: &CommandEnv, command: UserCommand) -> Result<Exit> {
    let client = env.client().await?;
    let exists = matches!(command, UserCommand::Edit(_));
    match command {
        UserCommand::Add(MemberArgs { email, role, hosts })
        | UserCommand::Edit(MemberArgs { email, role, hosts }) => {
            let (member, revocation) = client
                .run(SaveUser {
                    new: NewMember {
                        email,
                        role,
                        hosts: commas(hosts),
                    },
                    exists,
                })
                .await?;
            let words = format!("{} has the role {role}", member.email);
            if exists {
                return report(env, json!(member), &format!("{words}."), &revocation);
            }
            let advice = format!(
                "`auditty token add LABEL --user {}` lets them in",
                member.email
            );
            print_done(env, &member, &format!("{words}; {advice}."))
        }
        UserCommand::List => {
            let row = |member: &Member| {
                [
                    member.email.clone(),
                    member.role.to_string(),
                    member.hosts.join(","),
                ]
            };
            print_list(
                env,
                &client.run(ListUsers {}).await?,
                |member| json!(member),
                ["EMAIL", "ROLE", "HOSTS"],
                row,
                "No users yet: `auditty user add` adds one.",
            )
        }
        UserCommand::Remove {
            email,
            confirmation,
        } => {
            confirmation.require(&client.remove_member_question(&email).await?)?;
            let revocation = client
                .run(RemoveUser {
                    email: email.clone(),
                })
                .await?;
            let answer = json!({"email": email, "removed": true});
            report(env, answer, &format!("Removed {email}."), &revocation)
        }
    }
}

/// Says what was done, then which tokens went and what stays.
fn report(env: &CommandEnv, answer: Value, words: &str, revocation: &Revocation) -> Result<Exit> {
    let exit = print_done(env, &views::with_revocation(answer, revocation), words)?;
    if !env.json {
        revocation
            .lines()
            .iter()
            .try_for_each(|line| print(visible(line)))?;
    }
    Ok(exit)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_help_names_every_permission() {
        for permission in Role::Admin.permissions() {
            let name = permission.to_string();
            assert!(ROLES_HELP.contains(&name), "{name}");
        }
    }
}
