use std::fs;

use crate::{Workspace, assert_mentions};

/// A system whose answer is (1/11, 7/11).
fn workspace() -> Workspace {
    let workspace = Workspace::new();
    workspace.write_market("a.mtx", "array real general|2 2|4|1|1|3");
    workspace.write_market("b.mtx", "array real general|2 1|1|2");
    workspace
}

#[test]
fn writes_an_fp64_answer_and_prints_the_report() {
    let workspace = workspace();
    for (flags, report) in [
        ("", ["precision: fp32", "method: refinement"]),
        ("--precision bf16 --method gmres", ["precision: bf16", "method: gmres"]),
        ("--mode BF16x2_3", ["precision: bf16x2_3", "fallback: none"]),
        ("--max-iterations 0", ["precision: fp64", "fallback: from fp32"]),
    ] {
        let (stdout, stderr) = workspace.run(&format!("solve a.mtx b.mtx -o x.mtx {flags}"), 0);
        assert_mentions(&stdout, &report);
        assert_mentions(&stdout, &["iterations: ", "backward error: ", "converged: yes"]);
        assert_eq!(stderr, "");
        let text = fs::read_to_string(workspace.path("x.mtx")).unwrap();
        let x: Vec<f64> = text.lines().skip(2).map(|line| line.parse().unwrap()).collect();
        // The condition number is below 3, and the tolerance below one epsilon.
        let error = (x[0] - 1.0 / 11.0).abs().max((x[1] - 7.0 / 11.0).abs());
        assert!(x.len() == 2 && error <= 3.0 * f64::EPSILON, "{flags}: {x:?}");
    }
}

#[test]
fn a_symmetric_matrix_gets_cholesky_where_that_succeeds() {
    let workspace = workspace();
    workspace.write_market("indefinite.mtx", "array real symmetric|2 2|1|2|1");
    workspace.write_market("lopsided.mtx", "array real general|2 2|4|1|1.5|3");
    let given_up = "fallback: from fp64 cholesky, for loss of definiteness";
    for (operands, report) in [
        ("a.mtx b.mtx", ["factorisation: cholesky", "fallback: none"]),
        ("a.mtx b.mtx --lu", ["factorisation: lu", "fallback: none"]),
        ("lopsided.mtx b.mtx", ["factorisation: lu", "fallback: none"]),
        ("indefinite.mtx b.mtx", ["factorisation: lu", given_up]),
    ] {
        assert_mentions(&workspace.run(&format!("solve {operands} -o x.mtx"), 0).0, &report);
    }
}

#[test]
fn the_verbose_line_names_the_arithmetic_that_gave_the_answer() {
    let indefinite = workspace();
    indefinite.write_market("a.mtx", "array real symmetric|2 2|1|2|1");
    let (_, stderr) = indefinite.run("SPLITBLAS_VERBOSE=1 solve a.mtx b.mtx -o x.mtx", 0);
    assert_mentions(&stderr, &["dsgesv n=2", "factors=fp32", "scheme=fp32"]);

    let arguments = "SPLITBLAS_VERBOSE=1 solve a.mtx b.mtx -o x.mtx --max-iterations 0";
    for (flag, routine) in [("", "dsposv n=2"), ("--lu", "dsgesv n=2")] {
        let (_, stderr) = workspace().run(&format!("{arguments} {flag}"), 0);
        assert_mentions(&stderr, &[routine, "factors=fp64", "scheme=fp64"]);
    }
}

#[test]
fn a_vector_gives_a_vector() {
    let workspace = workspace();
    workspace.write_market("a.mtx", "coordinate real general|3 3 3|1 1 1|2 2 2|3 3 4");
    workspace.run("solve a.mtx vector.npy -o x.npy", 0);
    let bytes = fs::read(workspace.path("x.npy")).unwrap();
    assert_mentions(&String::from_utf8_lossy(&bytes), &["'shape': (3,)", "<f8"]);
}

#[test]
fn a_matrix_that_is_singular_to_fp64_is_solved_only_on_request() {
    let workspace = workspace();
    workspace.write_market("a.mtx", "array real general|2 2|1|1|1|1.0000000000000002");
    workspace.write_market("b.mtx", "array real general|2 1|0|1");
    let flags = "--precision fp64 --no-fallback";
    assert_mentions(&workspace.run("solve a.mtx b.mtx -o x.mtx", 1).1, &["singular", flags]);
    workspace.run(&format!("solve a.mtx b.mtx -o x.mtx {flags}"), 0);
}

#[test]
fn a_failure_names_its_cause_and_writes_nothing() {
    let workspace = workspace();
    workspace.write_market("singular.mtx", "array real general|2 2|1|2|2|4");
    workspace.write_market("nan.mtx", "array real general|2 2|1|nan|2|4");
    workspace.write_market("huge.mtx", "coordinate real general|9000000 9000000 0");
    for (operands, message) in [
        ("singular.mtx b.mtx", "singular.mtx: the matrix is singular: pivot 2"),
        ("nan.mtx b.mtx", "nan.mtx: the value at row 2, column 1"),
        ("a.mtx nan.mtx", "nan.mtx: the value at row 2, column 1"),
        ("f4.npy b.mtx", "must be a square matrix"),
        ("a.mtx vector.npy", "as many rows as a.mtx: 2"),
        ("huge.mtx huge.mtx", "too large"),
        ("a.mtx b.mtx --max-iterations 0 --no-fallback", "did not converge"),
    ] {
        assert_mentions(&workspace.run(&format!("solve {operands} -o x.mtx"), 1).1, &[message]);
        assert!(!workspace.path("x.mtx").exists(), "{operands}");
    }
}
