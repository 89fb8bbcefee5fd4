//! One line of a RAW file: values between commas or blanks, then a comment after a slash.

use super::record::parse_number;

/// In one name. It keeps the search for a closing quote short.
const MOST_QUOTES: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Token<'a> {
    /// Trimmed, and empty where two commas leave a value out.
    pub text: &'a str,
    pub is_quoted: bool,
}

pub(super) struct Line<'a> {
    pub number: usize,
    pub tokens: Vec<Token<'a>>,
    pub comment: &'a str,
}

fn ends_value(c: char) -> bool {
    c == ',' || c == '/' || c.is_whitespace()
}

/// Where a quoted value ends. A quote inside a name, as in `'O'NEIL'`, does not close it.
fn closing_quote(rest: &str, quote: char) -> Option<usize> {
    let closes = |&at: &usize| rest[at + 1..].chars().next().is_none_or(ends_value);
    rest.match_indices(quote)
        .map(|found| found.0)
        .take(MOST_QUOTES)
        .find(closes)
        .or_else(|| rest.find(quote))
}

impl<'a> Line<'a> {
    /// `None` if a quote is never closed.
    pub fn parse(number: usize, text: &'a str) -> Option<Self> {
        let (mut rest, mut tokens) = (text.trim_start(), Vec::new());
        while let Some(first) = rest.chars().next().filter(|&c| c != '/') {
            let is_quoted = first == '\'' || first == '"';
            let (text, after) = if is_quoted {
                let end = 1 + closing_quote(&rest[1..], first)?;
                (&rest[1..end], &rest[end + 1..])
            } else {
                rest.split_at(rest.find(ends_value).unwrap_or(rest.len()))
            };
            tokens.push(Token { text: text.trim(), is_quoted });
            let after = after.trim_start();
            rest = after.strip_prefix(',').unwrap_or(after).trim_start();
        }
        Some(Self { number, tokens, comment: rest })
    }

    /// The value at this place, if it is a number with no quotes.
    pub fn number_at(&self, place: usize) -> Option<f64> {
        parse_number(self.tokens.get(place).filter(|token| !token.is_quoted)?.text)
    }

    /// Whether it is the 0 that closes a section, rather than data that starts with 0.
    pub fn ends_section(&self) -> bool {
        let is_data = |token: &Token<'_>| {
            token.is_quoted || parse_number(token.text).is_some_and(|number| number != 0.0)
        };
        self.number_at(0) == Some(0.0) && !self.tokens.iter().take(3).any(is_data)
    }

    pub fn ends_file(&self) -> bool {
        matches!(self.tokens[..], [Token { text: "Q" | "q", is_quoted: false }])
    }
}
