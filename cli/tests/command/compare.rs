use serde_json::Value;
use splitblas::{Isa, Mode};

use crate::{Workspace, assert_mentions};

pub fn report(workspace: &Workspace, line: &str) -> Value {
    serde_json::from_str(&workspace.run(&format!("{line} --json"), 0).0).unwrap()
}

pub fn column<'a>(report: &'a Value, key: &str) -> Vec<&'a Value> {
    report["results"].as_array().unwrap().iter().map(|row| &row[key]).collect()
}

#[test]
fn no_arguments_prints_the_table() {
    let (table, warnings) = Workspace::new().run("", 0);
    assert_mentions(
        &table,
        &["CPU", "Kernel", "GFLOP/s", "\nbf16x3_6", "BF16-exact", "auto picks"],
    );
    let has_unit = Isa::Avx512Bf16.is_supported() || Isa::Amx.is_supported();
    assert_eq!(table.contains("no BF16 unit"), !has_unit);
    assert_eq!(warnings, "");
}

#[test]
fn figures_agree_with_each_other_and_with_the_error_bounds() {
    let report = report(&Workspace::new(), "compare --size 48");
    let rows = report["results"].as_array().unwrap();
    let number = |row: &Value, key| row[key].as_f64().unwrap();
    let assert_close = |x: f64, y: f64| assert!((x / y - 1.0).abs() < 1e-12, "{x} and {y}");
    for row in rows {
        assert_close(number(row, "gflops") * number(row, "seconds"), 2e-9 * 48_f64.powi(3));
        assert_close(
            number(row, "speed_over_fp32"),
            number(row, "gflops") / number(&rows[0], "gflops"),
        );
        // For these entries ‖|A||B|‖ is about 0.75 √k times ‖AB‖.
        let mode: Mode = row["mode"].as_str().unwrap().parse().unwrap();
        let error = number(row, "error");
        assert!(error > 0.0 && error < mode.error_bound(48) * 48_f64.sqrt(), "{row}");
    }
    assert_eq!(rows[0]["mode"], "fp32");
    assert_eq!(rows.last().unwrap()["data"], "bf16_exact");
}

#[test]
fn the_error_on_files_is_the_true_one() {
    let workspace = Workspace::new();
    // One plane rounds 257 to 256.
    workspace.write_market("a.mtx", "array real general|2 1|257|0");
    workspace.write_market("b.mtx", "array real general|1 1|1");
    let report = report(&workspace, "compare a.mtx b.mtx --mode bf16x1,bf16x2_3");
    assert_eq!(column(&report, "mode"), ["fp32", "auto", "bf16x1", "bf16x2_3"]);
    let errors: Vec<_> =
        column(&report, "error").iter().map(|error| error.as_f64().unwrap() as f32).collect();
    assert_eq!(errors, [0.0, 0.0, 1.0 / 257.0, 0.0]);
    assert_eq!(["m", "n", "k", "non_finite_entries"].map(|key| &report[key]), [2, 1, 1, 0]);
}

#[test]
fn nan_in_the_data_does_not_hide_the_error_of_the_rest() {
    let workspace = Workspace::new();
    // 4097² is odd and needs 25 bits.
    workspace.write_market("a.mtx", "array real general|2 1|4097|nan");
    workspace.write_market("b.mtx", "array real general|1 1|4097");
    let report = report(&workspace, "compare a.mtx b.mtx --mode fp32");
    assert_eq!(report["non_finite_entries"], 1);
    assert_eq!(column(&report, "error")[0].as_f64().unwrap() as f32, 4097_f64.powi(-2) as f32);
}

#[test]
fn flags_override_settings() {
    let workspace = Workspace::new();
    let settings =
        "SPLITBLAS_KERNEL=scalar SPLITBLAS_NUM_THREADS=3 SPLITBLAS_MODE=bf16x2_4d --size 8";
    let from_settings = report(&workspace, settings);
    assert_eq!(from_settings["kernel"], "scalar");
    assert_eq!(from_settings["threads"], 3);
    assert!(column(&from_settings, "mode").contains(&&Value::from("bf16x2_4d")));

    let from_flags = report(&workspace, &format!("{settings} --threads 1 --kernel avx2"));
    assert_eq!(from_flags["kernel"] == "avx2", Isa::Avx2.is_supported());
    assert_eq!(from_flags["threads"], 1);
}

#[test]
fn products_with_no_error_to_measure_say_so() {
    let workspace = Workspace::new();
    workspace.write_market("huge.mtx", "array real general|1 1|1e30");
    assert_mentions(&workspace.run("compare huge.mtx huge.mtx", 0).0, &["overflow"]);
    workspace.write_market("empty.mtx", "array real general|0 0");
    assert_mentions(
        &workspace.run("compare empty.mtx empty.mtx", 1).1,
        &["empty.mtx", "nothing to measure"],
    );
    assert_mentions(&workspace.run("--size 100000000", 1).1, &["too large"]);
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = Workspace::new().command("--size 8").stdout(writer).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[test]
fn a_thread_list_needs_no_peer() {
    let workspace = Workspace::new();
    let (table, _) = workspace.run("--size 8 --mode fp32 --rounds 1 --threads 1,2", 0);
    assert_mentions(&table, &["GFLOP/s on threads", "speed over fp32"]);
    assert_eq!(table.matches("auto picks").count(), 2);
    let report = report(&workspace, "--size 130 --mode fp32 --rounds 2 --threads 2 --plot one.svg");
    assert_eq!(report["rounds"], 2);
    // The reference is shared among the threads at this size.
    let bound = Mode::Fp32.error_bound(130) * 130_f64.sqrt();
    assert!(column(&report, "error").iter().all(|error| error.as_f64().unwrap() < bound));
    assert!(report.get("against").is_none() && workspace.path("one.svg").exists());
}

#[test]
fn a_plot_that_cannot_be_written_is_refused_first() {
    let workspace = Workspace::new();
    for (name, cause) in [("speed.png", ".svg"), ("absent/speed.svg", "cannot write")] {
        let (output, error) = workspace.run(&format!("--plot {name}"), 1);
        assert_mentions(&error, &[name, cause]);
        assert_eq!(output, "");
    }
}
