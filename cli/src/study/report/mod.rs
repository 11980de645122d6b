//! The files of a study: a CSV file and a figure for each experiment, the claims, and the report.

mod html;
pub mod map;
mod section;

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use signal_hook::{consts::TERM_SIGNALS, flag};

pub(super) use crate::chart;
use crate::files::{check_writable, write_atomically};
pub use section::{Claim, Section, Table, Verdict};

const CLAIMS: &str = "claims.csv";
const REPORT: &str = "report.html";

pub struct Directory(PathBuf);

impl Directory {
    /// Checks that the files can be written, before any time is spent on the experiments.
    pub fn prepare(path: &Path, experiments: impl Iterator<Item = String>) -> Result<Self> {
        fs::create_dir_all(path)
            .with_context(|| format!("{}: cannot create the directory", path.display()))?;
        let names = experiments.flat_map(|name| file_names(&name));
        for name in names.chain([CLAIMS, REPORT].map(String::from)) {
            check_writable(&path.join(name))?;
        }
        Ok(Self(path.to_owned()))
    }

    /// Returns the path of the report, which is written last.
    pub fn write(
        &self,
        setup: &[(&str, String)],
        sections: &[(String, Section)],
    ) -> Result<PathBuf> {
        let mut files = Vec::new();
        let mut claims = Table::new(["experiment", "claim", "source", "ours", "verdict"]);
        for (name, section) in sections {
            let [data, figure] = file_names(name);
            files.extend([(data, section.data.to_csv()), (figure, section.figure.clone())]);
            for claim in &section.claims {
                claims.push([
                    name,
                    &claim.statement,
                    claim.source,
                    &claim.ours,
                    claim.verdict.name(),
                ]);
            }
        }
        files.push((CLAIMS.to_owned(), claims.to_csv()));
        files.push((REPORT.to_owned(), html::Page { setup, sections }.to_string()));

        outlast_one_interrupt()?;
        for (name, text) in files {
            write_atomically(&self.0.join(name), |out| out.write_all(text.as_bytes()))?;
        }
        Ok(self.0.join(REPORT))
    }
}

fn file_names(experiment: &str) -> [String; 2] {
    ["csv", "svg"].map(|extension| format!("{experiment}.{extension}"))
}

/// An interrupt while the files are being written would leave a mix of two studies.
fn outlast_one_interrupt() -> Result<()> {
    let interrupted = Arc::default();
    for &signal in TERM_SIGNALS {
        flag::register_conditional_default(signal, Arc::clone(&interrupted))?;
        flag::register(signal, Arc::clone(&interrupted))?;
    }
    Ok(())
}
