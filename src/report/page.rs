//! The frame of a report: one HTML file that needs no script and no network.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::plot::{Drawing, INK, WIDTH};

const STYLE: &str = "\
body{font:16px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:66rem;margin:0 auto;padding:1rem;overflow-wrap:anywhere}\
h1{font-size:1.4rem;line-height:1.3;margin:.3rem 0 1rem}h2{font-size:1.15rem;margin:2rem 0 .5rem;break-after:avoid}\
.subject,footer,figcaption span{color:#555;font-size:.9rem}footer{margin-top:2rem}\
.figures{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(100%,21rem),1fr));gap:1.2rem 2rem}\
@media(min-width:60rem){.figures{grid-template-columns:1fr 1fr}}\
figure{margin:0;break-inside:avoid}figcaption b,figcaption span{display:block}svg{width:100%;height:auto}\
.scroll{overflow-x:auto}table{border-collapse:collapse;font-size:.9rem;font-variant-numeric:tabular-nums;overflow-wrap:normal}\
th,td{padding:.25rem .6rem;text-align:right;border-bottom:1px solid #ddd}td{white-space:nowrap}\
th{vertical-align:bottom}th:first-child,td:first-child{text-align:left;padding-left:0}\
@media print{body{font-size:10pt;padding:0}.figures{grid-template-columns:1fr 1fr}.scroll{overflow:visible}\
th,td{padding:.15rem .3rem}table{font-size:8pt}svg{max-height:23cm}}";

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
    html! {
        div.figures {
            @for figure in figures {
                figure data-chart=(figure.kind) {
                    figcaption { b { (figure.title) } span { (figure.remark) } }
                    (figure.svg(None))
                }
            }
        }
    }
}

/// The first row is the header.
pub(crate) fn table(rows: &[Vec<String>]) -> Markup {
    html! {
        div.scroll { table {
            thead { @for row in rows.iter().take(1) { tr { @for cell in row { th { (cell) } } } } }
            tbody { @for row in rows.iter().skip(1) { tr { @for cell in row { td { (cell) } } } } }
        } }
    }
}

/// `answer` is the one sentence that the page leads with.
pub(crate) fn page(subject: &str, answer: &str, body: &Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:";
                link rel="icon" href="data:,";
                title { (subject) }
                style { (PreEscaped(STYLE)) }
            }
            body {
                h1 { (answer) }
                p.subject { (subject) }
                (body)
                footer { "Made by cbla " (env!("CARGO_PKG_VERSION")) "." }
            }
        }
    };
    page.into_string() + "\n"
}
