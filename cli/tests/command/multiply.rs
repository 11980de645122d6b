use std::fs;

use crate::{Workspace, assert_mentions};

/// The words of `c.mtx` after its banner.
fn product(workspace: &Workspace) -> String {
    let text = fs::read_to_string(workspace.path("c.mtx")).unwrap();
    text.lines().skip(1).collect::<Vec<_>>().join(" ")
}

#[test]
fn multiplies_any_mix_of_formats_and_orders() {
    let workspace = Workspace::new();
    for a in ["f4.npy", "f8_big_fortran.npy", "coordinate.mtx"] {
        let output = workspace.run(&format!("multiply {a} skew_array.mtx -o c.mtx"), 0);
        assert_eq!(output, Default::default());
        assert_eq!(product(&workspace), "2 3 4.0 -12.0 8.0 -22.0 4.0 -8.0");
    }
}

#[test]
fn vectors_behave_as_in_numpy() {
    let workspace = Workspace::new();
    for (operands, shape, values) in [
        ("f4.npy vector.npy", "(2,)", &[6_f32, -14.][..]),
        ("vector.npy skew_array.mtx", "(3,)", &[8., 8., -8.]),
        ("vector.npy vector.npy", "()", &[14.]),
    ] {
        workspace.run(&format!("multiply {operands} -o c.npy"), 0);
        let bytes = fs::read(workspace.path("c.npy")).unwrap();
        assert_mentions(&String::from_utf8_lossy(&bytes), &[&format!("'shape': {shape}")]);
        assert!(bytes.ends_with(bytemuck::cast_slice(values)), "{operands}");
    }
}

#[test]
fn empty_operands_give_zeros_or_nothing() {
    let workspace = Workspace::new();
    workspace.write_market("tall.mtx", "array real general|2 0");
    workspace.write_market("wide.mtx", "array real general|0 2");
    workspace.run("multiply tall.mtx wide.mtx -o c.mtx", 0);
    assert_eq!(product(&workspace), "2 2 0.0 0.0 0.0 0.0");
    workspace.run("multiply wide.mtx f4.npy -o c.mtx", 0);
    assert_eq!(product(&workspace), "0 3");
}

#[test]
fn the_mode_comes_from_the_flag_then_the_setting() {
    let workspace = Workspace::new();
    workspace.write_market("a.mtx", "array real general|1 1|257");
    for (choice, square) in [
        ("multiply", "1 1 66049.0"),
        ("multiply --mode BF16x1", "1 1 65536.0"),
        ("SPLITBLAS_MODE=bf16x1 multiply", "1 1 65536.0"),
        ("SPLITBLAS_MODE=bf16x1 multiply --mode bf16x2_3", "1 1 66048.0"),
    ] {
        workspace.run(&format!("{choice} a.mtx a.mtx -o c.mtx"), 0);
        assert_eq!(product(&workspace), square, "{choice}");
    }
}

#[test]
fn leaving_the_range_of_fp32_is_never_silent() {
    let workspace = Workspace::new();
    let square = |value: &str, exit_code| {
        workspace.write_market("a.mtx", &format!("array real general|1 1|{value}"));
        workspace.run("multiply a.mtx a.mtx -o c.mtx", exit_code).1
    };
    assert_mentions(&square("1e39", 1), &["a.mtx", "overflows FP32"]);
    assert_mentions(&square("1e-50", 0), &["warning: a.mtx", "underflow"]);
    assert_mentions(&square("1e30", 0), &["warning: c.mtx", "overflows FP32"]);
    assert_eq!(product(&workspace), "1 1 inf");
    assert_eq!(square("inf", 0), "");
}

#[test]
fn failure_names_the_file_and_changes_nothing() {
    let workspace = Workspace::new();
    workspace.write_market("cut.mtx", "array real general|3 1|1|2");
    workspace.write_market("tall.mtx", "coordinate real general|50000000 1 0");
    workspace.write_market("wide.mtx", "coordinate real general|1 50000000 0");
    fs::write(workspace.path("c.npy"), "old").unwrap();
    fs::create_dir(workspace.path("folder.npy")).unwrap();
    let count_files = || fs::read_dir(workspace.path(".")).unwrap().count();
    let files = count_files();
    for (arguments, phrases) in [
        ("absent.npy f4.npy -o c.npy", ["absent.npy", "os error"]),
        ("f4.npy cut.mtx -o c.npy", ["cut.mtx", "truncated"]),
        ("f4.npy cut.mtx -o new.npy", ["cut.mtx", "truncated"]),
        ("f4.npy array.mtx -o c.npy", ["array.mtx (a 2×3 matrix)", "3 and 2"]),
        ("tall.mtx wide.mtx -o c.npy", ["tall.mtx", "too large"]),
        ("f4.npy vector.npy -o c.csv", ["c.csv", ".npy or .mtx"]),
        ("f4.npy vector.npy -o absent/c.npy", ["absent/c.npy", "cannot write"]),
        ("f4.npy vector.npy -o folder.npy", ["folder.npy", "not a regular file"]),
    ] {
        assert_mentions(&workspace.run(&format!("multiply {arguments}"), 1).1, &phrases);
        assert_eq!(fs::read(workspace.path("c.npy")).unwrap(), b"old");
        assert_eq!(count_files(), files);
    }
}

#[cfg(unix)]
#[test]
fn replacing_a_file_keeps_its_symbolic_links_and_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let workspace = Workspace::new();
    let mode = |name| fs::metadata(workspace.path(name)).unwrap().permissions().mode() & 0o777;
    symlink("c.mtx", workspace.path("link.mtx")).unwrap();
    workspace.run("multiply f4.npy vector.npy -o link.mtx", 0);
    assert_eq!(mode("c.mtx"), mode("f4.npy"));

    fs::set_permissions(workspace.path("c.mtx"), PermissionsExt::from_mode(0o640)).unwrap();
    workspace.run("multiply vector.npy vector.npy -o link.mtx", 0);
    assert_eq!(product(&workspace), "1 1 14.0");
    assert_eq!(mode("c.mtx"), 0o640);
}

#[cfg(unix)]
#[test]
fn reads_from_a_pipe() {
    use std::io::Write;

    let workspace = Workspace::new();
    let (reader, mut writer) = std::io::pipe().unwrap();
    writer.write_all(&fs::read(workspace.path("f4.npy")).unwrap()).unwrap();
    drop(writer);
    let mut command = workspace.command("multiply /dev/stdin vector.npy -o c.mtx");
    assert!(command.stdin(reader).status().unwrap().success());
    assert_eq!(product(&workspace), "2 1 6.0 -14.0");
}

#[cfg(unix)]
#[test]
fn a_limit_on_file_size_is_an_error_and_leaves_no_draft() {
    let workspace = Workspace::new();
    workspace.write_market("big.mtx", "coordinate real general|100 100 1|1 1 2");
    let count = || std::fs::read_dir(&workspace.0).unwrap().count();
    let (before, mut shell) = (count(), std::process::Command::new("sh"));
    shell.args(["-c", r#"ulimit -f 1 && exec "$0" multiply big.mtx big.mtx -o c.npy"#]);
    let output =
        shell.arg(env!("CARGO_BIN_EXE_splitblas")).current_dir(&workspace.0).output().unwrap();
    assert_eq!((output.status.code(), count()), (Some(1), before));
    assert_mentions(
        &String::from_utf8_lossy(&output.stderr),
        &["c.npy: cannot write", "too large"],
    );
}
