//! Actions, as a `.policy` file declares them.

use std::fmt::Write;

/// One `<action>` element.
#[derive(Clone, Debug)]
pub struct Action {
    id: String,
    defaults: [String; 3],
    annotations: Vec<(String, String)>,
}

impl Action {
    /// `defaults` is `ANY:INACTIVE:ACTIVE`, or one value for all three.
    /// An empty field leaves its element out.
    pub fn new(id: &str, defaults: &str) -> Self {
        let defaults = match defaults.split(':').collect::<Vec<_>>()[..] {
            [all] => [all; 3],
            [any, inactive, active] => [any, inactive, active],
            _ => panic!("{defaults:?} is neither one value nor three"),
        };
        Self {
            id: id.to_owned(),
            defaults: defaults.map(str::to_owned),
            annotations: Vec::new(),
        }
    }

    /// Whoever is authorized for this action is also authorized for `ids`.
    pub fn implies(self, ids: &[&str]) -> Self {
        self.annotate("org.freedesktop.policykit.imply", &ids.join(" "))
    }

    pub fn annotate(mut self, key: &str, value: &str) -> Self {
        self.annotations.push((key.to_owned(), value.to_owned()));
        self
    }

    pub fn xml(&self) -> String {
        let id = escape(&self.id);
        let mut xml = format!(
            "  <action id=\"{id}\">\n    <description>Do {id}</description>\n    \
             <message>Authentication is required to do {id}</message>\n    <defaults>\n"
        );
        for (field, value) in ["any", "inactive", "active"].iter().zip(&self.defaults) {
            if !value.is_empty() {
                writeln!(xml, "      <allow_{field}>{value}</allow_{field}>").unwrap();
            }
        }
        xml.push_str("    </defaults>\n");
        for (key, value) in &self.annotations {
            let (key, value) = (escape(key), escape(value));
            writeln!(xml, "    <annotate key=\"{key}\">{value}</annotate>").unwrap();
        }
        xml + "  </action>\n"
    }
}

/// The text of a `.policy` file that declares `actions`.
pub fn policy(actions: &[Action]) -> String {
    let body: String = actions.iter().map(Action::xml).collect();
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<policyconfig>\n  \
         <vendor>Example</vendor>\n{body}</policyconfig>\n"
    )
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('"', "&quot;")
}
