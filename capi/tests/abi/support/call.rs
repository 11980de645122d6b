//! Calls a routine in any of its forms from one list of arguments.

use std::ffi::{c_int, c_void};
use std::fmt::Debug;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Fortran,
    Fortran64,
    Cblas,
    Cblas64,
    OpenBlas64,
}

impl Form {
    pub const ALL: [Self; 5] =
        [Self::Fortran, Self::Fortran64, Self::Cblas, Self::Cblas64, Self::OpenBlas64];

    pub fn is_cblas(self) -> bool {
        !matches!(self, Self::Fortran | Self::Fortran64)
    }

    pub fn symbol(self, routine: &str) -> String {
        match self {
            Self::Fortran => format!("{routine}_"),
            Self::Fortran64 => format!("{routine}_64_"),
            Self::Cblas => format!("cblas_{routine}"),
            Self::Cblas64 => format!("cblas_{routine}_64"),
            Self::OpenBlas64 => format!("cblas_{routine}64_"),
        }
    }
}

/// A Fortran letter and the CBLAS enumerator for the same thing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Flag(pub char, pub c_int);

pub const ROW_MAJOR: Flag = Flag('?', 101);
pub const COL_MAJOR: Flag = Flag('?', 102);
pub const NO_TRANS: Flag = Flag('N', 111);
pub const TRANS: Flag = Flag('t', 112);
pub const CONJ_TRANS: Flag = Flag('C', 113);
pub const CONJ_NO_TRANS: Flag = Flag('r', 114);
pub const UPPER: Flag = Flag('U', 121);
pub const LOWER: Flag = Flag('l', 122);
pub const NON_UNIT: Flag = Flag('n', 131);
pub const UNIT: Flag = Flag('U', 132);
pub const LEFT: Flag = Flag('L', 141);
pub const RIGHT: Flag = Flag('r', 142);

#[derive(Clone, Copy)]
pub struct Int {
    pub value: i64,
    /// The largest value that is too small.
    pub illegal: i64,
}

impl From<usize> for Int {
    fn from(value: usize) -> Self {
        Self { value: value as i64, illegal: -1 }
    }
}

/// The integer type of an interface.
pub trait Width: Copy + Debug + Send + From<i32> + Into<i64> + TryFrom<i64, Error: Debug> {
    /// The end of a Fortran symbol.
    const SUFFIX: &str = if size_of::<Self>() == 4 { "_" } else { "_64_" };
}

impl Width for i32 {}
impl Width for i64 {}

pub trait Argument: Copy {
    type Raw<I>;
    fn raw<I: Width>(self) -> Self::Raw<I>;

    /// Where Fortran's reference points, given this argument as it lies in memory.
    fn reference<T>(self, raw: &T) -> *const c_void {
        std::ptr::from_ref(raw).cast()
    }

    /// An illegal value, if the argument has one.
    fn spoiled(self) -> Option<Self> {
        None
    }

    /// The argument as Fortran spells it.
    fn in_fortran(self) -> Self {
        self
    }
}

impl Argument for Flag {
    type Raw<I> = c_int;

    fn raw<I>(self) -> c_int {
        self.1
    }

    fn spoiled(self) -> Option<Self> {
        Some(Self('/', 0))
    }

    fn in_fortran(self) -> Self {
        Self(self.0, c_int::from_ne_bytes([self.0 as u8, b'x', b'y', b'z']))
    }
}

impl Argument for Int {
    type Raw<I> = I;

    fn raw<I: Width>(self) -> I {
        self.value.try_into().unwrap()
    }

    fn spoiled(self) -> Option<Self> {
        Some(Self { value: self.illegal, ..self })
    }
}

impl Argument for f32 {
    type Raw<I> = Self;

    fn raw<I>(self) -> Self {
        self
    }
}

impl Argument for *mut u8 {
    type Raw<I> = Self;

    fn raw<I>(self) -> Self {
        self
    }

    fn reference<T>(self, _: &T) -> *const c_void {
        self.cast()
    }
}

/// Counts arguments as they are passed, and spoils the one at `target`.
#[derive(Default)]
pub struct Spoiler {
    pub target: usize,
    pub passed: usize,
    pub has_spoiled: bool,
}

impl Spoiler {
    pub fn pass<A: Argument>(&mut self, argument: A) -> A {
        self.passed += 1;
        let spoiled = argument.spoiled().filter(|_| self.passed == self.target);
        self.has_spoiled |= spoiled.is_some();
        spoiled.unwrap_or(argument)
    }
}

/// Calls the function at `$address`. Fortran does not get the first argument.
macro_rules! call {
    (type of $value:expr) => { _ };
    (@ $address:expr, $($value:expr),+) => {
        std::mem::transmute::<usize, extern "C" fn($(call!(type of $value)),+)>($address)($($value),+)
    };
    ($address:expr, $form:expr, $spoiler:expr, $order:ident, $($argument:ident),+) => {{
        use $crate::support::call::{Argument, Form};
        let $order = if $form.is_cblas() { $spoiler.pass($order) } else { $order };
        $(let $argument = $spoiler.pass($argument);)+
        match $form {
            Form::Cblas => call!(@ $address, $order.raw::<i32>(), $($argument.raw::<i32>()),+),
            Form::Cblas64 | Form::OpenBlas64 => {
                call!(@ $address, $order.raw::<i64>(), $($argument.raw::<i64>()),+)
            }
            Form::Fortran => {
                call!(@ $address, $($argument.reference(&$argument.in_fortran().raw::<i32>())),+)
            }
            Form::Fortran64 => {
                call!(@ $address, $($argument.reference(&$argument.in_fortran().raw::<i64>())),+)
            }
        }
    }};
}

pub(crate) use call;
