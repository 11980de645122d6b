#[cfg(target_os = "linux")]
mod fuzz;

use std::fs;
use std::io::{self, Write};

use splitblas::Order;

use super::*;

type Rows = Vec<Vec<f64>>;

fn fixture(name: &str) -> Vec<u8> {
    fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(name)).unwrap()
}

fn read<T: Element>(bytes: impl AsRef<[u8]>) -> Result<Matrix<T>> {
    let file = tempfile::Builder::new().suffix("-input").tempfile()?;
    fs::write(&file, bytes)?;
    Input::open(file.path())?.read()
}

fn rows_of<T: Element>(matrix: &Matrix<T>) -> Rows {
    let view = matrix.view();
    let row = |i| (0..view.cols()).map(|j| view[(i, j)].into()).collect();
    (0..view.rows()).map(row).collect()
}

fn rows(bytes: impl AsRef<[u8]>) -> Rows {
    rows_of(&read::<f64>(bytes).unwrap())
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, cause: &str) {
    let message = format!("{:#}", read::<f32>(bytes).unwrap_err());
    assert!(message.contains("-input: ") && message.contains(cause), "{message}");
}

fn npy(descr: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    npy_with_header(
        &format!("{{'descr': {descr}, 'fortran_order': False, 'shape': {shape}}}"),
        data,
    )
}

fn npy_with_header(header: &str, data: &[u8]) -> Vec<u8> {
    let len = (header.len() as u16).to_le_bytes();
    [npy::MAGIC, &[1, 0], &len, header.as_bytes(), data].concat()
}

/// A Matrix Market file whose lines are separated by `|`.
fn market(text: &str) -> String {
    format!("%%MatrixMarket matrix {}\n", text.replace('|', "\n"))
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn reads_what_numpy_and_scipy_write() {
    for name in [
        "f4.npy",
        "f8_big_fortran.npy",
        "f2_version2.npy",
        "i8_version3.npy",
        "array.mtx",
        "coordinate.mtx",
    ] {
        for bytes in [fixture(name), gzip(&fixture(name)), bzip2(&fixture(name))] {
            assert_eq!(rows(bytes), [[1., -2., 3.], [4., 0., -6.]], "{name}");
        }
    }
    for layout in ["array", "coordinate"] {
        let symmetric = rows(fixture(&format!("symmetric_{layout}.mtx")));
        assert_eq!(symmetric, [[1., 2., 0.], [2., 3., 4.], [0., 4., 5.]]);
        let skew = rows(fixture(&format!("skew_{layout}.mtx")));
        assert_eq!(skew, [[0., -1., -2.], [1., 0., -3.], [2., 3., 0.]]);
    }
    assert_eq!(rows(fixture("pattern.mtx")), [[1., 1., 0.], [1., 1., 1.], [0., 1., 1.]]);
}

#[test]
fn writes_the_bytes_that_numpy_writes() {
    for name in ["f4.npy", "vector.npy"] {
        let mut bytes = Vec::new();
        npy::write(&read::<f32>(fixture(name)).unwrap(), &mut bytes).unwrap();
        assert_eq!(bytes, fixture(name));
    }
}

#[test]
fn integers_keep_their_sign_and_byte_order() {
    for size in [1, 2, 4, 8] {
        let little = (-2_i64).to_le_bytes()[..size].to_vec();
        let big = little.iter().rev().copied().collect();
        for (endian, bytes) in [('<', little), ('>', big)] {
            let value = |kind| rows(npy(&format!("'{endian}{kind}{size}'"), "()", &bytes))[0][0];
            assert_eq!(value('i'), -2.0);
            assert_eq!(value('u'), 256_f64.powi(size as i32) - 2.0);
        }
    }
    assert_eq!(rows(npy("'|b1'", "(1, 3)", &[0, 1, 255])), [[0., 1., 1.]]);
}

#[test]
fn npy_headers_from_other_writers() {
    let header = r#"{"shape":(2L,2L,),"descr" : "u1", "fortran_order":True}"#;
    assert_eq!(rows(npy_with_header(header, &[1, 2, 3, 4])), [[1., 3.], [2., 4.]]);
}

#[test]
fn every_spelling_of_a_type_that_numpy_reads() {
    for (descrs, data, value) in [
        ("'<f' 'float32' u'<f4' 'single' 'f' u\"=f4\"", &(-1.5_f32).to_le_bytes()[..], -1.5),
        ("'<d' 'float64' 'double' 'float'", &0.1_f64.to_le_bytes(), 0.1),
        ("'>d' u'>f8'", &0.1_f64.to_be_bytes(), 0.1),
        ("'<e' 'float16'", &[0, 0x3e], 1.5),
        ("'b' 'int8'", &[254], -2.0),
        ("'B' 'uint8' u'u1'", &[254], 254.0),
        ("'?' 'bool'", &[254], 1.0),
        ("'<h' 'int16'", &(-2_i16).to_le_bytes(), -2.0),
        ("'<i' 'int32'", &(-2_i32).to_le_bytes(), -2.0),
        ("'<q' 'int64'", &(-2_i64).to_le_bytes(), -2.0),
        ("'<l'", &std::ffi::c_long::from(-2_i8).to_le_bytes(), -2.0),
    ] {
        for descr in descrs.split(' ') {
            assert_eq!(rows(npy(descr, "()", data)), [[value]], "{descr}");
        }
    }
}

#[test]
fn values_as_c_and_fortran_print_them() {
    for (words, value) in [
        ("-nan(ind)|nan(snan)|NaN(0x7ff8)|-1.#IND|1.#QNAN0e+000|NaNQ", f64::NAN),
        ("1.#INF|+Infinity|1.#INF00", f64::INFINITY),
        ("-1.#INF00E+000|−inf", f64::NEG_INFINITY),
        ("1.5E 01|.15D 02|15.e 0|1.5Q+01", 15.0),
        ("1.-100|0.1-099", 1e-100),
    ] {
        for word in words.split('|') {
            for start in ["array real general|1 1|", "coordinate real general|1 1 1|1 1 "] {
                let found = rows(market(&format!("{start}{word}")))[0][0];
                assert_eq!(format!("{found:?}"), format!("{value:?}"), "{word}");
            }
        }
    }
    for word in ["1.5E", "1.5 01", "nan(", "ind", "1.#", ".-100", "--inf", "1.#INF1"] {
        assert_refused(market(&format!("array real general|1 1|{word}")), "line 3");
    }
}

#[test]
fn gzip_members_may_be_many_and_padded_with_zeros() {
    for name in ["f4.npy", "array.mtx"] {
        let plain = fixture(name);
        let members = [gzip(&plain[..3]), gzip(&[]), gzip(&plain[3..])].concat();
        for zeros in [0, 1, 20_000] {
            let padded = [members.clone(), vec![0; zeros]].concat();
            assert_eq!(rows(&padded), rows(&plain));
            assert_refused([padded, b"more".into()].concat(), "follows the end of the gzip");
        }
    }
}

#[test]
fn bzip2_streams_may_be_many_but_not_cut_short() {
    let plain = fixture("array.mtx");
    let streams = [bzip2(&plain[..3]), bzip2(&plain[3..])].concat();
    assert_eq!(rows(&streams), rows(&plain));
    assert_refused(&streams[..streams.len() - 6], "EOF");
}

#[test]
fn entries_that_cannot_fit_are_refused_before_they_are_read() {
    let text = market("coordinate real general|1 1 1000000000000000|1 1 1");
    assert_refused(gzip(text.as_bytes()), "entries are too many");
}

#[test]
fn bad_npy_files_name_their_cause() {
    for (descr, shape, cause) in [
        ("'<c8'", "(1,)", "complex"),
        ("'|O'", "(1,)", "dtype \"|O\" is not supported"),
        ("[('x', '<f8')]", "(1,)", "structured"),
        ("'<f8'", "(1, 1, 1)", "3 dimensions"),
        ("'<f8'", "(-1, 1)", "not a whole number"),
        ("'<f8'", "1", "no valid 'shape'"),
        ("'<f8'", "(99999999999999999999999, 1)", "too large"),
        ("'<f8'", "(2147483648, 2147483648)", "truncated"),
        ("'<f4'", "(1,)", "more data follows"),
        ("'<f8'", "(1, 1)", "row 1, column 1: 1e39 overflows FP32"),
    ] {
        assert_refused(npy(descr, shape, &1e39_f64.to_le_bytes()), cause);
    }
    assert_refused(b"\x93NUMPY\x04\x00", "version 4.0");
    assert_refused(b"\x93NUMPY\x02\x00\xff\xff\xff\xff", "too large");
    assert_refused(b"PK\x03\x04", ".npz");
    assert_refused("", "empty");
}

#[test]
fn every_truncation_is_refused() {
    let (npy, text) = (fixture("f4.npy"), fixture("coordinate.mtx"));
    for len in 1..npy.len() {
        assert_refused(&npy[..len], "truncated");
    }
    for bytes in [&gzip(&npy), &gzip(&text), text.trim_ascii_end()] {
        for len in 0..bytes.len() {
            assert_refused(&bytes[..len], "");
        }
    }
}

#[test]
fn matrix_market_as_people_write_it() {
    let plain = market("array real general|2 2|1.5|-2000|0.25|4");
    let utf16 = |to_bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
        format!("\u{feff}{plain}").encode_utf16().flat_map(to_bytes).collect()
    };
    let spellings: [Vec<u8>; _] = [
        plain.replace('\n', "\r\n").into(),
        plain.replace('\n', "\r").into(),
        plain.replace('\n', " \n\n\t").replace(' ', " \t").into(),
        plain.to_uppercase().trim_end().into(),
        plain.replace("%%", "\n%").into(),
        format!("\u{feff}{plain}").into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        [plain.as_bytes(), b"% caf\xe9"].concat(),
        market("array double general|% note|2 2|+15d-1|%|−2.D+03 % note|.25|0.4+001").into(),
        market("coordinate real general|2 2 5|2 2 4|1 1 1|1 2 .25|2 1 -2E3|1 1 .5").into(),
    ];
    for bytes in spellings {
        assert_eq!(rows(bytes), [[1.5, 0.25], [-2000., 4.]]);
    }
    let upper_triangle = market("coordinate integer skew-symmetric|2 2 1|1 2 7");
    assert_eq!(rows(upper_triangle), [[0., 7.], [-7., 0.]]);
}

#[test]
fn duplicates_are_added_before_rounding() {
    let text = market("coordinate real general|1 2 5|1 1 1e39|1 2 16777217|1 1 -1e39|1 2 1|1 1 3");
    assert_eq!(read::<f32>(text).unwrap().values(), [3., 16777218.]);
}

#[test]
fn bad_matrix_market_files_name_their_cause() {
    for (text, cause) in [
        ("array real", "the first line must"),
        ("array complex general|1 1|1 0", "complex"),
        ("array pattern general|1 1", "not \"pattern\""),
        ("array real symmetric|2 3", "square"),
        ("array real general|2 2|1 2|3 4", "line 3: an array lists"),
        (
            "array real general\r|1 1\r|1,5\r",
            "line 3: \"1,5\" is not a number; use a decimal point",
        ),
        ("array real general|1 1|2024-001", "not a number"),
        ("array real general|1 2|1", "after 1 of 2"),
        ("array real general|1 1|1|2", "line 4: there are more entries"),
        ("array real general|1 1|-3.5e38", "overflows FP32"),
        ("array real general|1 1|1e999", "overflows FP64"),
        ("array real general|4000000000 4000000000|1", "truncated"),
        ("coordinate real general|4000000000 4000000000 1|1 1 1", "too large"),
        ("coordinate real general|2 2|1 1 1", "rows, columns and entries"),
        ("coordinate real general|2 2 1|0 1 1", "start at 1"),
        ("coordinate real general|2 2 1|1 3 1", "outside"),
        ("coordinate real general|2 2 1|1 1", "a value"),
        ("coordinate real general|1 1 2|1 1 3e38|1 1 3e38", "overflows FP32"),
        ("coordinate real general|1 1 2|1 1 1e308|1 1 1e308", "overflows FP64"),
        ("coordinate real symmetric|2 2 2|2 1 5|1 2 5", "both (2, 1) and (1, 2)"),
        ("coordinate real skew-symmetric|2 2 1|1 1 5", "diagonal"),
    ] {
        assert_refused(market(text), cause);
    }
    assert_refused("1,2\n3,4\n", "neither .npy nor Matrix Market");
    assert_refused(vec![0; 2 << 20], "longer than 1 MiB");
}

fn assert_round_trip<T: Element>(values: [T; 6]) {
    let directory = tempfile::tempdir().unwrap();
    for name in ["c.npy", "c.MTX"] {
        for order in [Order::RowMajor, Order::ColMajor] {
            let mut matrix = Matrix::zeros(Shape::Matrix(2, 3), order).unwrap();
            matrix.values_mut().copy_from_slice(&values);
            let path = directory.path().join(name);
            Output::new(&path).unwrap().write(&matrix).unwrap();
            // Debug text tells −0 from 0, and finds NaN equal to NaN.
            let read_back = rows(fs::read(path).unwrap());
            assert_eq!(format!("{read_back:?}"), format!("{:?}", rows_of(&matrix)));
        }
    }
}

#[test]
fn both_precisions_survive_both_formats() {
    assert_round_trip([0.1, -0.0, f32::MAX, 1e-45, f32::NEG_INFINITY, f32::NAN]);
    assert_round_trip([0.1, 1.0 + f64::EPSILON, f64::MAX, 5e-324, f64::INFINITY, 1e39]);
}

#[test]
fn a_failed_write_leaves_the_old_file_and_no_other() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("c.npy");
    fs::write(&path, "old").unwrap();
    let outcome = output::write_atomically(&path, |out| {
        out.write_all(&[0; 1 << 16])?;
        Err(io::ErrorKind::StorageFull.into())
    });
    assert!(outcome.unwrap_err().to_string().contains("c.npy"));
    assert_eq!(fs::read(&path).unwrap(), b"old");
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);
}
