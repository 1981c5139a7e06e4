//! The users of a matrix whom the policy cannot tell apart, so that one can be asked for all.

use std::collections::BTreeSet;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::matrix::Matrix;
use crate::analysis::administrators::canonical;
use crate::analysis::sets::{AccountIndex, AccountTests, Kinds};
use crate::analysis::{Account, Analysis, Space};
use crate::model::IdentityKind;

/// For each action of `matrix`, its users by kind. Those of one kind get the same answers from every
/// rule and line. Where the analysis cannot follow a rule, each user is a kind of their own.
pub fn of_each_action(matrix: &Matrix) -> Vec<Rc<Kinds>> {
    let (authority, space) = (matrix.authority, Space::default());
    let (analysis, details) = (Analysis::new(&space, authority, None), matrix.details());
    let (mut all_tests, mut administrator_groups) = (Vec::new(), BTreeSet::new());
    for &action in &matrix.actions {
        let mut tests = AccountTests::default();
        for action in authority.actions().impliers(&action.id).chain([action]) {
            tests.add(&space, &analysis.own(action), &details);
            for (_, answer) in analysis.answers(&action.id) {
                tests.add(&space, &answer, &details);
            }
        }
        // An explanation also names the lines that apply and do not win.
        let lines = analysis.overrides().map(|it| it.matching(&action.id));
        let lines = lines.iter().flatten().filter(|(_, it)| it.admits(&details));
        for identity in lines.filter_map(|(_, it)| it.identity.as_ref()) {
            tests.add(&space, &space.identity(identity).into(), &details);
        }
        let named = analysis.administrators(&action.id);
        tests.add(&space, &named, &details);
        let named = named
            .values()
            .iter()
            .flat_map(|it| it.administrators.iter());
        let identities = canonical(named, authority.accounts())
            .into_iter()
            .filter_map(|it| it.identity());
        administrator_groups.extend(
            identities
                .filter(|it| it.kind == IdentityKind::Group)
                .map(|it| it.name),
        );
        all_tests.push(tests);
    }
    // polkitd asks no rule for root, and offers a user by their primary group only to themselves.
    let outside_rules = Kinds::by(matrix.users.iter().map(|user| {
        let primary = user.groups.first();
        (
            user.uid == Some(0),
            primary.filter(|it| administrator_groups.contains(*it)),
        )
    }));
    let netgroups = space.netgroups();
    let accounts =
        (matrix.users.iter()).map(|it| Account::new(it, authority.accounts(), &netgroups));
    let (mut index, mut known) = (
        AccountIndex::new(&space, accounts.collect()),
        FxHashMap::default(),
    );
    let kinds = |tests| {
        let refine = |tests: &_| Rc::new(index.refine(&outside_rules, tests));
        Rc::clone(known.entry(tests).or_insert_with_key(refine))
    };
    all_tests.into_iter().map(kinds).collect()
}
