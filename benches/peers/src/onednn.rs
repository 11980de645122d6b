//! oneDNN's matmul primitive: its only BF16 product, and on some CPUs its faster FP32 one.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::null_mut;

use anyhow::{Result, ensure};

use crate::library::{Library, call};

type Object = *mut c_void;
type Destroy = unsafe extern "C" fn(Object) -> c_int;
type Dims = [i64; 12];

pub const BF16: c_int = 2;
pub const F32: c_int = 3;
const ENGINE_CPU: c_int = 1;
const STREAM_IN_ORDER: c_int = 1;
const UNIMPLEMENTED: c_int = 3;
const QUERY_IMPLEMENTATION: c_int = 8;
const SOURCE_WEIGHTS_DESTINATION: [c_int; 3] = [1, 33, 17];

pub struct Operand {
    pub data: *mut c_void,
    pub data_type: c_int,
    pub size: (usize, usize),
    pub strides: (usize, usize),
}

#[repr(C)]
struct Argument(c_int, Object);

/// oneDNN's objects, destroyed newest first.
#[derive(Default)]
struct Objects(Vec<(Object, Destroy)>);

impl Drop for Objects {
    fn drop(&mut self) {
        for &(object, destroy) in self.0.iter().rev() {
            // SAFETY: each object is live and paired with its own destructor.
            unsafe { destroy(object) };
        }
    }
}

/// A product that is set up once, as oneDNN's users do, so that only execution is timed.
pub struct Matmul {
    /// Such as `brg:avx512_core` or `gemm:jit`.
    pub implementation: String,
    execute: unsafe extern "C" fn(Object, Object, c_int, *const Argument) -> c_int,
    primitive: Object,
    stream: Object,
    arguments: Vec<Argument>,
    _objects: Objects,
}

impl Matmul {
    /// Prepares `operands[2] = operands[0] · operands[1]`.
    pub fn new(library: &Library, operands: [Operand; 3]) -> Result<Self> {
        let mut objects = Objects::default();
        macro_rules! create {
            ($kind:literal, $name:literal, $($arguments:tt)*) => {{
                let mut object: Object = null_mut();
                let status = call!(library, $name, (&mut object => *mut Object, $($arguments)*) -> c_int);
                ensure!(status != UNIMPLEMENTED, "it has no matmul for this data type on this CPU");
                ensure!(status == 0, "{} returned {status}", $name);
                objects.0.push((object, library.symbol(concat!("dnnl_", $kind, "_destroy"))?));
                object
            }};
        }
        let dims = |(rows, cols): (usize, usize)| -> Dims {
            let mut dims = Dims::default();
            (dims[0], dims[1]) = (rows as i64, cols as i64);
            dims
        };
        // SAFETY: the signatures are those of dnnl.h in version 3, and every object is checked
        // before it is used.
        unsafe {
            let engine = create!("engine", "dnnl_engine_create", ENGINE_CPU => c_int, 0 => usize);
            let stream =
                create!("stream", "dnnl_stream_create", engine => Object, STREAM_IN_ORDER => c_int);
            let (mut layouts, mut arguments) = (Vec::new(), Vec::new());
            for (operand, role) in operands.iter().zip(SOURCE_WEIGHTS_DESTINATION) {
                let layout = create!("memory_desc", "dnnl_memory_desc_create_with_strides", 2 => c_int,
                    &dims(operand.size) => *const Dims, operand.data_type => c_int,
                    &dims(operand.strides) => *const Dims);
                let memory = create!("memory", "dnnl_memory_create", layout => Object, engine => Object,
                    operand.data => *mut c_void);
                layouts.push(layout);
                arguments.push(Argument(role, memory));
            }
            let product = create!("primitive_desc", "dnnl_matmul_primitive_desc_create", engine => Object,
                layouts[0] => Object, layouts[1] => Object, null_mut() => Object, layouts[2] => Object,
                null_mut() => Object);
            let mut name = c"".as_ptr();
            call!(library, "dnnl_primitive_desc_query", (product => Object, QUERY_IMPLEMENTATION => c_int,
                0 => c_int, &mut name => *mut *const c_char) -> c_int);
            Ok(Self {
                implementation: CStr::from_ptr(name).to_string_lossy().into_owned(),
                execute: library.symbol("dnnl_primitive_execute")?,
                primitive: create!("primitive", "dnnl_primitive_create", product => Object),
                stream,
                arguments,
                _objects: objects,
            })
        }
    }

    /// Computes the product, which with OpenMP threading is complete on return.
    ///
    /// # Safety
    /// The operands given to `new` must still be valid.
    pub unsafe fn run(&self) {
        // SAFETY: the objects live as long as `self`, and the caller vouches for the data.
        unsafe { (self.execute)(self.primitive, self.stream, 3, self.arguments.as_ptr()) };
    }
}
