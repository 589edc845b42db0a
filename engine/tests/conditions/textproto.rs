//! Enough of protobuf's text format to read CEL's conformance files.

use std::iter::Peekable;
use std::str::Chars;

#[derive(Debug, Default)]
pub struct Message {
    /// A scalar's text, unescaped.
    pub text: String,
    pub fields: Vec<(String, Message)>,
}

impl Message {
    pub fn parse(text: &str) -> Self {
        message(&mut text.chars().peekable())
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Message> {
        self.fields.iter().filter(move |(field, _)| field == name).map(|(_, value)| value)
    }

    pub fn get<'a>(&'a self, name: &'a str) -> Option<&'a Message> {
        self.all(name).next()
    }
}

type Input<'a> = Peekable<Chars<'a>>;

fn next_token(input: &mut Input<'_>) -> Option<char> {
    loop {
        match *input.peek()? {
            '#' => drop(input.find(|c| *c == '\n')),
            c if c.is_whitespace() || ",;:".contains(c) => drop(input.next()),
            c => return Some(c),
        }
    }
}

fn word(input: &mut Input<'_>) -> String {
    std::iter::from_fn(|| input.next_if(|c| !c.is_whitespace() && !",;:{}".contains(*c))).collect()
}

fn message(input: &mut Input<'_>) -> Message {
    let mut fields = Vec::new();
    while next_token(input).is_some() && input.next_if_eq(&'}').is_none() {
        let name = word(input);
        let value = match next_token(input).unwrap() {
            '{' => input.next().map(|_| message(input)).unwrap(),
            '"' | '\'' => Message { text: strings(input), fields: vec![] },
            _ => Message { text: word(input), fields: vec![] },
        };
        fields.push((name, value));
    }
    Message { text: String::new(), fields }
}

/// Strings that follow one another are one.
fn strings(input: &mut Input<'_>) -> String {
    let mut bytes = Vec::new();
    while let Some(quote @ ('"' | '\'')) = next_token(input) {
        input.next();
        while let Some(c) = input.next().filter(|c| *c != quote) {
            if c == '\\' { escape(input, &mut bytes) } else { bytes.extend(c.to_string().bytes()) }
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

fn escape(input: &mut Input<'_>, bytes: &mut Vec<u8>) {
    let number = |input: &mut Input<'_>, radix, length| {
        let digits: String = std::iter::from_fn(|| input.next_if(|c| c.is_digit(radix))).take(length).collect();
        u32::from_str_radix(&digits, radix).unwrap()
    };
    if input.peek().unwrap().is_digit(8) {
        return bytes.push(number(input, 8, 3) as u8);
    }
    match input.next().unwrap() {
        'x' => bytes.push(number(input, 16, 2) as u8),
        size @ ('u' | 'U') => bytes
            .extend(char::from_u32(number(input, 16, if size == 'u' { 4 } else { 8 })).unwrap().to_string().bytes()),
        c => bytes.push("abfnrtv".find(c).map_or(c as u8, |at| b"\x07\x08\x0c\n\r\t\x0b"[at])),
    }
}
