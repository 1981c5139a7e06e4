//! The answer of `who-can` as text and as JSON.

use std::rc::Rc;

use serde::Serialize;
use serde_json::{Map, Value, json};

use super::action_names::{MOST_DESCRIBED, by_prefix, heading};
use crate::analysis::Witness;
use crate::analysis::who_can::{
    AdministratorGroup, Block, Grant, NotAssessed, Scope, SharedGrant, WhoCan,
};
use crate::cli::output::{BOLD, FAINT, PLAIN, RED, Table, YELLOW, paragraph, style_of};
use crate::error::Location;
use crate::model::{Authorization, Session};
use crate::text::{count, listing};

/// Accounts that JSON names for one condition, unless all are asked for.
const MOST_IN_JSON: usize = 100;

pub struct WhoCanView<'a> {
    pub answer: &'a WhoCan<'a>,
    pub scope: Scope,
    pub names_all_accounts: bool,
    pub is_verbose: bool,
    pub locale: &'a str,
}

/// It borrows, since a copy of all names for each of thousands of grants would be large.
#[derive(Serialize)]
pub struct WhoCanJson<'a> {
    grants: Vec<GrantJson<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    administrators: Option<Vec<Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    uid_0: Option<&'a [String]>,
    undetermined: Vec<Map<String, Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    not_assessed: Option<Vec<GrantJson<'a>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    not_assessed_undetermined: Option<Vec<Map<String, Value>>>,
    nobody: Vec<&'a str>,
}

#[derive(Serialize)]
struct GrantJson<'a> {
    action: &'a str,
    result: Authorization,
    condition: String,
    sessions: &'a [Session],
    source: &'a Option<Location>,
    implied_by: Option<&'a str>,
    admin_rule: &'a Option<Location>,
    accounts: Vec<&'a str>,
    account_count: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    why: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    needs_systemd: Option<u32>,
    witness: Witness,
}

impl<'a> WhoCanView<'a> {
    pub fn text(&self) -> String {
        let listed = self.answer.blocks(self.is_verbose);
        let mut blocks = Vec::from_iter(listed.iter().map(|it| self.block(0, it)));
        match self.scope {
            Scope::Root if blocks.is_empty() => {
                blocks.push(paragraph(0, PLAIN, self.answer.without_grants_of_root()));
            }
            Scope::Root => {}
            Scope::All | Scope::AllWithRoot => blocks.extend(self.without_grants()),
        }
        blocks.extend(
            self.answer
                .second_roots_in_words()
                .map(|it| paragraph(0, BOLD, &it)),
        );
        blocks.extend(self.administrators());
        blocks.extend(self.undetermined());
        blocks.extend(self.not_assessed());
        let is_counted = listed.iter().any(|it| it.actions.len() > MOST_DESCRIBED);
        blocks.extend(is_counted.then(|| paragraph(0, FAINT, "--verbose lists each action.")));
        blocks.join("\n")
    }

    fn block(&self, indent: usize, Block { actions, grants }: &Block) -> String {
        let actions = actions
            .iter()
            .map(|it| (&*it.id, it.description(self.locale)));
        let grants = grants.iter().map(|it| self.grant(indent + 2, it));
        heading(indent, &Vec::from_iter(actions)) + &String::from_iter(grants)
    }

    fn grant(&self, indent: usize, shared: &SharedGrant) -> String {
        let (grant @ Grant { condition, .. }, mut head) = (shared.gravest.1, Table::default());
        let (word, is_root) = (grant.result.as_str(), grant.rank().is_some());
        let words = if self.is_verbose {
            condition.to_string()
        } else {
            condition.brief()
        };
        let who = format!("for {words} ({})", condition.logins());
        head.row([
            (if is_root { RED } else { style_of(word) }, word),
            (PLAIN, &who),
        ]);
        let today = format!("today: {}", self.accounts(&grant.accounts));
        let how = Vec::from_iter(
            shared
                .source()
                .into_iter()
                .chain(shared.remarks())
                .chain([today]),
        );
        let remark = |style, text: &str| paragraph(indent + 2, style, text);
        let mut text = head.render(indent) + &remark(FAINT, &how.join("; "));
        text.extend(shared.why().map(|why| match is_root {
            true => remark(RED, &format!("root: {why}")),
            false => remark(FAINT, &why),
        }));
        if is_root && self.scope == Scope::Root && !grant.witness().details.is_empty() {
            text += &remark(FAINT, &format!("for example: {}", grant.witness()));
        }
        text
    }

    /// Lines with `ids`, of which many are counted by their prefixes.
    fn ids(&self, indent: usize, ids: &[&str]) -> String {
        match self.is_verbose {
            true => ids.iter().map(|id| paragraph(indent, FAINT, id)).collect(),
            false => by_prefix(indent, FAINT, ids),
        }
    }

    fn not_assessed(&self) -> Option<String> {
        let found = NotAssessed::of(self.answer)?;
        let mut text = paragraph(0, YELLOW.bold(), NotAssessed::TITLE);
        text.extend(found.own.iter().map(|it| self.block(2, it)));
        for (file, ids) in &found.of_packages {
            text += &paragraph(2, PLAIN, file);
            text += &self.ids(4, ids);
        }
        for (reason, ids) in &found.undetermined {
            text += &paragraph(2, PLAIN, &format!("there may be more: {reason}"));
            text += &self.ids(4, ids);
        }
        Some(text)
    }

    fn accounts(&self, names: &[Rc<str>]) -> String {
        match self.names_all_accounts && !names.is_empty() {
            true => names.join(", "),
            false => self.answer.accounts_in_words(names),
        }
    }

    /// The actions of which it is proved that they have no grant.
    fn nobody(&self) -> Vec<&'a str> {
        let actions = self.answer.actions.iter();
        let proved = actions.filter(|it| it.found.has_none() && it.not_assessed.has_none());
        proved.map(|it| it.action.id.as_str()).collect()
    }

    fn without_grants(&self) -> Option<String> {
        if self.answer.actions.is_empty() {
            return Some("No action is installed.\n".to_owned());
        }
        let ids = Some(self.nobody()).filter(|ids| !ids.is_empty())?;
        let title = format!(
            "Nobody without an administrator: {}",
            count(ids.len(), "action", "actions")
        );
        Some(paragraph(0, BOLD, &title) + &self.ids(2, &ids))
    }

    fn administrators(&self) -> Option<String> {
        let group = |group: &AdministratorGroup| {
            let source = group.source.as_ref();
            let source = source.map_or("no admin rule names any".to_owned(), ToString::to_string);
            let ids = Vec::from_iter(group.actions.iter().map(|it| &it.id));
            let mut text = paragraph(2, PLAIN, &group.identities.join(", "))
                + &paragraph(
                    4,
                    FAINT,
                    &format!("{source}; today: {}", self.accounts(&group.accounts)),
                );
            for condition in &group.conditions {
                text += &paragraph(4, FAINT, &format!("on requests of {condition}"));
            }
            text + &paragraph(4, FAINT, &format!("through {}", listing(&ids, "and", 3)))
        };
        let groups = Some(&self.answer.administrators).filter(|it| !it.is_empty())?;
        let title = "Administrators, who can become root with their own password";
        Some(paragraph(0, BOLD, title) + &String::from_iter(groups.iter().map(group)))
    }

    fn undetermined(&self) -> Option<String> {
        let reasons = Some(self.answer.undetermined()).filter(|it| !it.is_empty())?;
        let mut text = paragraph(0, YELLOW.bold(), "Undetermined: there may be more grants");
        for (reason, ids) in reasons {
            text += &paragraph(2, PLAIN, &reason.to_string());
            text += &self.ids(4, &ids);
        }
        Some(text)
    }

    pub fn json(&self) -> WhoCanJson<'a> {
        let most = if self.names_all_accounts {
            usize::MAX
        } else {
            MOST_IN_JSON
        };
        let first = |names: &'a [Rc<str>]| Vec::from_iter(names.iter().take(most).map(|it| &**it));
        let grant = |action: &'a String, grant: &'a Grant| GrantJson {
            action,
            result: grant.result,
            condition: grant.condition.to_string(),
            sessions: &grant.condition.sessions,
            source: &grant.source,
            implied_by: grant.implied_by.as_deref(),
            admin_rule: &grant.admin_rule,
            accounts: first(&grant.accounts),
            account_count: grant.accounts.len(),
            why: grant.why(),
            needs_systemd: (grant.verdict.as_ref()).and_then(|it| it.way()?.needs_systemd),
            witness: Witness {
                action: action.clone(),
                request: grant.witness().clone(),
            },
        };
        let (mut grants, mut undetermined) = ([Vec::new(), Vec::new()], [Vec::new(), Vec::new()]);
        for of_action in &self.answer.actions {
            let (id, lists) = (
                &of_action.action.id,
                [&of_action.found, &of_action.not_assessed],
            );
            for (list, (grants, reasons)) in lists
                .into_iter()
                .zip(grants.iter_mut().zip(&mut undetermined))
            {
                grants.extend(list.grants.iter().map(|it| grant(id, it)));
                reasons.extend(
                    list.undetermined
                        .iter()
                        .map(|it| super::decision::undetermined(id, it)),
                );
            }
        }
        let ([grants, not_assessed], [undetermined, not_assessed_undetermined]) =
            (grants, undetermined);
        let is_about_root = self.scope == Scope::Root;
        let group = |group: &'a AdministratorGroup| {
            json!({
                "identities": group.identities,
                "source": group.source,
                "conditions": group.conditions,
                "accounts": first(&group.accounts),
                "account_count": group.accounts.len(),
                "actions": Vec::from_iter(group.actions.iter().map(|it| &it.id)),
                "witness": group.witness,
            })
        };
        WhoCanJson {
            grants,
            administrators: is_about_root
                .then(|| self.answer.administrators.iter().map(group).collect()),
            undetermined,
            not_assessed: is_about_root.then_some(not_assessed),
            not_assessed_undetermined: is_about_root.then_some(not_assessed_undetermined),
            uid_0: is_about_root.then_some(&self.answer.second_roots),
            nobody: self.nobody(),
        }
    }
}
