//! Changes of an action's annotations that can allow more although no decision differs.

use super::Comparison;
use crate::analysis::Analysis;
use crate::analysis::sets::{Cause, Undetermined};
use crate::authority::Authority;
use crate::authority::actions::Action;
use crate::mechanism::pkexec;

impl Comparison<'_> {
    /// Those that concern the action `id`, each with whether it may allow somebody more.
    pub(super) fn changed_annotations(&self, id: &str) -> Vec<(Undetermined, bool)> {
        let open = |action: &Action, what: String, may_loosen| {
            let (location, cause) = (Some(action.location.clone()), Cause::NotModelled(what));
            (Undetermined { location, cause }, may_loosen)
        };
        let moved = self.moved_program(id).map(|action| {
            let what = "which action pkexec now picks for the program in this action's `exec.path`";
            open(action, what.to_owned(), true)
        });
        let kept = |action: &Action, is_new| {
            let what = format!(
                "a kept authorization for {}, whose `imply` changes",
                action.id
            );
            open(action, what, is_new)
        };
        let added = keeping_impliers(&self.new, &self.old, id).map(|it| kept(it, true));
        let removed = keeping_impliers(&self.old, &self.new, id).map(|it| kept(it, false));
        moved.into_iter().chain(added).chain(removed).collect()
    }

    /// The action `id`, if pkexec may ask under another one than before for a program that it names
    /// on either side.
    fn moved_program(&self, id: &str) -> Option<&Action> {
        let sides = [self.old.authority, self.new.authority];
        let [old, new] = sides.map(|side| side.actions().get(id));
        let [before, after] = sides.map(|side| pkexec::command_of(side, side.actions().get(id)?));
        // If no other action can take the program over, adding or removing this one tells it all.
        let has_rival = |side: &Authority| {
            let mut naming = (before.iter().chain(&after))
                .flat_map(|(path, _)| pkexec::actions_naming(side, path));
            side.actions().get(pkexec::ACTION).is_some() || naming.any(|it| it.id != id)
        };
        let is_on_both = old.is_some() && new.is_some();
        (new.or(old))
            .filter(|_| before != after && (is_on_both || sides.into_iter().any(has_rival)))
    }
}

/// The actions that both sides have, that imply `id` only on `side`, and that may give a `*_keep`
/// result there. Whoever has authenticated for one is then authorized for `id` too.
fn keeping_impliers<'a>(
    side: &'a Analysis,
    other: &'a Analysis,
    id: &'a str,
) -> impl Iterator<Item = &'a Action> {
    let others = other.authority.actions();
    let is_on_both = move |id: &str| {
        side.authority
            .actions()
            .get(id)
            .and(others.get(id))
            .is_some()
    };
    side.authority.actions().impliers(id).filter(move |action| {
        (is_on_both(id) && is_on_both(&action.id))
            && others.impliers(id).all(|it| it.id != action.id)
            && side
                .own(action)
                .values()
                .iter()
                .any(|it| it.result.is_kept())
    })
}
