//! What is wrong with a file: the place, the cause and the fix.

use std::fmt;
use std::ops::Range;

use miette::{LabeledSpan, MietteError, MietteSpanContents, SourceCode, SourceSpan, SpanContents};

/// A range of bytes in a text.
pub(crate) type Span = Range<usize>;

/// Bytes shown on either side of a place, so that a file of one huge line gives a short message.
const CONTEXT: usize = 100;

/// A fault in a scenario or in a data file. As a [`miette::Diagnostic`] it underlines the place.
#[derive(Clone, Debug)]
pub struct InputError(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    cause: String,
    fix: Option<String>,
    kind: Kind,
    /// The place in a text that [`InputError::within`] has yet to supply.
    span: Option<Span>,
    excerpt: Option<Excerpt>,
    /// The place in a scenario that was built in memory.
    key: Option<String>,
}

/// The faults that callers treat in a way of their own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Malformed,
    NotWhole,
    Unstable,
}

impl InputError {
    pub(crate) fn new(cause: impl Into<String>) -> Self {
        Self(Box::new(Details {
            cause: cause.into(),
            fix: None,
            kind: Kind::Malformed,
            span: None,
            excerpt: None,
            key: None,
        }))
    }

    pub(crate) fn at(mut self, span: Span) -> Self {
        self.0.span = Some(span);
        self
    }

    pub(crate) fn fix(mut self, fix: impl Into<String>) -> Self {
        self.0.fix = Some(fix.into());
        self
    }

    pub(crate) fn of_kind(mut self, kind: Kind) -> Self {
        self.0.kind = kind;
        self
    }

    /// Proposes the known name nearest to a misspelt one, or else lists them.
    pub(crate) fn suggest<'a>(self, word: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let known: Vec<&str> = known.into_iter().collect();
        let word = clip(word).to_lowercase();
        let nearest = known
            .iter()
            .map(|name| (strsim::jaro_winkler(&word, &name.to_lowercase()), name))
            .max_by(|a, b| a.0.total_cmp(&b.0));
        match nearest {
            Some((likeness, name)) if likeness > 0.8 => self.fix(format!("did you mean `{name}`?")),
            Some(_) => self.fix(format!("the choices are {}", list(known))),
            None => self,
        }
    }

    /// Resolves the span against the text that it refers to, unless the error has its place already.
    pub(crate) fn within(self, name: &str, text: &str) -> Self {
        self.within_lines(name, text, 1)
    }

    /// As [`Self::within`], for a part of a file that starts at `first_line`.
    pub(crate) fn within_lines(mut self, name: &str, text: &str, first_line: u64) -> Self {
        if let (None, Some(span)) = (&self.0.excerpt, self.0.span.take()) {
            self.0.excerpt = Some(Excerpt::new(name, text, first_line, span));
        }
        self
    }

    /// Places it at the path of a key, in place of its span.
    pub(crate) fn at_key(mut self, key: Option<String>) -> Self {
        (self.0.key, self.0.span) = (key, None);
        self
    }

    pub(crate) fn span(&self) -> Option<Span> {
        self.0.span.clone()
    }

    pub(crate) fn kind(&self) -> Kind {
        self.0.kind
    }

    /// Whether the file is well formed but offers an unlimited buffer a load of 1 or more.
    pub(crate) fn is_unstable(&self) -> bool {
        self.0.kind == Kind::Unstable
    }

    /// What is wrong, without the place.
    pub fn cause(&self) -> &str {
        &self.0.cause
    }

    /// How to put it right.
    pub fn remedy(&self) -> Option<&str> {
        self.0.fix.as_deref()
    }

    /// In a scenario that was built in memory, the path of the key at fault, such as `source[0].batch`.
    pub fn key(&self) -> Option<&str> {
        self.0.key.as_deref()
    }

    /// The line at fault, counted from 1.
    pub fn line(&self) -> Option<u64> {
        self.0.excerpt.as_ref().map(|excerpt| excerpt.line)
    }
}

impl fmt::Display for InputError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.key().map_or(Ok(()), |key| write!(f, "{key}: "))?;
        if let Some(excerpt) = &self.0.excerpt {
            write!(f, "{}, line {}: ", excerpt.name, excerpt.line)?;
        }
        f.write_str(&self.0.cause)
    }
}

impl std::error::Error for InputError {}

impl miette::Diagnostic for InputError {
    fn help(&self) -> Option<Box<dyn fmt::Display + '_>> {
        Some(Box::new(self.remedy()?))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(self.0.excerpt.as_ref()?)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        let span = self.0.excerpt.as_ref()?.span.clone();
        Some(Box::new(std::iter::once(LabeledSpan::underline(span))))
    }
}

/// The line on which a place starts.
#[derive(Clone, Debug)]
struct Excerpt {
    name: String,
    text: String,
    line: u64,
    column: usize,
    /// The place within `text`.
    span: Span,
}

impl Excerpt {
    fn new(name: &str, text: &str, first_line: u64, span: Span) -> Self {
        let start = text.floor_char_boundary(span.start);
        let line_start = text[..start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = text[start..].find('\n').map_or(text.len(), |at| start + at);
        let end = text.floor_char_boundary(span.end.clamp(start, line_end.min(start + CONTEXT)));
        let from = text.floor_char_boundary(line_start.max(start.saturating_sub(CONTEXT)));
        let to = text.floor_char_boundary(line_end.min(end + CONTEXT));
        let [before, place, after] =
            [from..start, start..end, end..to].map(|part| printable(&text[part]));
        Self {
            name: name.to_owned(),
            line: first_line + text[..start].matches('\n').count() as u64,
            column: text[line_start..start].chars().count(),
            span: before.len()..before.len() + place.len(),
            text: format!("{before}{place}{after}\n"),
        }
    }
}

impl SourceCode for Excerpt {
    fn read_span<'a>(
        &'a self,
        _: &SourceSpan,
        _: usize,
        _: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        Ok(Box::new(MietteSpanContents::new_named(
            self.name.clone(),
            self.text.as_bytes(),
            (0, self.text.len()).into(),
            self.line as usize - 1,
            self.column,
            1,
        )))
    }
}

/// Keeps a file's control characters away from the terminal.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\t', "\u{fffd}")
}

/// The user's text as a message may quote it.
pub(crate) fn clip(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{}...", printable(&text[..end])),
        None => printable(text),
    }
}

/// Names in backticks, separated by commas.
pub(crate) fn list<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let mut names = names.into_iter().map(|name| format!("`{}`", clip(name)));
    let mut shown: Vec<String> = names.by_ref().take(24).collect();
    shown.extend(names.next().map(|_| "...".to_owned()));
    shown.join(", ")
}

#[cfg(test)]
mod tests {
    use miette::{GraphicalReportHandler, GraphicalTheme};

    use super::*;

    fn rendered(error: &InputError) -> String {
        let mut page = String::new();
        GraphicalReportHandler::new_themed(GraphicalTheme::none())
            .render_report(&mut page, error)
            .unwrap();
        page
    }

    #[test]
    fn the_place_is_underlined_on_its_line() {
        let error =
            InputError::new("unknown key").at(8..14).suggest("sevrer", ["order", "servers"]);
        let page = rendered(&error.within("a.toml", "x = 1\n  sevrer = 2\ny = 3\n"));
        assert!(page.contains("a.toml:2:3"), "{page}");
        assert!(page.contains(" 2 |   sevrer = 2\n   :   ^^^^^^\n"), "{page}");
        assert!(page.contains("did you mean `servers`?"), "{page}");
    }

    #[test]
    fn a_huge_line_with_escapes_gives_a_short_clean_message() {
        let text = "é\u{1b}".repeat(100_000);
        let page = rendered(&InputError::new("bad").at(150_001..usize::MAX).within("a", &text));
        assert!(page.len() < 2000 && !page.contains('\u{1b}'));
    }
}
