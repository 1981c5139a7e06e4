//! The prolog, with the declarations in the document type's internal subset. Follows expat's
//! `doProlog`.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};

use super::entities::{self, Entities, Entity, Expansion};
use super::syntax::Cursor;
use super::{Attribute, XmlError};

#[derive(Default)]
pub struct Doctype {
    pub entities: Entities,
    /// By element, then by attribute.
    attributes: HashMap<String, BTreeMap<String, Declared>>,
    standalone: bool,
    /// Declarations after an unread parameter entity do not count.
    ignoring: bool,
}

struct Declared {
    /// Whether the value is a list of words, whose spacing is normalised.
    is_tokens: bool,
    default: Option<String>,
}

/// Reads up to the root element. After an error, `cursor` is near its cause.
pub fn prolog(cursor: &mut Cursor<'_>, standalone: bool) -> Result<Doctype, XmlError> {
    let mut doctype = Doctype {
        standalone,
        ..Doctype::default()
    };
    cursor.skip_all_misc()?;
    if cursor.eat("<!DOCTYPE") {
        doctype.read(cursor)?;
        cursor.skip_all_misc()?;
    }
    let mut ahead = *cursor;
    match ahead.expect("<").and_then(|()| ahead.name()) {
        Some(_) => Ok(doctype),
        None => Err(XmlError::malformed("<policyconfig> is due here")),
    }
}

fn malformed() -> XmlError {
    XmlError::malformed("the document type declaration is malformed")
}

impl Doctype {
    fn read(&mut self, cursor: &mut Cursor<'_>) -> Result<(), XmlError> {
        cursor
            .expect_space()
            .and_then(|()| cursor.name())
            .ok_or_else(malformed)?;
        if cursor.space() && !cursor.0.starts_with(['[', '>']) {
            external_id(cursor, false).ok_or_else(malformed)?;
            self.entities.partly_unread = !self.standalone;
            cursor.space();
        }
        if cursor.eat("[") {
            cursor.skip_all_misc()?;
            while !cursor.eat("]") {
                self.declaration(cursor).ok_or_else(malformed)?;
                cursor.skip_all_misc()?;
            }
            cursor.space();
        }
        cursor.expect(">").ok_or_else(malformed)
    }

    fn declaration(&mut self, cursor: &mut Cursor<'_>) -> Option<()> {
        if cursor.eat("%") {
            self.entities.partly_unread = !self.standalone;
            self.ignoring = !self.standalone;
            return cursor.name().and_then(|_| cursor.expect(";"));
        }
        cursor.expect("<!")?;
        let keyword = cursor.name()?;
        cursor.expect_space()?;
        let is_parameter = keyword == "ENTITY" && cursor.eat("%");
        if is_parameter {
            cursor.expect_space()?;
        }
        let name = cursor.name()?;
        match keyword {
            "ATTLIST" => self.attribute_list(name, cursor)?,
            _ if !cursor.space() => return None,
            "ENTITY" => self.entity(name, is_parameter, cursor)?,
            "NOTATION" => external_id(cursor, true)?,
            "ELEMENT" => content_model(cursor)?,
            _ => return None,
        }
        cursor.space();
        cursor.expect(">")
    }

    fn entity(&mut self, name: &str, is_parameter: bool, cursor: &mut Cursor<'_>) -> Option<()> {
        let entity = match cursor.literal() {
            Some(_) if self.ignoring => return Some(()),
            Some(literal) => Entity::Internal(entities::replacement_text(literal)?),
            None => {
                external_id(cursor, false)?;
                if !is_parameter && cursor.space() && cursor.eat("NDATA") {
                    cursor.expect_space()?;
                    cursor.name().map(|_| Entity::Unparsed)?
                } else {
                    Entity::External
                }
            }
        };
        if !is_parameter && !self.ignoring {
            self.entities
                .declared
                .entry(name.to_owned())
                .or_insert(entity);
        }
        Some(())
    }

    fn attribute_list(&mut self, element: &str, cursor: &mut Cursor<'_>) -> Option<()> {
        let mut list = self.attributes.remove(element).unwrap_or_default();
        while cursor.space() && !cursor.0.starts_with('>') {
            let name = cursor.name()?;
            cursor.expect_space()?;
            let is_tokens = attribute_type(cursor)? != "CDATA";
            cursor.expect_space()?;
            let mut default = None;
            if !cursor.eat("#REQUIRED") && !cursor.eat("#IMPLIED") {
                if cursor.eat("#FIXED") {
                    cursor.expect_space()?;
                }
                default = Some(cursor.literal()?);
            }
            if self.ignoring {
                continue;
            }
            let mut expansion = Expansion::new(&self.entities);
            let default = default.map(|raw| expansion.attribute_value(raw));
            let default = default.transpose().ok()?.map(Cow::into_owned);
            self.entities.expanded_bytes = expansion.expanded_bytes;
            list.entry(name.to_owned())
                .or_insert(Declared { is_tokens, default });
        }
        self.attributes.insert(element.to_owned(), list);
        Some(())
    }

    pub fn declares_attributes(&self) -> bool {
        !self.attributes.is_empty()
    }

    /// Adds the declared defaults of `element` to its sorted `attributes`, and normalises lists of
    /// tokens. Returns the bytes to count against the limit on expansion.
    pub fn complete<'a>(&'a self, element: &str, attributes: &mut Vec<Attribute<'a>>) -> usize {
        let given = attributes.len();
        let mut cost = 0;
        for (name, declared) in self.attributes.get(element).into_iter().flatten() {
            cost += name.len() + declared.default.as_ref().map_or(0, String::len);
            let given = attributes.get(..given).unwrap_or_default();
            let place = given.binary_search_by(|(given, _)| (*given).cmp(name));
            let attribute = match (place, &declared.default) {
                (Ok(place), _) => attributes.get_mut(place),
                (Err(_), Some(default)) => {
                    attributes.push((name, default.into()));
                    attributes.last_mut()
                }
                (Err(_), None) => None,
            };
            if let Some((_, value)) = attribute.filter(|_| declared.is_tokens) {
                let words: Vec<_> = value.split(' ').filter(|word| !word.is_empty()).collect();
                *value = words.join(" ").into();
            }
        }
        cost
    }
}

fn external_id(cursor: &mut Cursor<'_>, address_is_optional: bool) -> Option<()> {
    if cursor.eat("PUBLIC") {
        cursor.expect_space()?;
        let allowed = |c: char| c.is_ascii_alphanumeric() || " \n-'()+,./:=?;!*#@$_%".contains(c);
        cursor.literal().filter(|id| id.chars().all(allowed))?;
        let has_address = cursor.space() && cursor.literal().is_some();
        return (has_address || address_is_optional).then_some(());
    }
    cursor.expect("SYSTEM")?;
    cursor.expect_space()?;
    cursor.literal().map(drop)
}

fn attribute_type<'a>(cursor: &mut Cursor<'a>) -> Option<&'a str> {
    let keyword = cursor.name().unwrap_or_default();
    match keyword {
        "CDATA" | "ID" | "IDREF" | "IDREFS" | "ENTITY" | "ENTITIES" | "NMTOKEN" | "NMTOKENS" => {
            return Some(keyword);
        }
        "NOTATION" => cursor.expect_space()?,
        "" => {}
        _ => return None,
    }
    cursor.expect("(")?;
    loop {
        cursor.space();
        cursor.name_token()?;
        cursor.space();
        if !cursor.eat("|") {
            return cursor.expect(")").map(|()| keyword);
        }
    }
}

/// Skips what an element may hold. polkitd does not validate, so only the syntax matters.
fn content_model(cursor: &mut Cursor<'_>) -> Option<()> {
    if cursor.eat("EMPTY") || cursor.eat("ANY") {
        return Some(());
    }
    cursor.expect("(")?;
    cursor.space();
    if cursor.eat("#PCDATA") {
        cursor.space();
        if cursor.eat(")") {
            cursor.eat("*");
            return Some(());
        }
        while cursor.eat("|") {
            cursor.space();
            cursor.name()?;
            cursor.space();
        }
        return cursor.expect(")*");
    }
    // The connector of each open group, once it has one.
    let mut groups = vec![None];
    loop {
        cursor.space();
        if cursor.eat("(") {
            groups.push(None);
            continue;
        }
        cursor.name()?;
        loop {
            let _repeated = cursor.eat("?") || cursor.eat("*") || cursor.eat("+");
            if groups.is_empty() {
                return Some(());
            }
            cursor.space();
            if !cursor.eat(")") {
                break;
            }
            groups.pop();
        }
        let connector = ["|", ","].into_iter().find(|mark| cursor.eat(mark))?;
        if *groups.last_mut()?.get_or_insert(connector) != connector {
            return None;
        }
    }
}
