//! `splitblas study`: its files, their repeatability, and the claims that hold.

use std::fs;
use std::process::Stdio;
use std::sync::LazyLock;

use crate::{Workspace, assert_mentions};

const ACCURACY: [&str; 9] =
    ["narrow", "wide", "gaussian", "lu", "refinement", "gmres", "guard", "cases", "bounds"];

type Files = std::collections::BTreeMap<String, String>;

fn read_directory(workspace: &Workspace, directory: &str) -> Files {
    let read = |entry: std::io::Result<fs::DirEntry>| {
        let entry = entry.unwrap();
        (entry.file_name().into_string().unwrap(), fs::read_to_string(entry.path()).unwrap())
    };
    fs::read_dir(workspace.path(directory)).unwrap().map(read).collect()
}

fn study(settings: &str, arguments: &str) -> Files {
    let workspace = Workspace::new();
    // Every kernel below AMX gives a scheme the same bits, so close claims end alike on any CPU.
    let line = format!("{settings} study --quick --kernel avx512bf16 --out a/b {arguments}");
    let (out, _) = workspace.run(&line, 0);
    assert_mentions(&out, &["a/b/report.html"]);
    read_directory(&workspace, "a/b")
}

/// One whole study, which the tests share.
static QUICK: LazyLock<Files> = LazyLock::new(|| study("", "--threads 3"));

#[track_caller]
fn assert_verdicts(verdict: &str, claims: &[(&str, &str)]) {
    for (experiment, words) in claims {
        let mut rows = QUICK["claims.csv"].lines();
        let row = rows.find(|row| row.starts_with(experiment) && row.contains(words));
        assert!(row.expect(words).ends_with(verdict), "{row:?}");
    }
}

#[test]
fn each_experiment_has_its_data_its_figure_and_a_place_in_the_report() {
    let report = &QUICK["report.html"];
    for name in ACCURACY.iter().chain(&["speedup"]) {
        let data = &QUICK[&format!("{name}.csv")];
        assert!(data.lines().count() > 5, "{data}");
        assert!(report.contains(&QUICK[&format!("{name}.svg")]), "{name}");
        assert!(report.contains(&format!("<h2 id=\"{name}\">")), "{name}");
    }
    assert_eq!(QUICK.len(), 2 * (ACCURACY.len() + 1) + 2);
    for outside in ["src=", "<link", "<script", "url("] {
        assert!(!report.contains(outside), "{outside}");
    }
    assert_eq!(report.matches("href=").count(), report.matches("href=\"#").count());
}

#[test]
fn the_claims_that_hold_still_do() {
    assert_verdicts(
        "holds",
        &[
            ("narrow", "fp32 is more accurate than bf16x2_3"),
            ("narrow", "bf16x3_6 is more accurate than fp32"),
            ("wide", "nearly equal"),
            ("lu", "more accurate factors"),
            ("refinement", "always converges"),
            ("refinement", "at least as often"),
            ("refinement", "less often"),
            ("gmres", "always converges"),
            ("gmres", "FP32 needs fewer iterations"),
            ("guard", "With the range guard"),
            ("cases", "2 or 3 digits"),
            ("cases", "With the range guard"),
            ("cases", "needs seven products"),
            ("bounds", "Z2"),
            ("bounds", "GEMM"),
        ],
    );
}

#[test]
fn the_counterexamples_still_are() {
    assert_verdicts(
        "fails",
        &[
            ("guard", "A bare split is safe"),
            ("cases", "1.1939e-38 is such a value"),
            ("cases", "Three planes hold"),
            ("cases", "close in size"),
        ],
    );
}

#[test]
fn only_the_seed_changes_the_results() {
    let alone = study("SPLITBLAS_MODE=bf16x1", &format!("--threads 1 {}", ACCURACY.join(",")));
    for name in ACCURACY.map(|name| format!("{name}.csv")) {
        assert_eq!(alone[&name], QUICK[&name], "{name}");
    }
    assert_ne!(study("", "--seed 1 gmres")["gmres.csv"], QUICK["gmres.csv"]);
}

#[test]
fn one_experiment_runs_by_name() {
    let files = study("", "GMRES gmres");
    assert!(files.keys().eq(["claims.csv", "gmres.csv", "gmres.svg", "report.html"]));
    assert_eq!(files["gmres.csv"], QUICK["gmres.csv"]);
    assert_mentions(&Workspace::new().run("study --out a qr", 2).1, &["refinement"]);
}

#[test]
fn a_place_that_cannot_be_written_is_refused_before_the_work() {
    let workspace = Workspace::new();
    assert_mentions(&workspace.run("study --out f4.npy", 1).1, &["f4.npy", "directory"]);
    fs::create_dir_all(workspace.path("a/report.html")).unwrap();
    assert_mentions(&workspace.run("study --out a", 1).1, &["report.html", "not a regular file"]);
    assert_eq!(fs::read_dir(workspace.path("a")).unwrap().count(), 1);
}

#[test]
fn a_killed_study_leaves_the_last_one_whole() {
    let workspace = Workspace::new();
    workspace.run("study --out a cases", 0);
    let before = read_directory(&workspace, "a");
    let mut command = workspace.command("SPLITBLAS_VERBOSE=1 study --out a");
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    // The first verbose line shows that the experiments have begun.
    std::io::Read::read_exact(child.stderr.as_mut().unwrap(), &mut [0]).unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(read_directory(&workspace, "a"), before);
}
