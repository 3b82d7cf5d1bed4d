//! `user` and `token`.

use clap::Subcommand;
use serde_json::json;

use super::args::{Confirmation, commas};
use super::output::{clock, done, print, print_json, print_list};
use super::{Context, Ending};
use crate::client::views;
use crate::domain::access::{Member, Role, Token};
use crate::domain::error::Result;
use crate::service::access::{NewMember, NewToken};

const ROLES_HELP: &str = "Roles:
  viewer     audit_logs.view, monitoring.view
  auditor    a viewer's, audit_logs.export, session_recordings.view
  responder  an auditor's, monitoring.manage, audit_logs.write, session_recordings.write
  admin      all: a responder's, audit_logs.purge, org.manage";

#[derive(Subcommand)]
pub enum UserCommand {
    /// Make someone a member of the organisation
    #[command(after_help = ROLES_HELP)]
    Add(MemberArgs),
    /// Change a member's role or hosts; their tokens follow at once
    #[command(after_help = ROLES_HELP)]
    Edit(MemberArgs),
    /// List the members
    List,
    /// Remove a member, and revoke their tokens
    Remove {
        email: String,
        #[command(flatten)]
        confirmation: Confirmation,
    },
}

#[derive(clap::Args)]
pub struct MemberArgs {
    email: String,
    /// What they may do
    #[arg(long, ignore_case = true)]
    role: Role,
    /// Only these hosts' sessions and recordings, with * for any text
    #[arg(long, value_name = "WEB-*")]
    hosts: Vec<String>,
}

#[derive(Subcommand)]
pub enum TokenCommand {
    /// Make a token, which is shown this once
    #[command(after_help = format!("{ROLES_HELP}\n\nExamples:\n  auditty token add shipper --permissions audit_logs.write\n  auditty token add laptop --user ops@example.com --expires 90d"))]
    Add {
        label: String,
        /// Whose it is; it can never do more than they can
        #[arg(long, value_name = "EMAIL")]
        user: Option<String>,
        /// What it may do [default: all that its user, or else you, may]
        #[arg(long, value_name = "A,B")]
        permissions: Vec<String>,
        /// How long it lasts [default: until it is removed]
        #[arg(long, value_name = "DURATION")]
        expires: Option<String>,
    },
    /// List the tokens
    List,
    /// Revoke a token, on open connections too
    #[command(alias = "revoke")]
    Remove {
        /// Its label or its id
        label: String,
        #[command(flatten)]
        confirmation: Confirmation,
    },
}

pub async fn user(context: &Context, command: UserCommand) -> Result<Ending> {
    let (client, exists) = (context.client().await?, matches!(command, UserCommand::Edit(_)));
    match command {
        UserCommand::Add(MemberArgs { email, role, hosts })
        | UserCommand::Edit(MemberArgs { email, role, hosts }) => {
            let member = client
                .save_member(&NewMember { email, role, hosts: commas(hosts) }, exists)
                .await?;
            let advice = if exists {
                String::new()
            } else {
                format!("; `auditty token add LABEL --user {}` lets them in", member.email)
            };
            done(context, &member, &format!("{} has the role {role}{advice}.", member.email))
        }
        UserCommand::List => {
            let row = |member: &Member| {
                [member.email.clone(), member.role.to_string(), member.hosts.join(",")]
            };
            print_list(
                context,
                &client.members().await?,
                |member| json!(member),
                ["EMAIL", "ROLE", "HOSTS"],
                row,
                "No users yet: `auditty user add` adds one.",
            )
        }
        UserCommand::Remove { email, confirmation } => {
            confirmation.require(&format!("Remove {email}, and revoke their tokens?"))?;
            client.remove_member(&email).await?;
            done(context, &json!({"email": email, "removed": true}), &format!("Removed {email}."))
        }
    }
}

pub async fn token(context: &Context, command: TokenCommand) -> Result<Ending> {
    let client = context.client().await?;
    match command {
        TokenCommand::Add { label, user, permissions, expires } => {
            let made = client
                .add_token(&NewToken { label, user, permissions: commas(permissions), expires })
                .await?;
            if context.json {
                return print_json(&views::new_token(&made)).map(|()| Ending::Done);
            }
            // Alone on stdout, for $(auditty token add ...).
            super::output::note(format_args!(
                "Made {} ({}). It is not shown again:",
                made.0.label,
                made.0.describe_rights()
            ));
            print(made.1).map(|()| Ending::Done)
        }
        TokenCommand::List => {
            let row = |token: &Token| {
                [
                    token.label.clone(),
                    token.id.clone(),
                    token.user.clone().unwrap_or_default(),
                    token.expires_at.map(clock).unwrap_or_default(),
                    token.describe_rights(),
                ]
            };
            let header = ["LABEL", "ID", "USER", "EXPIRES (UTC)", "PERMISSIONS"];
            print_list(
                context,
                &client.tokens().await?,
                views::token,
                header,
                row,
                "No tokens yet: `auditty token add` makes one.",
            )
        }
        TokenCommand::Remove { label, confirmation } => {
            confirmation.require(&format!("Revoke the token {label}?"))?;
            client.remove_token(&label).await?;
            done(context, &json!({"label": label, "removed": true}), &format!("Revoked {label}."))
        }
    }
}
