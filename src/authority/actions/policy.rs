//! Reads the elements of one `.policy` file as polkitd's `process_policy_file` and its expat
//! handlers `_start`, `_cdata` and `_end` do.
//!
//! expat may deliver an element's text in pieces, of which polkitd keeps only the last. At the
//! first error it stops, and keeps the actions that were complete by then.

use super::action::{Action, Branding};
use super::skim;
use super::xml::{self, Attribute, Handler, Lines, XmlError};
use crate::authority::source::result_help;
use crate::error::{Diagnostic, Location, Severity};
use crate::limits;
use crate::model::{Authorization, Field};
use crate::text::{count, nearest};

/// polkitd's `PARSER_MAX_DEPTH`.
const MAX_DEPTH: usize = 32;

/// The actions and warnings from one file.
pub struct PolicyFile {
    pub actions: Vec<Action>,
    pub faults: Vec<Diagnostic>,
    /// Whether polkitd reads it to its end.
    pub complete: bool,
}

pub fn read(bytes: &[u8], file: &Location) -> PolicyFile {
    let document = xml::DecodedXml::decode(bytes);
    let mut reader = PolicyReader {
        file,
        lines: document.lines(),
        open: Vec::new(),
        branding: Branding::default(),
        action: None,
        language: ReusableText::default(),
        key: String::new(),
        piece: ReusableText::default(),
        loses_text: false,
        actions: Vec::new(),
        faults: Vec::new(),
    };
    if document.has_odd_version {
        reader.warn(0, |_| {
            Diagnostic::warning("with expat 2.9, polkitd skips this whole file for its XML version")
                .help("write version=\"1.0\"")
        });
    }
    let outcome = document.parse(&mut reader);
    let complete = outcome.is_ok();
    if let Err((offset, fault)) = outcome {
        reader.stopped(offset, fault);
    }
    PolicyFile {
        actions: reader.actions,
        faults: reader.faults,
        complete,
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Element {
    Config,
    Action,
    Description,
    Message,
    Vendor,
    VendorUrl,
    IconName,
    Annotate,
    Defaults,
    Allow(Field),
    Unknown,
}

/// The elements that polkitd's `_start` accepts inside `parent`.
fn children(parent: Option<Element>) -> &'static [(&'static str, Element)] {
    match parent {
        None => &[("policyconfig", Element::Config)],
        Some(Element::Config) => &[
            ("action", Element::Action),
            ("vendor", Element::Vendor),
            ("vendor_url", Element::VendorUrl),
            ("icon_name", Element::IconName),
        ],
        Some(Element::Action) => &[
            ("description", Element::Description),
            ("message", Element::Message),
            ("defaults", Element::Defaults),
            ("annotate", Element::Annotate),
            ("vendor", Element::Vendor),
            ("vendor_url", Element::VendorUrl),
            ("icon_name", Element::IconName),
        ],
        Some(Element::Defaults) => &[
            ("allow_any", Element::Allow(Field::Any)),
            ("allow_inactive", Element::Allow(Field::Inactive)),
            ("allow_active", Element::Allow(Field::Active)),
        ],
        Some(_) => &[],
    }
}

/// An optional text that keeps its allocation.
#[derive(Default)]
struct ReusableText {
    text: String,
    filled: bool,
}

impl ReusableText {
    fn fill(&mut self, text: &str) {
        text.clone_into(&mut self.text);
        self.filled = true;
    }

    fn take(&mut self) -> Option<&str> {
        std::mem::take(&mut self.filled).then_some(&self.text)
    }
}

struct PolicyReader<'a> {
    file: &'a Location,
    lines: Lines<'a>,
    open: Vec<Element>,
    branding: Branding,
    action: Option<Action>,
    language: ReusableText,
    /// The key of the open annotation.
    key: String,
    /// The latest piece of the open element's text.
    piece: ReusableText,
    /// Whether a piece of the open annotation, other than white space, was replaced.
    loses_text: bool,
    actions: Vec<Action>,
    faults: Vec<Diagnostic>,
}

impl PolicyReader<'_> {
    /// Reports a problem that loses no action. Under /usr it is only a note, since the
    /// administrator cannot fix a package's file.
    fn warn(&mut self, offset: usize, warning: impl FnOnce(&Self) -> Diagnostic) {
        if self.faults.len() < limits::FAULTS_PER_FILE {
            let location = self.file.at(self.lines.at(offset));
            let mut fault = warning(self).at(location);
            if self.file.file.starts_with("/usr/") {
                fault.severity = Severity::Note;
            }
            self.faults.push(fault);
        }
    }

    fn stopped(&mut self, offset: usize, XmlError { cause, help }: XmlError) {
        let outcome = match self.actions.len() {
            0 => "polkitd registers no action from this file".to_owned(),
            kept => format!(
                "polkitd stops reading here, after {}",
                count(kept, "action", "actions")
            ),
        };
        let warning = Diagnostic::warning(format!("{cause}; {outcome}")).help(help);
        self.faults
            .push(warning.at(self.file.at(self.lines.at(offset))));
    }

    fn skipped(&self, name: &str) -> Diagnostic {
        let known = children(self.open.last().copied()).iter();
        let help = match nearest(name, known.map(|&(name, _)| name)).first() {
            Some(&meant) if meant == name => "remove its attributes".to_owned(),
            Some(meant) => format!("did you mean <{meant}>?"),
            None => "remove it, or move it to where polkit(8) shows it".to_owned(),
        };
        let message = format!("polkitd skips the element <{name}> and all that it holds");
        Diagnostic::warning(message).help(help)
    }

    /// Stores the latest piece of text as the value of `element`.
    fn keep_piece(&mut self, element: Element) {
        let language = self.language.take();
        let Some(text) = self.piece.take() else {
            return;
        };
        let branding = match (element, &mut self.action) {
            (Element::Description, Some(action)) => return action.description.set(language, text),
            (Element::Message, Some(action)) => return action.message.set(language, text),
            (Element::Annotate, Some(action)) => {
                action.annotations.insert(self.key.clone(), text.to_owned());
                return;
            }
            (_, Some(action)) => &mut action.branding,
            (_, None) => &mut self.branding,
        };
        match element {
            Element::Vendor => branding.vendor = Some(text.into()),
            Element::VendorUrl => branding.vendor_url = Some(text.into()),
            Element::IconName => branding.icon_name = Some(text.into()),
            _ => {}
        }
    }
}

/// The value of `name`, if that is the only attribute.
fn only_attribute<'a>(attributes: &'a [Attribute<'_>], name: &str) -> Option<&'a str> {
    match attributes {
        [(found, value)] if *found == name => Some(value),
        _ => None,
    }
}

impl Handler for PolicyReader<'_> {
    fn start(
        &mut self,
        offset: usize,
        name: &str,
        attributes: &[Attribute<'_>],
    ) -> Result<(), XmlError> {
        if self.open.len() >= MAX_DEPTH {
            return Err(XmlError::new(
                format!("elements are nested more than {MAX_DEPTH} deep"),
                "look for tags that are not closed",
            ));
        }
        let parent = self.open.last().copied();
        let known = children(parent).iter().find(|(known, _)| *known == name);
        let mut element = known.map_or(Element::Unknown, |&(_, element)| element);
        match element {
            Element::Action => {
                let id = only_attribute(attributes, "id").ok_or_else(|| {
                    XmlError::new(
                        "<action> takes the attribute `id` and no other",
                        "write <action id=\"org.example.name\">",
                    )
                })?;
                self.action = Some(Action::new(id, self.file.at(self.lines.at(offset))));
            }
            Element::Annotate => {
                let key = only_attribute(attributes, "key").ok_or_else(|| {
                    XmlError::new(
                        "<annotate> takes the attribute `key` and no other",
                        "write <annotate key=\"KEY\">VALUE</annotate>",
                    )
                })?;
                key.clone_into(&mut self.key);
            }
            Element::Description | Element::Message => {
                if let Some(language) = only_attribute(attributes, "xml:lang") {
                    self.language.fill(language);
                }
            }
            Element::Vendor | Element::VendorUrl | Element::IconName if !attributes.is_empty() => {
                element = Element::Unknown;
            }
            _ => {}
        }
        if element == Element::Unknown && parent != Some(Element::Unknown) {
            self.warn(offset, |reader| reader.skipped(name));
        }
        self.open.push(element);
        Ok(())
    }

    fn text(&mut self, piece: &str) -> Result<(), XmlError> {
        match (self.open.last(), &mut self.action) {
            (Some(Element::Allow(field)), Some(action)) => {
                let result = Authorization::from_word(piece).ok_or_else(|| no_result(piece))?;
                match field {
                    Field::Any => action.defaults.any = result,
                    Field::Inactive => action.defaults.inactive = result,
                    Field::Active => action.defaults.active = result,
                }
            }
            // The names that polkitd's `_validate_icon_name` rejects.
            (Some(Element::IconName), _)
                if piece.contains('/') || piece.ends_with(".png") || piece.ends_with(".jpg") =>
            {
                return Err(XmlError::new(
                    format!("the icon name `{}` names a file", xml::shortened(piece)),
                    "give a name from the icon theme, with no directory and no extension",
                ));
            }
            (Some(Element::Config | Element::Action | Element::Defaults | Element::Unknown), _) => {
            }
            (element, _) => {
                if element == Some(&Element::Annotate) {
                    self.loses_text |= self
                        .piece
                        .take()
                        .is_some_and(|lost| !lost.trim().is_empty());
                }
                self.piece.fill(piece);
            }
        }
        Ok(())
    }

    fn skim<'a>(&mut self, content: &'a str) -> &'a str {
        match (self.open.last(), &mut self.action) {
            (Some(Element::Action), Some(action)) => skim::translations(content, action),
            _ => content,
        }
    }

    fn end(&mut self, offset: usize) {
        match self.open.pop() {
            Some(Element::Action) => {
                if let Some(mut action) = self.action.take() {
                    action.branding.fall_back_on(&self.branding);
                    self.actions.push(action);
                }
            }
            // polkitd's `_end` clears the language at any end tag, even that of an unknown element.
            Some(Element::Unknown) if self.language.filled => {
                let around = self.open.iter().rfind(|&&open| open != Element::Unknown);
                self.keep_piece(around.copied().unwrap_or(Element::Unknown));
            }
            Some(Element::Unknown) | None => {}
            Some(element) => self.keep_piece(element),
        }
        if std::mem::take(&mut self.loses_text) {
            self.warn(offset, |reader| {
                Diagnostic::warning(format!(
                    "polkitd keeps only the end of the annotation `{}`",
                    xml::shortened(&reader.key)
                ))
                .help("write the value on the line of its tags, without comments or `&` references")
            });
        }
    }
}

fn no_result(piece: &str) -> XmlError {
    if piece.trim().is_empty() || Authorization::from_word(piece.trim()).is_some() {
        return XmlError::new(
            "a default has white space around it",
            "put the word right between its tags, as in <allow_any>no</allow_any>",
        );
    }
    let word = xml::shortened(piece);
    XmlError::new(format!("`{word}` is not a result"), result_help(word))
}
