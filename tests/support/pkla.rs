//! The text of `.pkla` files.

/// Where Debian's polkitd-pkla puts the rule that makes polkit read them.
pub const COMPATIBILITY_RULE: &str = "/usr/share/polkit-1/rules.d/49-polkit-pkla-compat.rules";

/// `results` is `ANY:INACTIVE:ACTIVE` or one for all. An empty field leaves its key out.
pub fn entry(name: &str, identities: &str, actions: &str, results: &str) -> String {
    let keys = ["ResultAny", "ResultInactive", "ResultActive"].iter();
    let results: String = keys
        .zip(results.split(':').cycle())
        .filter(|(_, word)| !word.is_empty())
        .map(|(key, word)| format!("{key}={word}\n"))
        .collect();
    format!("[{name}]\nIdentity={identities}\nAction={actions}\n{results}")
}
