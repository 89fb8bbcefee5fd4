//! JSON as Python and Julia write it.

use std::borrow::Cow;

/// They write `NaN` and `Infinity`, which JSON lacks. Here those mean that no value is given.
pub(super) fn with_nulls(text: &str) -> Cow<'_, str> {
    if !text.contains("NaN") && !text.contains("Infinity") {
        return text.into();
    }
    let (mut plain, mut rest) = (String::with_capacity(text.len()), text);
    let (mut in_string, mut is_escaped) = (false, false);
    while let Some(next) = rest.chars().next() {
        let words = ["NaN", "Infinity", "-Infinity"];
        let may_start_word = !in_string && matches!(next, 'N' | 'I' | '-');
        if may_start_word && let Some(after) = words.iter().find_map(|word| rest.strip_prefix(word))
        {
            plain.push_str("null");
            rest = after;
            continue;
        }
        in_string ^= next == '"' && !is_escaped;
        is_escaped = in_string && next == '\\' && !is_escaped;
        plain.push(next);
        rest = &rest[next.len_utf8()..];
    }
    plain.into()
}
