//! NumPy's `.npy` format, versions 1 to 3.

use std::ffi::c_long;
use std::io::{self, BufRead, ErrorKind, Read, Write};

use anyhow::{Context, Result, anyhow, bail, ensure};
use half::f16;
use splitblas::Order;

use super::rounding::Rounding;
use super::source::Source;
use super::text::{parse_count, quoted};
use crate::matrix::{Element, Matrix, Shape};

pub const MAGIC: &[u8] = b"\x93NUMPY";
/// A matrix needs about a hundred bytes.
const LONGEST_HEADER: usize = 1 << 20;
const VALUES_PER_READ: usize = 8192;

pub struct Reader {
    bytes: Box<dyn BufRead>,
    header: Header,
}

struct Header {
    dtype: Dtype,
    order: Order,
    shape: Shape,
}

struct Dtype {
    size: usize,
    big_endian: bool,
    /// Takes the value's bits, zero-extended.
    decode: fn(u64) -> f64,
}

impl Reader {
    pub fn new(Source { mut bytes, len }: Source) -> Result<Self> {
        let mut preamble = [0; MAGIC.len() + 2];
        fill(&mut bytes, &mut preamble, "header")?;
        let length_field = match preamble {
            [.., 1, 0] => 2,
            [.., 2 | 3, 0] => 4,
            [.., major, minor] => bail!(".npy version {major}.{minor} is not supported"),
        };
        let mut text_len = [0; 4];
        fill(&mut bytes, &mut text_len[..length_field], "header")?;
        let text_len = u32::from_le_bytes(text_len) as usize;
        ensure!(text_len <= LONGEST_HEADER, "a header of {text_len} bytes is too large");
        let mut text = vec![0; text_len];
        fill(&mut bytes, &mut text, "header")?;
        let header = Header::parse(&String::from_utf8_lossy(&text))?;

        if let Some(len) = len {
            let present = len.saturating_sub((preamble.len() + length_field + text_len) as u64);
            let needed = header.shape.bytes::<u8>() * header.dtype.size as f64;
            ensure!(
                present as f64 >= needed,
                "the file is truncated: {} needs {needed} bytes of data and there are {present}",
                header.shape
            );
        }
        Ok(Self { bytes, header })
    }

    pub fn shape(&self) -> Shape {
        self.header.shape
    }

    pub fn read<T: Element>(mut self, rounding: &mut Rounding) -> Result<Matrix<T>> {
        let Header { dtype, order, shape } = self.header;
        let mut matrix = Matrix::zeros(shape, order)?;
        let len = matrix.values().len();
        let mut buffer = vec![0; VALUES_PER_READ * dtype.size];
        for start in (0..len).step_by(VALUES_PER_READ) {
            let buffer = &mut buffer[..VALUES_PER_READ.min(len - start) * dtype.size];
            fill(&mut self.bytes, buffer, "data")?;
            for (index, bytes) in (start..).zip(buffer.chunks_exact(dtype.size)) {
                matrix.values_mut()[index] =
                    rounding.round(dtype.value(bytes)).with_context(|| {
                        let (row, col) = matrix.position(index);
                        format!("row {}, column {}", row + 1, col + 1)
                    })?;
            }
        }
        ensure!(
            self.bytes.fill_buf()?.is_empty(),
            "the header declares {shape}, but more data follows it"
        );
        Ok(matrix)
    }
}

fn fill(bytes: &mut impl Read, buffer: &mut [u8], part: &str) -> Result<()> {
    bytes.read_exact(buffer).map_err(|error| match error.kind() {
        ErrorKind::UnexpectedEof => anyhow!("the file is truncated: it ends inside the {part}"),
        _ => error.into(),
    })
}

impl Header {
    /// Parses a Python literal such as `{'descr': '<f4', 'fortran_order': False, 'shape': (2, 3)}`.
    fn parse(text: &str) -> Result<Self> {
        let compact = text.split_whitespace().collect::<String>().replace('"', "'");
        // Python 2 marks Unicode strings with a u.
        let compact = compact.replace(":u'", ":'");
        let field = |key: &str, open: &str, close: &[char]| {
            let (_, rest) = compact.split_once(&format!("'{key}':{open}")).unwrap_or_default();
            let value = rest.split_once(close).map(|(value, _)| value);
            value.with_context(|| format!("the header has no valid '{key}'"))
        };
        ensure!(
            !compact.contains("'descr':["),
            "structured arrays are not supported; save a plain array of real numbers"
        );
        let dtype = Dtype::parse(field("descr", "'", &['\''])?)?;
        let order = match field("fortran_order", "", &[',', '}'])? {
            "True" => Order::ColMajor,
            "False" => Order::RowMajor,
            other => bail!("'fortran_order' is {}, not True or False", quoted(other)),
        };
        let dims: Vec<usize> = field("shape", "(", &[')'])?
            .split_terminator(',')
            // Python 2 marks long integers with an L.
            .map(|dim| parse_count(dim.trim_end_matches('L')))
            .collect::<Result<_>>()
            .context("the header's 'shape'")?;
        let shape = match dims[..] {
            [] => Shape::Scalar,
            [len] => Shape::Vector(len),
            [rows, cols] => Shape::Matrix(rows, cols),
            _ => bail!("the array has {} dimensions, and a matrix has two", dims.len()),
        };
        Ok(Self { dtype, order, shape })
    }
}

impl Dtype {
    fn parse(descr: &str) -> Result<Self> {
        let big_endian = match descr.chars().next() {
            Some('>') => true,
            Some('<') => false,
            _ => cfg!(target_endian = "big"),
        };
        let (size, decode): (_, fn(u64) -> f64) = match kind_and_size(descr) {
            "f2" => (2, |bits| f16::from_bits(bits as u16).into()),
            "f4" => (4, |bits| f32::from_bits(bits as u32).into()),
            "f8" => (8, f64::from_bits),
            "i1" => (1, |bits| (bits as i8).into()),
            "i2" => (2, |bits| (bits as i16).into()),
            "i4" => (4, |bits| (bits as i32).into()),
            "i8" => (8, |bits| bits as i64 as f64),
            "u1" => (1, |bits| bits as f64),
            "u2" => (2, |bits| bits as f64),
            "u4" => (4, |bits| bits as f64),
            "u8" => (8, |bits| bits as f64),
            "b1" => (1, |bits| (bits != 0).into()),
            "c8" | "c16" | "c32" => bail!("complex matrices are not supported"),
            _ => bail!(
                "dtype {} is not supported; use float16, float32, float64, an integer type or bool",
                quoted(descr)
            ),
        };
        Ok(Self { size, big_endian, decode })
    }

    fn value(&self, bytes: &[u8]) -> f64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        (self.decode)(if self.big_endian {
            bytes.iter().fold(0, append)
        } else {
            bytes.iter().rfold(0, append)
        })
    }
}

/// The spelling that NumPy writes, without its byte order, for any that it reads.
fn kind_and_size(descr: &str) -> &str {
    // As in NumPy, C's long is that of the machine which reads the file.
    let long_is_wide = size_of::<c_long>() == 8;
    match descr.trim_start_matches(['<', '>', '=', '|']) {
        "e" | "float16" | "half" => "f2",
        "f" | "float32" | "single" => "f4",
        "d" | "float64" | "double" | "float" => "f8",
        "b" | "int8" | "byte" => "i1",
        "h" | "int16" | "short" => "i2",
        "l" | "long" if !long_is_wide => "i4",
        "i" | "int32" | "intc" => "i4",
        "q" | "int64" | "longlong" | "l" | "long" | "p" | "n" | "intp" | "int" | "int_" => "i8",
        "B" | "uint8" | "ubyte" => "u1",
        "H" | "uint16" | "ushort" => "u2",
        "L" | "ulong" if !long_is_wide => "u4",
        "I" | "uint32" | "uintc" => "u4",
        "Q" | "uint64" | "ulonglong" | "L" | "ulong" | "P" | "N" | "uintp" | "uint" => "u8",
        "?" | "bool" | "bool_" => "b1",
        "F" | "complex64" | "csingle" => "c8",
        "D" | "complex128" | "cdouble" | "complex" => "c16",
        other => other,
    }
}

pub fn write<T: Element>(matrix: &Matrix<T>, out: &mut impl Write) -> io::Result<()> {
    let endian = if cfg!(target_endian = "big") { '>' } else { '<' };
    let fortran_order = match matrix.order() {
        Order::ColMajor => "True",
        Order::RowMajor => "False",
    };
    let dims = match matrix.shape() {
        Shape::Scalar => String::new(),
        Shape::Vector(len) => format!("{len},"),
        Shape::Matrix(rows, cols) => format!("{rows}, {cols}"),
    };
    let header = format!(
        "{{'descr': '{endian}f{}', 'fortran_order': {fortran_order}, 'shape': ({dims}), }}",
        size_of::<T>()
    );
    // Spaces and a newline pad the header so that the data starts on a multiple of 64 bytes.
    let preamble = MAGIC.len() + 4;
    let padded = (preamble + header.len() + 1).next_multiple_of(64) - preamble;
    out.write_all(MAGIC)?;
    out.write_all(&[1, 0])?;
    out.write_all(&(padded as u16).to_le_bytes())?;
    writeln!(out, "{header:width$}", width = padded - 1)?;
    out.write_all(bytemuck::cast_slice(matrix.values()))
}
