//! `compare --against`, on real libraries where they are installed and on builds of peer.c.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use splitblas::Mode;

use crate::compare::{column, report};
use crate::{Workspace, assert_mentions};

const PLAIN: &str = "FORTRAN=sgemm_";
const BRIEFLY: &str = "--mode fp32 --rounds 1";

/// A workspace with `libpeer.so` in it.
fn with_peer(macros: &[&str]) -> Workspace {
    let workspace = Workspace::new();
    let mut compile = Command::new("cc");
    compile.args(["-shared", "-fPIC", "-o"]).arg(workspace.path("libpeer.so"));
    compile.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/command/peer.c"));
    compile.args(macros.iter().map(|definition| format!("-D{definition}")));
    assert!(compile.status().unwrap().success());
    workspace
}

/// Writes small integers, whose products are exact, in C or Fortran order.
fn write_npy(workspace: &Workspace, name: &str, shape: &[usize], fortran_order: &str) {
    let sizes: String = shape.iter().map(|size| format!("{size},")).collect();
    let header =
        format!("{{'descr': '|i1', 'fortran_order': {fortran_order}, 'shape': ({sizes})}}\n");
    let mut bytes =
        [b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header.as_bytes()].concat();
    bytes.extend((0..shape.iter().product()).map(|index: usize| (index * index % 23) as u8));
    fs::write(workspace.path(name), bytes).unwrap();
}

#[test]
fn real_libraries_are_raced() {
    let workspace = Workspace::new();
    for (library, name, threads) in
        [("libblas.so.3", None, None), ("libscipy_openblas.so", Some("OpenBLAS"), Some(1))]
    {
        // SAFETY: a BLAS asks nothing of its host, and stays loaded.
        if unsafe { libloading::Library::new(library) }.map(std::mem::forget).is_err() {
            eprintln!("not run: {library} cannot be loaded");
            continue;
        }
        let line = format!("--against {library} --size 48 --threads 1 {BRIEFLY}");
        let against = &report(&workspace, &line)["against"];
        let error = against["results"][0]["error"].as_f64().unwrap();
        assert!(error > 0.0 && error < Mode::Fp32.error_bound(48) * 48_f64.sqrt(), "{against}");
        // Any BLAS may be the system's.
        if name.is_some() {
            assert_eq!(against["name"].as_str(), name);
            assert_eq!(against["results"][0]["threads"].as_u64(), threads);
            assert_mentions(against["version"].as_str().unwrap(), &["OpenBLAS 0."]);
        }
    }
}

#[test]
fn every_naming_and_integer_width_is_found() {
    for (macros, routine) in [
        (&[PLAIN, "INT=long"][..], "sgemm_"),
        (&["FORTRAN=sgemm"], "sgemm"),
        (&["FORTRAN=scipy_sgemm_"], "scipy_sgemm_"),
        (&["FORTRAN=sgemm_64_", "INT=long"], "sgemm_64_"),
        (&["FORTRAN=scipy_sgemm_64_", "INT=long"], "scipy_sgemm_64_"),
        (&["CBLAS"], "cblas_sgemm"),
    ] {
        let report =
            report(&with_peer(macros), &format!("--against libpeer.so --size 9 {BRIEFLY}"));
        assert_eq!(report["against"]["routine"], routine);
    }
}

#[test]
fn the_peer_multiplies_files_in_any_storage() {
    for interface in [PLAIN, "CBLAS"] {
        let workspace = with_peer(&[interface]);
        for (a, a_order, b, b_order) in [
            (&[3, 5][..], "True", &[5, 4][..], "False"),
            (&[3, 5], "False", &[5, 4], "True"),
            (&[3, 5], "False", &[5, 4], "False"),
            (&[3, 1], "False", &[1, 4], "False"),
            (&[5], "True", &[5, 4], "False"),
            (&[5], "False", &[5, 4], "True"),
            (&[3, 5], "False", &[5], "False"),
        ] {
            write_npy(&workspace, "a.npy", a, a_order);
            write_npy(&workspace, "b.npy", b, b_order);
            let line = format!("compare a.npy b.npy --against libpeer.so {BRIEFLY}");
            assert_eq!(column(&report(&workspace, &line)["against"], "error"), [0.0]);
        }
    }
}

#[test]
fn a_thread_list_gives_a_table_json_and_a_plot() {
    let workspace = with_peer(&[
        "FORTRAN=scipy_sgemm_64_",
        "INT=long",
        "SET=scipy_openblas_set_num_threads64_",
        "GET=scipy_openblas_get_num_threads64_",
    ]);
    let line = format!("--against libpeer.so --size 16 --threads 3,1,2,1 {BRIEFLY}");
    let report = report(&workspace, &line);
    assert_eq!(column(&report, "thread_limit"), [1, 1, 1, 2, 2, 2, 3, 3, 3]);
    let against = &report["against"];
    assert_eq!(against["thread_setter"], "scipy_openblas_set_num_threads64_");
    assert_eq!(column(against, "threads"), [1, 2, 2]);
    // With one round, a paired ratio is the ratio of the times.
    let number = |value: &Value| value.as_f64().unwrap();
    let (rows, peer_rows) = (report["results"].as_array().unwrap(), column(against, "seconds"));
    for (rows, peer_seconds) in rows.chunks(3).zip(peer_rows) {
        for row in rows {
            let seconds = number(&row["speed_over_peer"]) * number(&row["seconds"]);
            assert!((seconds / number(peer_seconds) - 1.0).abs() < 1e-12, "{row}");
        }
    }

    let (table, _) = workspace.run(&format!("{line} --plot speed.svg"), 0);
    let phrases = ["on threads", "speed over OpenBLAS", "Asked for 3 threads, OpenBLAS takes 2"];
    assert_mentions(&table, &phrases);
    let plot = fs::read_to_string(workspace.path("speed.svg")).unwrap();
    assert_mentions(&plot, &["<svg", "Speed over OpenBLAS", "auto"]);
}

#[test]
fn a_peer_without_a_setter_gets_variables_and_cannot_spoil_the_output() {
    let print = r#"AFTERWARDS=static int said; if (!said++) printf("on %s\n", getenv("OMP_NUM_THREADS")), fflush(stdout)"#;
    let workspace = with_peer(&[PLAIN, print]);
    let line = format!("OMP_NUM_THREADS=7 --against libpeer.so --size 8 {BRIEFLY}");
    let (output, printed) = workspace.run(&format!("{line} --threads 1,3 --json"), 0);
    assert_eq!(printed, "on 1\non 3\n");
    let against = &serde_json::from_str::<Value>(&output).unwrap()["against"];
    assert_eq!(
        json!([against["thread_setter"], column(against, "threads")]),
        json!([null, [null, null]])
    );
    assert_mentions(&workspace.run(&line, 0).0, &["over peer", "no thread setter"]);
}

#[test]
fn a_library_that_cannot_race_gets_a_clear_error() {
    for (macros, library, cause) in [
        (&[][..], "libabsent.so", "cannot be loaded"),
        (&[], "array.mtx", "cannot be loaded"),
        (&[], ".", "cannot be loaded"),
        (&[], "libpeer.so", "has no sgemm"),
        (&[PLAIN, "AFTERWARDS=c[m * n - 1] += 1e-3f"], "libpeer.so", "at row 8, column 8"),
        (&[PLAIN, "AFTERWARDS=c[1] = 0.0f / 0.0f"], "libpeer.so", "wrong answer: NaN at row 2"),
        (&[PLAIN, "AFTERWARDS=exit(3)"], "libpeer.so", "ended (exit status: 3)"),
        (&[PLAIN, "AFTERWARDS=raise(SIGTERM)"], "libpeer.so", "SIGTERM"),
    ] {
        let workspace = with_peer(macros);
        let line = format!("--against {library} --size 8 --plot speed.svg");
        let (output, error) = workspace.run(&line, 1);
        assert_mentions(&error, &[&format!("splitblas: error: {library}: "), cause]);
        assert!(output.is_empty() && !workspace.path("speed.svg").exists());
    }
}

#[test]
fn values_beyond_the_range_of_fp32_are_not_held_against_the_peer() {
    let workspace = with_peer(&[PLAIN]);
    workspace.write_market("a.mtx", "array real general|4 1|1e30|1e-30|nan|inf");
    workspace.write_market("b.mtx", "array real general|1 3|1e30|1e-30|0");
    workspace.run(&format!("compare a.mtx b.mtx --against libpeer.so {BRIEFLY}"), 0);
}
