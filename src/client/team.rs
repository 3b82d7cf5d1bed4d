//! What the dashboard can ask about users, tokens and other organisations.

use serde::{Deserialize, Serialize};

use super::{Client, Reply};
use crate::domain::access::{Grant, Member, Token};
use crate::domain::brief::Brief;
use crate::domain::document::Document;
use crate::domain::error::Result;
use crate::service::GO_ON;
use crate::service::access::{NewMember, NewToken};

const MOST_FOUND: usize = 500;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum TeamRequest {
    OwnGrant,
    Members,
    SaveMember { member: NewMember, exists: bool },
    RemoveMember(String),
    Tokens,
    AddToken(NewToken),
    RemoveToken(String),
    SearchEverywhere(String),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum TeamReply {
    /// None may do anything.
    Grant(Option<Grant>),
    Members(Vec<Member>),
    Tokens(Vec<Token>),
    /// A token that was made, and is shown this once.
    Secret {
        label: String,
        secret: String,
    },
    /// The latest matches, each with its organisation.
    Found(Vec<(String, Brief)>),
}

impl Client {
    pub(super) async fn answer_about_team(&self, request: TeamRequest) -> Result<Reply> {
        Ok(match request {
            TeamRequest::OwnGrant => Reply::Team(TeamReply::Grant(self.own_grant().await?)),
            TeamRequest::Members => Reply::Team(TeamReply::Members(self.members().await?)),
            TeamRequest::Tokens => Reply::Team(TeamReply::Tokens(self.tokens().await?)),
            TeamRequest::SaveMember { member, exists } => {
                let Member { email, role, .. } = self.save_member(&member, exists).await?;
                Reply::Done(format!("{email} has the role {role}"))
            }
            TeamRequest::RemoveMember(email) => self
                .remove_member(&email)
                .await
                .map(|()| Reply::Done(format!("Removed {email}")))?,
            TeamRequest::AddToken(new) => {
                let (token, secret) = self.add_token(&new).await?;
                Reply::Team(TeamReply::Secret { label: token.label, secret })
            }
            TeamRequest::RemoveToken(label) => {
                self.remove_token(&label).await.map(|()| Reply::Done(format!("Revoked {label}")))?
            }
            TeamRequest::SearchEverywhere(query) => {
                let mut found = Vec::new();
                let mut keep = |document: &Document<'_>| {
                    found.extend(
                        document.stored.map(|(org, _)| (org.to_owned(), Brief::of(document))),
                    );
                    GO_ON
                };
                self.search(&query, true, MOST_FOUND, &mut keep).await?;
                Reply::Team(TeamReply::Found(found))
            }
        })
    }
}
