//! Wildcards as in GLib's `g_pattern_match_string`: `*` for any run of characters, `?` for one.

/// Whether `pattern` matches all of `text`, in time at most the product of their lengths.
pub fn matches(pattern: &str, text: &str) -> bool {
    let (mut pattern, mut text) = (pattern.chars(), text.chars());
    // After a mismatch only the latest `*` has to match more, so one position to retry from is
    // enough.
    let mut retry = None;
    loop {
        match pattern.next() {
            Some('*') if pattern.as_str().is_empty() => return true,
            Some('*') => retry = Some((pattern.clone(), text.clone())),
            wanted => match (wanted, text.next()) {
                (None, None) => return true,
                (Some(wanted), Some(found)) if wanted == found || wanted == '?' => {}
                _ => {
                    let Some((after_star, taken)) = &mut retry else {
                        return false;
                    };
                    if taken.next().is_none() {
                        return false;
                    }
                    (pattern, text) = (after_star.clone(), taken.clone());
                }
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::matches;

    #[test]
    fn a_star_spans_dots_and_may_be_empty() {
        for pattern in ["*", "org.*", "org.a.b*", "*.b", "o*.*b", "org.?.b", "**b"] {
            assert!(matches(pattern, "org.a.b"), "{pattern}");
        }
        for pattern in ["", "org", "org.a.b.*", "*.a", "Org.*", "org.??.b"] {
            assert!(!matches(pattern, "org.a.b"), "{pattern}");
        }
    }

    #[test]
    fn many_stars_on_a_near_miss_still_end() {
        assert!(!matches(&("*a".repeat(200) + "b"), &"a".repeat(2000)));
    }
}
