//! One action, and its texts in the reader's language.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::error::Location;
use crate::model::Triple;

/// Something that a program asks polkit's permission for.
#[derive(Debug)]
pub struct Action {
    pub id: String,
    /// The line of the `<action>` tag.
    pub location: Location,
    pub defaults: Triple,
    pub(super) description: Translated,
    pub(super) message: Translated,
    pub(super) branding: Branding,
    pub(super) annotations: BTreeMap<String, String>,
}

impl Action {
    pub fn new(id: &str, location: Location) -> Self {
        Self {
            id: id.to_owned(),
            location,
            defaults: Triple::default(),
            description: Translated::default(),
            message: Translated::default(),
            branding: Branding::default(),
            annotations: BTreeMap::new(),
        }
    }

    /// What the action does, in a locale such as `de_AT.UTF-8`.
    pub fn description(&self, locale: &str) -> &str {
        self.description.get(locale)
    }

    /// What an authentication agent shows.
    pub fn message(&self, locale: &str) -> &str {
        self.message.get(locale)
    }

    pub fn vendor(&self) -> &str {
        self.branding.vendor.as_deref().unwrap_or_default()
    }

    pub fn vendor_url(&self) -> &str {
        self.branding.vendor_url.as_deref().unwrap_or_default()
    }

    pub fn icon_name(&self) -> &str {
        self.branding.icon_name.as_deref().unwrap_or_default()
    }

    pub fn annotation(&self, key: &str) -> Option<&str> {
        self.annotations.get(key).map(String::as_str)
    }

    /// Keys and values, sorted by key.
    pub fn annotations(&self) -> impl Iterator<Item = (&str, &str)> {
        let pairs = self.annotations.iter();
        pairs.map(|(key, value)| (key.as_str(), value.as_str()))
    }
}

/// The vendor and icon, which an action inherits from its file unless it has its own.
#[derive(Debug, Default)]
pub struct Branding {
    pub vendor: Option<Arc<str>>,
    pub vendor_url: Option<Arc<str>>,
    pub icon_name: Option<Arc<str>>,
}

impl Branding {
    pub fn fall_back_on(&mut self, file: &Self) {
        self.vendor = self.vendor.take().or_else(|| file.vendor.clone());
        self.vendor_url = self.vendor_url.take().or_else(|| file.vendor_url.clone());
        self.icon_name = self.icon_name.take().or_else(|| file.icon_name.clone());
    }
}

/// A text and its translations.
#[derive(Debug, Default)]
pub struct Translated {
    plain: String,
    /// Languages and texts alternating, each ended by a NUL, which XML cannot hold. Translations
    /// make up most of a `.policy` file and are seldom used, so they share one allocation.
    packed: String,
}

impl Translated {
    pub fn set(&mut self, language: Option<&str>, text: &str) {
        match language {
            None => text.clone_into(&mut self.plain),
            Some(language) => self.packed.extend([language, "\0", text, "\0"]),
        }
    }

    /// Chooses the translation as polkitd's `_localize` does.
    fn get(&self, locale: &str) -> &str {
        if matches!(locale, "" | "C") {
            return &self.plain;
        }
        let translation = variants(locale).find_map(|language| {
            let mut parts = self.packed.split_terminator('\0').rev();
            std::iter::from_fn(|| parts.next().zip(parts.next()))
                .find_map(|(text, found)| (found == language).then_some(text))
        });
        translation.unwrap_or(&self.plain)
    }
}

/// `language_TERRITORY.codeset@modifier` with parts left out, in the order of GLib's
/// `g_get_locale_variants`.
pub fn variants(locale: &str) -> impl Iterator<Item = String> {
    let split = |text, mark| str::split_at(text, str::find(text, mark).unwrap_or(str::len(text)));
    let (rest, modifier) = split(locale, '@');
    let (rest, codeset) = split(rest, '.');
    let (language, territory) = split(rest, '_');
    (0..8).rev().map(move |kept: u8| {
        let part = |bit, text| if kept & bit == 0 { "" } else { text };
        [
            language,
            part(2, territory),
            part(1, codeset),
            part(4, modifier),
        ]
        .concat()
    })
}

#[cfg(test)]
mod tests {
    use super::Translated;

    #[test]
    fn a_locale_falls_back_by_modifier_then_territory_then_language() {
        let mut text = Translated::default();
        text.set(None, "plain");
        text.set(Some("sr"), "replaced");
        for language in ["sr", "sr@latin", "sr_RS", "pt_BR"] {
            text.set(Some(language), language);
        }
        for (locale, wanted) in [
            ("sr_RS.UTF-8@latin", "sr@latin"),
            ("sr_RS.UTF-8", "sr_RS"),
            ("sr_ME", "sr"),
            ("pt", "plain"),
            ("C.UTF-8", "plain"),
            ("", "plain"),
        ] {
            assert_eq!(text.get(locale), wanted, "{locale}");
        }
    }
}
