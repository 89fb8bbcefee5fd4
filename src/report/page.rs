//! The frame of a report: one HTML file that needs no network.

use maud::{DOCTYPE, Markup, PreEscaped, Render, html};

use super::plot::{Drawing, INK, WIDTH};

/// A drawing taller than this scrolls in its place.
const TALL: f64 = 620.0;
const LONGEST_UNBROKEN: usize = 32;

/// A drawing with its caption.
pub(crate) struct Figure {
    /// What kind of chart it is, for programs.
    pub kind: &'static str,
    pub title: String,
    pub remark: String,
    pub drawing: Drawing,
}

impl Figure {
    pub fn new(
        kind: &'static str,
        title: impl Into<String>,
        remark: impl Into<String>,
        drawing: Drawing,
    ) -> Self {
        Self { kind, title: title.into(), remark: remark.into(), drawing }
    }

    fn svg(&self, namespace: Option<&str>) -> Markup {
        html! {
            svg xmlns=[namespace] viewBox={ "0 0 " (WIDTH) " " (self.drawing.height) } role="img"
                font-family="system-ui,sans-serif" font-size="13" fill=(INK) {
                title { (self.title) }
                rect width="100%" height="100%" fill="#fff" {}
                (self.drawing.body)
            }
        }
    }

    /// The text of an `.svg` file.
    pub fn standalone(&self) -> String {
        self.svg(Some("http://www.w3.org/2000/svg")).into_string() + "\n"
    }
}

pub(crate) fn figures<'a>(figures: impl IntoIterator<Item = &'a Figure>) -> Markup {
    html! { div.figures { @for figure in figures { (figure) } } }
}

impl Render for Figure {
    fn render(&self) -> Markup {
        html! {
            figure data-chart=(self.kind) {
                figcaption { b { (self.title) } span { (self.remark) } }
                div.scroll[self.drawing.height > TALL] { (self.svg(None)) }
            }
        }
    }
}

pub(crate) fn header<const N: usize>(names: [&str; N]) -> Vec<String> {
    names.map(String::from).to_vec()
}

/// The first row is the header. Columns of words go to the left.
pub(crate) fn table(rows: &[Vec<String>]) -> Markup {
    let (headers, rows) = rows.split_at(rows.len().min(1));
    let class = |column: usize| {
        let cells = || rows.iter().filter_map(|row| row.get(column));
        let is_prose = cells().any(|cell| cell.len() > LONGEST_UNBROKEN);
        let has_words = column > 0 && cells().any(|cell| cell.starts_with(char::is_alphabetic));
        if is_prose { Some("words prose") } else { has_words.then_some("words") }
    };
    let classes: Vec<_> = (0..headers.first().map_or(0, Vec::len)).map(class).collect();
    html! {
        div.scroll { table {
            thead { @for row in headers { tr { @for (cell, class) in row.iter().zip(&classes) { th class=[class] { (cell) } } } } }
            tbody { @for row in rows { tr { @for (cell, class) in row.iter().zip(&classes) { td class=[class] { (cell) } } } } }
        } }
    }
}

/// A table that opens on a click. Nothing if it has only a header.
pub(super) fn folded(title: &str, rows: &[Vec<String>]) -> Markup {
    html! { @if rows.len() > 1 { details { summary { (title) } (table(rows)) } } }
}

/// Key figures under their names.
pub(super) fn tiles(figures: Vec<(&str, String)>) -> Markup {
    html! { dl.tiles { @for (name, value) in figures { div { dt { (name) } dd { (value) } } } } }
}

/// A question, its answer in a sentence or two, and what shows it.
pub(super) struct Section {
    pub id: &'static str,
    pub title: &'static str,
    pub answer: String,
    pub body: Markup,
}

pub(super) fn sections(sections: &[Section]) -> Markup {
    html! {
        nav { @for section in sections { a href={ "#" (section.id) } { (section.title) } } }
        @for section in sections {
            section #(section.id) { h2 { (section.title) } p { (section.answer) } (section.body) }
        }
    }
}

/// `answer` is the one sentence that the page leads with.
pub(crate) fn page(subject: &str, answer: &str, body: &Markup) -> String {
    page_with_script(subject, answer, body, "")
}

/// Scripts are fixed texts, so that nothing from a user's file can stand in one.
pub(super) fn page_with_script(
    subject: &str,
    answer: &str,
    body: &Markup,
    script: &'static str,
) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:";
                link rel="icon" href="data:,";
                title { (subject) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                h1 { (answer) }
                p.subject { (subject) }
                (body)
                footer { "Made by cbla " (env!("CARGO_PKG_VERSION")) "." }
                script { (PreEscaped(include_str!("page.js"))) (PreEscaped(script)) }
            }
        }
    };
    page.into_string() + "\n"
}
