//! The report: one page that needs no other file.

use std::fmt::{self, Display, Formatter, Write};

use super::{Claim, Section, Table};

pub struct Page<'a> {
    pub setup: &'a [(&'a str, String)],
    pub sections: &'a [(String, Section)],
}

impl Display for Page<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(include_str!("head.html"))?;
        writeln!(f, "<dl>")?;
        for (term, value) in self.setup {
            writeln!(f, "<dt>{}</dt><dd>{}</dd>", Text(term), Text(value))?;
        }
        writeln!(f, "</dl>\n<h2>Verdicts</h2>\n<table>")?;
        writeln!(f, "<tr><th>Experiment<th>Claim<th>Source<th>Verdict")?;
        for (name, section) in self.sections {
            for claim in &section.claims {
                write!(f, "<tr><td><a href=\"#{name}\">{name}</a>")?;
                writeln!(
                    f,
                    "<td>{}<td>{}{}",
                    Text(&claim.statement),
                    claim.source,
                    verdict(claim)
                )?;
            }
        }
        writeln!(f, "</table>")?;
        self.sections.iter().try_for_each(|(name, section)| write_section(f, name, section))
    }
}

fn write_section(f: &mut Formatter<'_>, name: &str, section: &Section) -> fmt::Result {
    writeln!(f, "<h2 id=\"{name}\">{} <code>{name}</code></h2>", Text(section.title))?;
    for paragraph in &section.method {
        writeln!(f, "<p>{}</p>", Text(paragraph))?;
    }
    writeln!(f, "<table class=\"claims\">\n<tr><th>Claim<th>Source<th>Found here<th>Verdict")?;
    for claim in &section.claims {
        let (statement, ours) = (Text(&claim.statement), Text(&claim.ours));
        writeln!(f, "<tr><td>{statement}<td>{}<td>{ours}{}", claim.source, verdict(claim))?;
    }
    writeln!(f, "</table>\n<figure>{}</figure>", section.figure)?;
    write_table(f, &section.summary)
}

fn write_table(f: &mut Formatter<'_>, table: &Table) -> fmt::Result {
    writeln!(f, "<div class=\"numbers\"><table>")?;
    let rows = table.rows.iter().map(|row| ("td", row));
    for (tag, row) in std::iter::once(("th", &table.columns)).chain(rows) {
        write!(f, "<tr>")?;
        row.iter().try_for_each(|cell| write!(f, "<{tag}>{}", Text(cell)))?;
        writeln!(f)?;
    }
    writeln!(f, "</table></div>")
}

fn verdict(claim: &Claim) -> String {
    format!("<td class=\"{0}\">{0}", claim.verdict)
}

/// Escapes text for use between tags.
struct Text<'a>(&'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            other => f.write_char(other),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cpu_name_cannot_become_markup() {
        let page = Page { setup: &[("CPU", "<b>R&D".to_owned())], sections: &[] };
        assert!(page.to_string().contains("<dd>&lt;b&gt;R&amp;D</dd>"));
    }
}
