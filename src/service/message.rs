//! The text that an agent shows.

use crate::authority::actions::{Action, locale_variants};
use crate::limits;
use crate::live::wire::Details;
use crate::system::root::Root;

/// Where gettext's catalogues are: in Ubuntu's language packs, and everywhere.
const CATALOGUES: [&str; 2] = ["/usr/share/locale", "/usr/share/locale-langpack"];

/// The mechanism's message or else the action's, in the agent's language, with details filled in.
pub fn localized(root: &Root, action: &Action, details: &Details, locale: &str) -> String {
    let Some(own) = details.get("polkit.message") else {
        return expand(action.message(locale), details);
    };
    let domain = details.get("polkit.gettext_domain");
    let translation = domain.and_then(|domain| translate(root, domain, locale, own));
    expand(translation.as_ref().unwrap_or(own), details)
}

/// Replaces each `$(key)` that has a detail, as `expand_properties` does. A value is not expanded.
fn expand(mut text: &str, details: &Details) -> String {
    let mut expanded = String::new();
    while let Some((before, rest)) = text.split_once("$(") {
        let Some((key, after)) = rest.split_once(')') else {
            return expanded + before;
        };
        match details.get(key) {
            Some(value) => expanded.extend([before, value]),
            None => expanded.extend([before, "$(", key, ")"]),
        }
        text = after;
    }
    expanded + text
}

/// What dgettext(3) would give. That function needs the locale set for the whole process, and
/// would load whichever files an agent names.
fn translate(root: &Root, domain: &str, locale: &str, text: &str) -> Option<String> {
    let is_name = |name: &str| !name.contains('/') && !name.starts_with('.');
    if text.is_empty() || !is_name(domain) {
        return None;
    }
    let mut languages = locale_variants(locale).filter(|language| is_name(language));
    languages.find_map(|language| {
        CATALOGUES.iter().find_map(|directory| {
            let path = format!("{directory}/{language}/LC_MESSAGES/{domain}.mo");
            let catalogue = root.read(path, limits::FILE_SIZE).ok()??.bytes;
            look_up(&catalogue, text).map(str::to_owned)
        })
    })
}

/// The translation of `text` in a `.mo` file, if it has one in UTF-8.
fn look_up<'a>(catalogue: &'a [u8], text: &str) -> Option<&'a str> {
    let decode = match catalogue.first_chunk()? {
        [0xde, 0x12, 0x04, 0x95] => u32::from_le_bytes,
        [0x95, 0x04, 0x12, 0xde] => u32::from_be_bytes,
        _ => return None,
    };
    let number = |at: usize| Some(decode(*catalogue.get(at..)?.first_chunk()?) as usize);
    let string = |table: usize, index: usize| {
        let entry = table.checked_add(index.checked_mul(8)?)?;
        let (length, start) = (number(entry)?, number(entry + 4)?);
        let forms = catalogue.get(start..)?.get(..length)?;
        forms.split(|&byte| byte == 0).next()
    };
    let (count, originals, translations) = (number(8)?, number(12)?, number(16)?);
    let mut originals = (0..count).map_while(|index| string(originals, index));
    let index = originals.position(|original| original == text.as_bytes())?;
    str::from_utf8(string(translations, index)?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_detail_is_put_in_once_and_an_unknown_one_stays() {
        let details = Details::from([("a".into(), "$(b)".into()), ("b".into(), "2".into())]);
        assert_eq!(expand("$(a) $(b) $(c) $5", &details), "$(b) 2 $(c) $5");
    }

    #[test]
    fn a_catalogue_that_is_cut_short_translates_nothing() {
        let numbers = [0x9504_12de_u32, 0, 1, 20, 28, 3, 36, 2, 40];
        let mut catalogue: Vec<_> = numbers.into_iter().flat_map(u32::to_be_bytes).collect();
        catalogue.extend(b"yes\0ja");
        assert_eq!(look_up(&catalogue, "yes"), Some("ja"));
        assert_eq!(look_up(&catalogue, "no"), None);
        while catalogue.pop().is_some() {
            assert_eq!(look_up(&catalogue, "yes"), None);
        }
    }
}
