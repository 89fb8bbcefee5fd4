//! MATLAB text as tokens.

use super::Fault;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind<'a> {
    Number(f64),
    /// A variable or function, with any fields: `mpc.bus`.
    Name(&'a str),
    /// With its quotes.
    Text(&'a str),
    Symbol(&'a str),
    LineEnd,
    End,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub kind: Kind<'a>,
    pub line: u32,
    /// Inside brackets, a space can separate elements.
    pub after_space: bool,
}

const SYMBOLS: [&str; 28] = [
    ";", ",", "-", "[", "]", "(", ")", "{", "}", ".*", "./", ".^", "==", "~=", "<=", ">=", "&&",
    "||", "=", "+", "*", "/", "^", ":", "<", ">", "&", "|",
];

pub(super) fn tokens(text: &str) -> Result<Vec<Token<'_>>, Fault> {
    let (mut tokens, mut open_comments, mut last_line) = (Vec::<Token<'_>>::new(), Vec::new(), 1);
    for (line, mut rest) in (1..).zip(text.lines()) {
        last_line = line;
        match rest.trim() {
            "%{" => open_comments.push(line),
            "%}" => _ = open_comments.pop(),
            _ => {}
        }
        let mut after_space = true;
        while open_comments.is_empty() {
            let trimmed = rest.trim_start();
            after_space |= trimmed.len() < rest.len();
            if trimmed.starts_with("...") {
                break;
            } else if trimmed.is_empty() || trimmed.starts_with(['%', '#']) {
                tokens.push(Token { kind: Kind::LineEnd, line, after_space });
                break;
            }
            let follows_value = !after_space
                && matches!(
                    tokens.last().map(|token| token.kind),
                    Some(Kind::Number(_) | Kind::Name(_) | Kind::Symbol(")" | "]" | "'"))
                );
            let (kind, length) =
                next_token(trimmed, follows_value).map_err(|cause| (line as usize, cause))?;
            tokens.push(Token { kind, line, after_space });
            (rest, after_space) = (&trimmed[length..], false);
        }
    }
    if let Some(&line) = open_comments.first() {
        return Err((line as usize, "this comment is never closed; add a line with %}".into()));
    }
    tokens.push(Token { kind: Kind::End, line: last_line, after_space: true });
    Ok(tokens)
}

fn next_token(text: &str, follows_value: bool) -> Result<(Kind<'_>, usize), String> {
    let bytes = text.as_bytes();
    let is_digit = |at: usize| bytes.get(at).is_some_and(u8::is_ascii_digit);
    if is_digit(0) || (bytes[0] == b'.' && is_digit(1)) {
        // Up to the next operator, so that 1.2.3 or 5kV is one bad number and not two tokens.
        let continues = |at: usize| match bytes[at] {
            b'+' | b'-' => matches!(bytes[at - 1], b'e' | b'E'),
            b'.' => !matches!(bytes.get(at + 1), Some(b'*' | b'/' | b'^' | b'.')),
            byte => byte.is_ascii_alphanumeric(),
        };
        let length = (1..bytes.len()).find(|&at| !continues(at)).unwrap_or(bytes.len());
        let value = text[..length]
            .parse()
            .map_err(|_| format!("'{}' is not a number; correct it", &text[..length]))?;
        return Ok((Kind::Number(value), length));
    }
    if bytes[0].is_ascii_alphabetic() {
        let continues = |at: usize| match bytes[at] {
            b'.' => bytes.get(at + 1).is_some_and(u8::is_ascii_alphabetic),
            byte => byte.is_ascii_alphanumeric() || byte == b'_',
        };
        let length = (1..bytes.len()).find(|&at| !continues(at)).unwrap_or(bytes.len());
        return Ok((Kind::Name(&text[..length]), length));
    }
    if bytes[0] == b'"' || (bytes[0] == b'\'' && !follows_value) {
        let mut at = 1;
        loop {
            at += bytes[at..]
                .iter()
                .position(|&byte| byte == bytes[0])
                .ok_or("this text has no closing quote; add it")?
                + 1;
            if bytes.get(at) != Some(&bytes[0]) {
                return Ok((Kind::Text(&text[..at]), at));
            }
            at += 1;
        }
    }
    let symbol = SYMBOLS.iter().chain(&["~", "'"]).find(|symbol| text.starts_with(**symbol));
    let unknown = || {
        format!(
            "'{}' has no meaning in a case file; remove it, or start the line with %",
            text.chars().next().unwrap_or(' ')
        )
    };
    symbol.map(|symbol| (Kind::Symbol(symbol), symbol.len())).ok_or_else(unknown)
}
