//! The requests that each line decides, and the conditions that describe them.

use std::hash::Hash;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::analysis::{Condition, Diagram, Set, Space, Undetermined};
use crate::model::Authorization;

/// The requests that one line grants.
pub struct Region {
    /// Each with those of its requests that the line decides, of which its example is one.
    pub conditions: Vec<(Condition, Set)>,
    /// The requests that the line may or may not decide.
    pub doubtful: Set,
}

/// A result, and all the requests that its line gives it to if it is asked, where that is known.
pub type Offer = (Authorization, Option<Set>);

/// A diagram whose values are reduced to a number and an offer.
type Shape = Diagram<Option<(usize, Offer)>>;

/// Works out regions. Actions under one glob have diagrams of one shape, and share the work.
pub struct Regions<'a> {
    space: &'a Space,
    by_shape: FxHashMap<Shape, Vec<(usize, Rc<Region>)>>,
    conditions: FxHashMap<Set, Result<Rc<[Condition]>, Undetermined>>,
}

impl<'a> Regions<'a> {
    pub fn new(space: &'a Space) -> Self {
        Self {
            space,
            by_shape: FxHashMap::default(),
            conditions: FxHashMap::default(),
        }
    }

    /// The region of each value of `diagram`.
    pub fn of<T: Clone + Eq + Hash>(
        &mut self,
        diagram: &Diagram<Option<T>>,
        offer: impl Fn(&T) -> Offer,
    ) -> Vec<(T, Rc<Region>)> {
        let values: Vec<_> = diagram.values().iter().flatten().collect();
        let numbered = values
            .iter()
            .zip(0..)
            .map(|(&it, number)| (it, (number, offer(it))));
        let numbered: FxHashMap<_, _> = numbered.collect();
        let shape = (self.space).map(diagram, |value| numbered.get(value.as_ref()?).copied());
        if !self.by_shape.contains_key(&shape) {
            let regions = self.of_shape(&shape);
            self.by_shape.insert(shape.clone(), regions);
        }
        let regions = self.by_shape.get(&shape).into_iter().flatten();
        regions
            .filter_map(|(number, region)| Some(((*values.get(*number)?).clone(), region.clone())))
            .collect()
    }

    /// Of two lines with one result, each is described as if the other were not there. The first of
    /// 400 group lines would otherwise be for "members of g1 who are not in g2, g3, ...".
    fn of_shape(&mut self, shape: &Shape) -> Vec<(usize, Rc<Region>)> {
        let (space, mut by_result, mut regions) = (self.space, FxHashMap::default(), Vec::new());
        for (value, possible) in space.partition(shape) {
            let Some((number, (result, offered))) = *value else {
                continue;
            };
            let (alike, excluded) = by_result.entry(result).or_insert_with(|| {
                let has_result =
                    |it: &Option<(_, Offer)>| it.is_some_and(|(_, (own, _))| own == result);
                let alike = space.certain(space.filter(shape, has_result));
                (alike, space.excluding_memberships(alike))
            });
            let decided = space.certain(possible);
            let described = (offered.filter(|&it| space.minus(it, *alike) == Set::NONE))
                .unwrap_or_else(|| space.with_further_memberships(decided, excluded));
            let region = match self.describe(described, decided) {
                Ok(conditions) => Region {
                    conditions,
                    doubtful: space.minus(possible, decided),
                },
                Err(_) => Region {
                    conditions: Vec::new(),
                    doubtful: Set::TOO_LARGE,
                },
            };
            regions.push((number, Rc::new(region)));
        }
        regions
    }

    fn describe(&mut self, set: Set, decided: Set) -> Result<Vec<(Condition, Set)>, Undetermined> {
        let space = self.space;
        let known = self.conditions.entry(set);
        let conditions = known.or_insert_with(|| space.conditions(set).map(Rc::from));
        let mut described = Vec::new();
        for condition in conditions.clone()?.iter() {
            let own = space.and(decided, condition.requests(space));
            let example = space.example(own)?;
            described.extend(example.map(|example| {
                let condition = condition.clone();
                (
                    Condition {
                        example,
                        ..condition
                    },
                    own,
                )
            }));
        }
        Ok(described)
    }
}
