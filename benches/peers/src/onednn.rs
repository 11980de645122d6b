//! oneDNN's matmul primitive: its only BF16 product, and on some CPUs its faster FP32 one.

use std::array::from_fn;
use std::ffi::{CStr, c_int, c_void};

use anyhow::{Result, ensure};

use crate::library::{Function, Library, call};

type Object = *mut c_void;
type Dims = [i64; 12];

pub const BF16: c_int = 2;
pub const F32: c_int = 3;
const NONE: Object = std::ptr::null_mut();
const ENGINE_CPU: c_int = 1;
const STREAM_IN_ORDER: c_int = 1;
const UNIMPLEMENTED: c_int = 3;
const QUERY_IMPLEMENTATION: c_int = 8;
const SOURCE_WEIGHTS_DESTINATION: [c_int; 3] = [1, 33, 17];

pub struct Operand {
    pub data: *mut c_void,
    pub data_type: c_int,
    pub size: [usize; 2],
    pub strides: [usize; 2],
}

#[repr(C)]
struct Argument(c_int, Object);

/// oneDNN's objects, destroyed newest first.
#[derive(Default)]
struct Objects(Vec<(Object, Function)>);

impl Drop for Objects {
    fn drop(&mut self) {
        for &(object, destroy) in self.0.iter().rev() {
            // SAFETY: each object is live and paired with its own destructor.
            unsafe { call!(destroy, (object) -> c_int) };
        }
    }
}

/// A product that is set up once, as oneDNN's users do, so that only execution is timed.
pub struct Matmul {
    /// Such as `brg:avx512_core` or `gemm:jit`.
    pub implementation: String,
    execute: Function,
    primitive: Object,
    stream: Object,
    arguments: Vec<Argument>,
    _objects: Objects,
}

impl Matmul {
    /// Prepares `operands[2] = operands[0] · operands[1] + beta · operands[2]`.
    pub fn new(library: &Library, operands: [Operand; 3], beta: f32) -> Result<Self> {
        let mut objects = Objects::default();
        macro_rules! create {
            ($kind:literal, $name:expr $(, $argument:expr)*) => {{
                let mut object = NONE;
                let create = library.function($name)?;
                let status = call!(create, (&mut object $(, $argument)*) -> c_int);
                ensure!(status != UNIMPLEMENTED, "it has no matmul for this data type on this CPU");
                ensure!(status == 0, "{} returned {status}", $name);
                objects.0.push((object, library.function(concat!("dnnl_", $kind, "_destroy"))?));
                object
            }};
        }
        let dims = |pair: [usize; 2]| -> Dims { from_fn(|i| *pair.get(i).unwrap_or(&0) as i64) };
        // SAFETY: the signatures are those of dnnl.h in version 3, and every object is checked
        // before it is used.
        unsafe {
            let engine = create!("engine", "dnnl_engine_create", ENGINE_CPU, 0_usize);
            let stream = create!("stream", "dnnl_stream_create", engine, STREAM_IN_ORDER);
            let (mut layouts, mut arguments) = ([NONE; 3], Vec::new());
            for (i, &Operand { data, data_type, size, strides }) in operands.iter().enumerate() {
                let (size, strides) = (&dims(size), &dims(strides));
                let name = "dnnl_memory_desc_create_with_strides";
                layouts[i] = create!("memory_desc", name, 2, size, data_type, strides);
                let memory = create!("memory", "dnnl_memory_create", layouts[i], engine, data);
                arguments.push(Argument(SOURCE_WEIGHTS_DESTINATION[i], memory));
            }
            let attributes = create!("primitive_attr", "dnnl_primitive_attr_create");
            if beta != 0.0 {
                let steps = create!("post_ops", "dnnl_post_ops_create");
                let append = library.function("dnnl_post_ops_append_sum")?;
                let set = library.function("dnnl_primitive_attr_set_post_ops")?;
                let status = call!(append, (steps, beta, 0, F32) -> c_int)
                    | call!(set, (attributes, steps) -> c_int);
                ensure!(status == 0, "its matmul cannot add to C");
            }
            let [a, b, c] = layouts;
            let name = "dnnl_matmul_primitive_desc_create";
            let product = create!("primitive_desc", name, engine, a, b, NONE, c, attributes);
            let (query, mut name) = (library.function("dnnl_primitive_desc_query")?, c"".as_ptr());
            call!(query, (product, QUERY_IMPLEMENTATION, 0, &mut name) -> c_int);
            Ok(Self {
                implementation: CStr::from_ptr(name).to_string_lossy().into_owned(),
                execute: library.function("dnnl_primitive_execute")?,
                primitive: create!("primitive", "dnnl_primitive_create", product),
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
        let Self { execute, primitive, stream, ref arguments, .. } = *self;
        // SAFETY: the objects live as long as `self`, and the caller vouches for the data.
        unsafe { call!(execute, (primitive, stream, 3, arguments.as_ptr()) -> c_int) };
    }
}
