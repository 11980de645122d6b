//! Only the form of the output is checked here. The decisions are tested on simulated machines.

use splitblas::{Profile, Tuning};

use crate::{Workspace, assert_mentions};

#[test]
fn standard_output_is_one_setting_that_the_library_takes() {
    let workspace = Workspace::new();
    for flags in ["", "--kernel scalar --threads 1"] {
        let (output, report) = workspace.run(&format!("tune --time-limit 1 {flags}"), 0);
        let line = output.strip_suffix('\n').unwrap();
        assert!(!line.contains(char::is_whitespace), "{line}");
        let tuning: Tuning = line.strip_prefix("SPLITBLAS_TUNING=").unwrap().parse().unwrap();
        assert_eq!([tuning.mc, tuning.nc, tuning.kc], [0; 3]);
        assert_mentions(&report, &[Profile::host().name(), "FP32", "BF16", "fp32_kc", "crossover"]);
        assert_eq!(workspace.run(&format!("{line} --size 8 --rounds 1"), 0).1, "");
    }
}

#[test]
fn an_earlier_tuning_is_no_starting_point() {
    let (_, report) = Workspace::new().run("SPLITBLAS_TUNING=fp32_kc=77 tune --time-limit 1", 0);
    assert_mentions(&report, &["SPLITBLAS_TUNING is ignored"]);
    let row = report.lines().find(|line| line.starts_with("fp32_kc")).unwrap();
    let built_in = Profile::host().tuning().fp32_kc.to_string();
    assert_eq!(row.split_whitespace().nth(1), Some(built_in.as_str()));
}
