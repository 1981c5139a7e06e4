//! What to write to change a decision.

use serde::Serialize;

use super::remedy::{self, Remedy};
use crate::authority::actions::Action;
use crate::authority::decision::Basis;
use crate::authority::{Authority, Decision};
use crate::error::Result;
use crate::model::{Authorization, Identity, IdentityKind, Subject};
use crate::profile::layers;

/// How to change a result.
#[derive(Clone, Debug, Serialize)]
pub struct Advice {
    pub text: String,
    /// The lines to write, if any can do it.
    pub lines: Vec<String>,
}

/// How to turn a `yes` into a `no` for this user and login, or anything else into a `yes`.
pub fn advise(
    authority: &Authority,
    action: &Action,
    subject: &Subject,
    decision: &Decision,
) -> Result<Advice> {
    let words = |text: String| {
        Ok(Advice {
            text,
            lines: Vec::new(),
        })
    };
    let allowed = decision.result() == Some(Authorization::Yes);
    let (wanted, verb) = if allowed {
        (Authorization::No, "refuse")
    } else {
        (Authorization::Yes, "allow")
    };
    let identity = Identity::new(IdentityKind::User, &subject.user);
    if let Basis::Root = decision.basis {
        return words("No line or rule is asked in this check.".to_owned());
    }
    if !authority.version().has_rules() {
        let key = format!(
            "Result{}",
            ["Any", "Inactive", "Active"]
                .get(subject.field() as usize)
                .unwrap_or(&"")
        );
        let lines = vec![
            "[Local change]".to_owned(),
            format!("Identity=unix-user:{}", subject.user),
            format!("Action={}", action.id),
            format!("{key}={wanted}"),
        ];
        return Ok(Advice {
            text: format!(
                "To {verb} this, write in /etc/polkit-1/localauthority/90-mandatory.d/local.pkla:"
            ),
            lines,
        });
    }
    let mut remedy = Remedy::default();
    if (decision.own == Authorization::Yes) == allowed && !remedy.is_obstructed(authority, decision)
    {
        remedy.limit(Some(&identity), &action.id, subject.field(), wanted);
    }
    if allowed {
        for (implying, decisions) in
            remedy::implying(authority, action, std::slice::from_ref(subject))?
        {
            if decisions.iter().all(|decision| {
                decision.own == Authorization::Yes && !remedy.is_obstructed(authority, decision)
            }) {
                remedy.limit(Some(&identity), &implying.id, subject.field(), wanted);
            }
        }
    }
    if let Some(rule) = remedy.obstacles.first() {
        return words(format!(
            "To {verb} this, change {rule}: it answers before any profile line is asked."
        ));
    }
    let local = layers::local_file(authority.root()).unwrap_or(layers::LOCAL.as_ref());
    let text = format!(
        "To {verb} this for {} in such a login, add to {} and run set_polkit_default_privs:",
        subject.user,
        local.display()
    );
    Ok(Advice {
        text,
        lines: remedy.statements().map(|line| line.to_string()).collect(),
    })
}
