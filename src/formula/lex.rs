//! Splits a formula into tokens, taking the characters that papers and word processors use.

use std::ops::Range;

/// A fault in a formula, and the bytes of its text that hold it.
#[derive(Debug)]
pub(crate) struct SyntaxError {
    pub message: String,
    pub span: Range<usize>,
}

impl SyntaxError {
    pub(super) fn new(span: &Range<usize>, message: impl Into<String>) -> Self {
        Self { message: message.into(), span: span.clone() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    Number(f64),
    Name(&'a str),
    Symbol(&'static str),
    End,
}

/// Spellings and what they stand for; longer ones come before their prefixes.
#[rustfmt::skip]
const SYMBOLS: [(&str, &str); 24] = [
    ("**", "^"), ("<=", "<="), (">=", ">="), ("==", "=="), ("!=", "!="), ("<", "<"), (">", ">"),
    ("+", "+"), ("-", "-"), ("*", "*"), ("/", "/"), ("^", "^"), ("(", "("), (")", ")"), (",", ","),
    ("\u{2212}", "-"), ("\u{2013}", "-"), ("×", "*"), ("·", "*"), ("⋅", "*"), ("÷", "/"),
    ("≤", "<="), ("≥", ">="), ("≠", "!="),
];

/// The tokens, each with its bytes in `text`. The last is [`Token::End`].
pub(super) fn tokens(text: &str) -> Result<Vec<(Token<'_>, Range<usize>)>, SyntaxError> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let start = text.len() - rest.len();
        let package = ["np.", "numpy.", "math.", "scipy.", "torch.", "jnp."]
            .into_iter()
            .find(|package| rest.starts_with(package));
        if let Some(package) = package {
            let more = if rest.contains("random") { "; random numbers are `noise`" } else { "" };
            return Err(SyntaxError::new(
                &(start..start + package.len()),
                format!("functions stand alone here; drop `{package}`{more}"),
            ));
        } else if let Some(operator) = [".^", ".*", "./"].into_iter().find(|operator| rest.starts_with(operator)) {
            let message = format!("a formula works cell by cell already; drop the dot, and write `{}`", &operator[1..]);
            return Err(SyntaxError::new(&(start..start + 2), message));
        }
        let (token, length) = if first.is_ascii_digit() || first == '.' {
            number(rest, start)?
        } else if is_name_start(first) {
            let length = rest.find(|next| !is_name_part(next)).unwrap_or(rest.len());
            (Token::Name(&rest[..length]), length)
        } else if let Some((spelling, symbol)) = SYMBOLS.iter().find(|symbol| rest.starts_with(symbol.0)) {
            (Token::Symbol(symbol), spelling.len())
        } else {
            return Err(SyntaxError::new(&(start..start + first.len_utf8()), stray_character_message(first)));
        };
        tokens.push((token, start..start + length));
        rest = rest[length..].trim_start();
    }
    tokens.push((Token::End, text.len()..text.len()));
    Ok(tokens)
}

pub(super) fn is_name_start(character: char) -> bool {
    character.is_alphabetic() || character == '_'
}

pub(super) fn is_name_part(character: char) -> bool {
    is_name_start(character) || character.is_ascii_digit()
}

/// The number that `text` begins with, and its length. `start` is where `text` lies in the formula.
fn number(text: &str, start: usize) -> Result<(Token<'static>, usize), SyntaxError> {
    let mut rest = text.trim_start_matches(|next: char| next.is_ascii_digit() || next == '.');
    if let Some(exponent) = rest.strip_prefix(['e', 'E']) {
        let digits = exponent.strip_prefix(['+', '-', '\u{2212}', '\u{2013}']).unwrap_or(exponent);
        if digits.starts_with(|next: char| next.is_ascii_digit()) {
            rest = digits.trim_start_matches(|next: char| next.is_ascii_digit());
        }
    }
    let digits = &text[..text.len() - rest.len()];
    let span = start..start + digits.len();
    match digits.replace(['\u{2212}', '\u{2013}'], "-").parse::<f64>() {
        Ok(number) if number.is_finite() => Ok((Token::Number(number), digits.len())),
        Ok(_) => Err(SyntaxError::new(&span, "this number is too large")),
        Err(_) => Err(SyntaxError::new(&span, format!("`{digits}` is not a number"))),
    }
}

fn stray_character_message(character: char) -> String {
    let remedy = match character {
        '=' => "; equality is `==`",
        '&' | '|' => "; conditions are 1 or 0, so multiply them for `and`, and use `max` for `or`",
        '%' => "; the remainder is `mod(a, b)`",
        '[' | ']' | '{' | '}' => "; use round brackets",
        '²' | '³' => "; write powers as `^2` and `^3`",
        '√' => "; write `sqrt(...)`",
        '“' | '”' | '‘' | '’' => ": it is a curly quote",
        _ => "",
    };
    format!("`{}` cannot stand in a formula{remedy}", character.escape_debug())
}
