//! The environment variables, their C twins and the verbose line.

use std::ffi::{CString, c_int};
use std::thread;

use splitblas::{Isa, Mode, Threading};

use crate::support::*;

fn all_settings() -> (&'static str, &'static str, c_int, c_int) {
    (get_name("mode"), get_name("kernel"), get_number("num_threads"), get_number("verbose"))
}

fn variables([mode, kernel, threads, verbose]: [&str; 4]) -> [(&str, &str); 4] {
    [
        ("SPLITBLAS_MODE", mode),
        ("SPLITBLAS_KERNEL", kernel),
        ("SPLITBLAS_NUM_THREADS", threads),
        ("SPLITBLAS_VERBOSE", verbose),
    ]
}

/// Whether a product on this thread loses what one BF16 plane cannot hold.
fn rounds_to_bf16() -> bool {
    let mut c = [0.0];
    Product::new((1, 1, 1)).multiply(&[257.0], &[1.0], &mut c);
    assert!(c == [256.0] || c == [257.0]);
    c == [256.0]
}

#[test]
fn variables_ignore_case_and_spaces() {
    in_child(&variables([" BF16x1\t", "Scalar ", " 5 ", " 1"]), || {
        assert_eq!(stderr_of(|| assert_eq!(all_settings(), ("bf16x1", "scalar", 5, 1))), "");
        assert!(rounds_to_bf16());
    });
}

#[test]
fn empty_variables_are_unset() {
    for settings in [&[][..], &variables([""; 4]), &variables(["  "; 4])] {
        in_child(settings, || {
            assert_eq!(stderr_of(|| assert_eq!(all_settings(), ("auto", "amx", cpus(), 0))), "");
        });
    }
}

#[test]
fn a_bad_variable_gets_one_warning_and_the_default() {
    in_child(&variables(["bf16x4", "neon", "-2", "loud"]), || {
        let stderr = stderr_of(|| {
            assert!(!rounds_to_bf16() && !rounds_to_bf16());
            assert_eq!(all_settings(), ("auto", "amx", cpus(), 0));
        });
        assert_eq!(stderr.lines().count(), 4, "{stderr}");
        for (name, valid) in variables(["bf16x3_6", "avx512bf16", "1024", "1"]) {
            assert!(
                stderr.lines().any(|line| line.contains(name) && line.contains(valid)),
                "{stderr}"
            );
        }
    });
}

#[test]
fn setters_override_the_environment_until_withdrawn() {
    in_child(&variables(["fp32", "avx2", "5", "0"]), || {
        let set_all = |mode, kernel, threads, verbose| {
            let names = [set_name("mode", mode), set_name("kernel", kernel)];
            let numbers = [set_number("num_threads", threads), set_number("verbose", verbose)];
            assert_eq!([names, numbers], [[0; 2]; 2]);
        };
        set_all(Some(c" BF16X2_3 "), Some(c"SCALAR"), 2, 1);
        assert_eq!(all_settings(), ("bf16x2_3", "scalar", 2, 1));
        let log = stderr_of(|| drop(Product::new(LARGE).bits()));
        assert!(log.contains(" scheme=bf16x2_3 kernel=scalar threads=2 "), "{log}");
        set_all(None, Some(c" "), 0, -1);
        assert_eq!(all_settings(), ("fp32", "avx2", 5, 0));
    });
}

#[test]
fn every_name_comes_back_from_its_getter() {
    in_child(&[], || {
        let modes = Mode::all().map(|mode| ("mode", mode.to_string()));
        let kernels = Isa::ALL.iter().map(|isa| ("kernel", isa.to_string()));
        let threadings = Threading::ALL.iter().map(|value| ("threading", value.to_string()));
        for (setting, name) in modes.chain(kernels).chain(threadings) {
            assert_eq!(set_name(setting, Some(&CString::new(name.as_str()).unwrap())), 0);
            assert_eq!(get_name(setting), name);
        }
    });
}

#[test]
fn a_setter_refuses_a_bad_value_and_lists_the_good() {
    in_child(&[], || {
        set_name("mode", Some(c"auto16"));
        let before = all_settings();
        for (setting, valid) in [
            ("mode", "bf16x3_6"),
            ("thread_mode", "auto8"),
            ("kernel", "avx2"),
            ("threading", "own"),
            ("tuning", "crossover"),
        ] {
            let stderr = stderr_of(|| assert_eq!(set_name(setting, Some(c"fast\xFF")), -1));
            assert!(stderr.contains(valid) && stderr.lines().count() == 1, "{stderr}");
        }
        for count in [-1, 1025] {
            let stderr = stderr_of(|| assert_eq!(set_number("num_threads", count), -1));
            assert!(stderr.contains("1024"), "{stderr}");
        }
        assert_eq!((all_settings(), get_name("thread_mode")), (before, "auto16"));
    });
}

#[test]
fn threading_and_tuning_override_their_variables_until_withdrawn() {
    in_child(&[("SPLITBLAS_THREADING", "Own"), ("SPLITBLAS_TUNING", "kc=64, MC=128")], || {
        let both = || [get_name("threading"), get_name("tuning")];
        let product = Product::new(LARGE);
        let shallow = product.bits();
        assert_eq!(both(), ["own", "mc=128,kc=64"]);

        assert_eq!(
            [set_name("threading", Some(c"auto")), set_name("tuning", Some(c"kc=0"))],
            [0; 2]
        );
        assert_eq!(both(), ["auto", ""]);
        assert!(product.bits() != shallow, "the depth of a block changes the rounding");

        assert_eq!([set_name("threading", None), set_name("tuning", Some(c""))], [0; 2]);
        assert_eq!(both(), ["own", "mc=128,kc=64"]);
        assert!(product.bits() == shallow);
    });
}

#[test]
fn the_text_of_a_tuning_outlives_any_number_of_later_ones() {
    in_child(&[], || {
        let set_many = || -> Vec<_> {
            let set = |kc| {
                assert_eq!(set_name("tuning", Some(&CString::new(format!("kc={kc}")).unwrap())), 0);
                get_name("tuning")
            };
            (1..=300).map(set).collect()
        };
        let first = set_many();
        thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(set_many))));
        for ((text, again), kc) in first.into_iter().zip(set_many()).zip(1..) {
            assert_eq!(text, format!("kc={kc}"));
            assert_eq!(text.as_ptr(), again.as_ptr(), "a value seen before takes no memory");
        }
    });
}

#[test]
fn a_threads_mode_is_its_own() {
    in_child(&[], || {
        let elsewhere =
            || thread::spawn(|| (get_name("thread_mode"), rounds_to_bf16())).join().unwrap();
        assert_eq!(set_name("thread_mode", Some(c"bf16x1")), 0);
        assert_eq!((get_name("mode"), get_name("thread_mode")), ("auto", "bf16x1"));
        assert!(rounds_to_bf16());
        assert_eq!(elsewhere(), ("auto", false));

        set_name("mode", Some(c"bf16x1"));
        set_name("thread_mode", Some(c"fp32"));
        assert!(!rounds_to_bf16());
        assert_eq!(elsewhere(), ("bf16x1", true));

        set_name("thread_mode", None);
        assert!(rounds_to_bf16());
    });
}

#[test]
fn fortran_strings_are_padded_and_cut_to_their_length() {
    in_child(&[], || {
        // SAFETY: these are their types.
        let (set, get): (extern "C" fn(*const u8, usize) -> c_int, extern "C" fn(*mut u8, usize)) =
            unsafe { (symbol("splitblas_set_mode_"), symbol("splitblas_get_mode_")) };
        for (text, length, expected) in [
            ("Auto16  junk", 8, b"auto16  *"),
            ("bf16x2x3_5\0?", 12, b"bf16x2x3*"),
            ("?", 0, b"auto    *"),
        ] {
            assert_eq!(set(text.as_ptr(), length), 0);
            let mut name = [b'*'; 9];
            get(name.as_mut_ptr(), 8);
            assert_eq!(&name, expected);
        }
    });
}

#[test]
fn the_verbose_line_describes_the_call_as_it_was_made() {
    in_child(&variables(["bf16x3_6", "scalar", "1", "1"]), || {
        for order in [COL_MAJOR, ROW_MAJOR] {
            for (transa, transb, letters) in
                [(NO_TRANS, NO_TRANS, "NN"), (NO_TRANS, TRANS, "NT"), (TRANS, NO_TRANS, "TN")]
            {
                let spec =
                    Spec { order, transa, transb, ..Spec::new("sgemm", Form::Cblas, SMALL, 0) };
                let log = stderr_of(|| Problem::new(spec).solve());
                let start = format!(
                    "splitblas: sgemm {letters} m=7 n=5 k=3 scheme=bf16x3_6 kernel=scalar threads=1 time="
                );
                assert!(log.starts_with(&start) && log.ends_with("s\n"), "{log:?} for {spec:?}");
            }
        }
    });
}

#[test]
fn each_call_prints_one_line_under_its_plain_name() {
    in_child(&variables(["bf16x3_6", "", "3", "1"]), || {
        for shape in [SMALL, (0, 0, 0), LARGE] {
            for (mut problem, routine) in Problem::of_each_routine(shape).into_iter().zip(ROUTINES)
            {
                let log = stderr_of(|| problem.call());
                let name = if routine == "sgemmtr" { "sgemmt" } else { routine };
                assert!(log.starts_with(&format!("splitblas: {name} ")), "{log:?} for {routine}");
                assert_eq!(log.lines().count(), 1, "{log}");
            }
        }
    });
}

#[test]
fn the_verbose_line_says_when_the_range_guard_stepped_in() {
    in_child(&variables(["bf16x3_6", "", "", "1"]), || {
        let mut product = Product::new(LARGE);
        assert!(!stderr_of(|| drop(product.bits())).contains("guard"));
        product.a[0] = f32::INFINITY;
        let mut c = vec![0.0; LARGE.0 * LARGE.1];
        assert!(stderr_of(|| product.multiply(&product.a, &product.b, &mut c)).contains("guard"));
    });
}
