//! Random `.policy` files.

use super::{ACTIONS, slip};
use crate::support::{Action, Dice, RESULTS, Tree, policy};

pub fn add(dice: &mut Dice, tree: &Tree) {
    let actions = ACTIONS.map(|id| action(dice, id));
    // One file stays whole, so that there is always something to ask about.
    tree.declare(&actions[..2]);
    for (n, actions) in actions[2..].chunks(2).enumerate() {
        let text = slip(dice, policy(actions), &['<', '>', '&', '"', '/', ' ', 'x']);
        tree.write(
            &format!("/usr/share/polkit-1/actions/more-{n}.policy"),
            text,
        );
    }
}

fn action(dice: &mut Dice, id: &str) -> Action {
    let defaults = [(); 3].map(|()| {
        if dice.one_in(8) {
            ""
        } else {
            dice.pick(&RESULTS)
        }
    });
    let action = Action::new(id, &defaults.join(":"));
    if dice.one_in(3) {
        action.implies(&dice.several(1..=3, |dice| dice.pick(&ACTIONS)))
    } else {
        action
    }
}
