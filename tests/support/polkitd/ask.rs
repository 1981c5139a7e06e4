//! Questions to a running authority.

use std::collections::{BTreeSet, HashMap};
use std::fmt;

use nix::unistd::{Uid, User};
use serde::Serialize;
use zbus::DynamicType;
use zbus::Message;

use super::{Daemon, INTERFACE, NAME, PATH, Session, Subject, agent};

const ALLOW_INTERACTION: u32 = 1;
const RETAINS: &str = "polkit.retains_authorization_after_challenge";

/// What `CheckAuthorization` returns.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    pub authorized: bool,
    pub challenge: bool,
    pub details: HashMap<String, String>,
}

/// A decision, as far as a client and an agent can see it. It displays as the last two columns of
/// `matrix --format tsv`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Answer {
    /// A result word, or `error`. The bus tells the two kinds of challenge apart only by who is
    /// offered, so the only administrator reads as `auth_self`.
    pub result: String,
    /// Who may authenticate: sorted names, joined by commas. For `error`, the message.
    pub who: String,
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\t{}", self.result, self.who)
    }
}

impl Daemon {
    /// Calls a method of the Authority interface as root.
    pub fn call<B>(&self, method: &str, arguments: &B) -> zbus::Result<Message>
    where
        B: Serialize + DynamicType,
    {
        let bus = self.bus();
        zbus::block_on(bus.call_method(Some(NAME), PATH, Some(INTERFACE), method, arguments))
    }

    /// One `CheckAuthorization` call, as root.
    pub fn check(
        &self,
        subject: &Subject,
        action: &str,
        details: &[(&str, &str)],
        flags: u32,
    ) -> zbus::Result<Reply> {
        let details: HashMap<_, _> = details.iter().copied().collect();
        let message = self.call("CheckAuthorization", &(subject, action, details, flags, ""))?;
        let ((authorized, challenge, details),) = message.body().deserialize()?;
        Ok(Reply {
            authorized,
            challenge,
            details,
        })
    }

    /// The ids of the registered actions, sorted.
    pub fn actions(&self) -> Vec<String> {
        type S = String;
        type Description = (S, S, S, S, S, S, u32, u32, u32, HashMap<S, S>);
        let message = self.call("EnumerateActions", &"").unwrap();
        let actions: Vec<Description> = message.body().deserialize().unwrap();
        let mut ids: Vec<_> = actions.into_iter().map(|action| action.0).collect();
        ids.sort();
        ids
    }

    pub fn ask(&self, action: &str, user: &str, session: Session) -> Answer {
        self.ask_with(action, user, session, &[])
    }

    /// The result words for a remote, an inactive and an active login, as `ANY:INACTIVE:ACTIVE`.
    pub fn triple(&self, action: &str, user: &str) -> String {
        [Session::Remote, Session::Inactive, Session::Active]
            .map(|session| self.ask(action, user, session).result)
            .join(":")
    }

    /// Asks with details. The rules run once, and for an administrator's challenge the admin rules.
    pub fn ask_with(
        &self,
        action: &str,
        user: &str,
        session: Session,
        details: &[(&str, &str)],
    ) -> Answer {
        let subject = self.attended_subject(user, session);
        let reply = self.check(&subject, action, details, ALLOW_INTERACTION);
        let (result, who) = match (reply, self.agent.take_offered()) {
            (Err(zbus::Error::MethodError(_, message, _)), _) => {
                ("error".to_owned(), message.unwrap_or_default())
            }
            (Err(error), _) => panic!("no answer about {action}: {error}"),
            (Ok(reply), None) => {
                assert!(!reply.challenge, "the agent was not asked about {action}");
                let word = if reply.authorized { "yes" } else { "no" };
                (word.to_owned(), String::new())
            }
            (Ok(reply), Some(uids)) => {
                assert!(!reply.authorized, "a dismissed dialog authorized {action}");
                let who = names(&uids);
                let kind = if who == user { "self" } else { "admin" };
                let kept = reply.details.contains_key(RETAINS);
                let suffix = if kept { "_keep" } else { "" };
                (format!("auth_{kind}{suffix}"), who)
            }
        };
        Answer { result, who }
    }

    /// A process of `user` in such a login, for which our agent is registered.
    fn attended_subject(&self, user: &str, session: Session) -> Subject {
        let mut logins = self.asked.borrow_mut();
        let login = logins.entry((user.to_owned(), session)).or_insert_with(|| {
            let login = self.login(user, session);
            let arguments = (login.subject(), "C", agent::PATH);
            self.call("RegisterAuthenticationAgent", &arguments)
                .unwrap();
            login
        });
        login.make_current();
        login.subject()
    }
}

fn names(uids: &[u32]) -> String {
    let name = |uid: &u32| match User::from_uid(Uid::from_raw(*uid)) {
        Ok(Some(user)) => user.name,
        _ => uid.to_string(),
    };
    let names: BTreeSet<_> = uids.iter().map(name).collect();
    Vec::from_iter(names).join(",")
}
