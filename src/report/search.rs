//! Finding an action by the words of its prompt.

use crate::authority::actions::Action;

/// With fewer words, a text is not taken for a whole prompt.
const PROMPT_WORDS: usize = 4;

pub struct SearchResult<'a> {
    pub actions: Vec<&'a Action>,
    /// Whether each action has all the words.
    pub is_exact: bool,
}

/// The actions whose id, description or message holds every word of `text`, in `locale` or in
/// English. A prompt also holds names, and a mechanism may reword it, so for a whole prompt that no
/// action matches, the closest ones are returned.
pub fn search<'a>(actions: &[&'a Action], text: &str, locale: &str) -> SearchResult<'a> {
    let text = text.to_lowercase();
    let words = text.split(|c: char| !c.is_alphanumeric());
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    let held = |action: &&Action| {
        let texts = [locale, ""].map(|locale| [action.description(locale), action.message(locale)]);
        let all = format!("{}\n{}", action.id, texts.as_flattened().join("\n")).to_lowercase();
        words.iter().map(|word| all.contains(word)).collect()
    };
    let held: Vec<Vec<bool>> = actions.iter().map(held).collect();
    let select = |is_wanted: &dyn Fn(&[bool]) -> bool| {
        let pairs = actions.iter().zip(&held);
        Vec::from_iter(pairs.filter_map(|(&action, held)| is_wanted(held).then_some(action)))
    };

    let exact = select(&|held| !held.contains(&false));
    if !exact.is_empty() || words.len() < PROMPT_WORDS {
        return SearchResult {
            actions: exact,
            is_exact: true,
        };
    }
    // A word counts for more the fewer actions have it.
    let weight = |index: usize| {
        let holders = held.iter().filter(|held| held.get(index) == Some(&true));
        (actions.len() as f64 / holders.count().max(1) as f64).ln()
    };
    let weights: Vec<_> = (0..words.len()).map(weight).collect();
    let score = |held: &[bool]| {
        let own: Vec<_> = (weights.iter().zip(held))
            .filter(|(_, held)| **held)
            .collect();
        match 2 * own.len() > words.len() {
            true => own.iter().map(|(weight, _)| *weight).sum(),
            false => 0.0,
        }
    };
    let best = held.iter().map(|held| score(held)).fold(0.0, f64::max);
    SearchResult {
        actions: select(&|held| best > 1.0 && score(held) >= 0.75 * best),
        is_exact: false,
    }
}
