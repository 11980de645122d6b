//! Calls a routine in any of its forms from one list of arguments.

use std::ffi::{c_int, c_void};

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

pub trait Argument: Copy {
    type Narrow;
    type Wide;
    fn narrow(self) -> Self::Narrow;
    fn wide(self) -> Self::Wide;

    /// Where Fortran's reference points, given this argument as it lies in memory.
    fn reference<T>(stored: &T) -> *const c_void {
        std::ptr::from_ref(stored).cast()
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
    type Narrow = c_int;
    type Wide = c_int;

    fn narrow(self) -> c_int {
        self.1
    }

    fn wide(self) -> c_int {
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
    type Narrow = i32;
    type Wide = i64;

    fn narrow(self) -> i32 {
        self.value.try_into().unwrap()
    }

    fn wide(self) -> i64 {
        self.value
    }

    fn spoiled(self) -> Option<Self> {
        Some(Self { value: self.illegal, ..self })
    }
}

impl Argument for f32 {
    type Narrow = f32;
    type Wide = f32;

    fn narrow(self) -> f32 {
        self
    }

    fn wide(self) -> f32 {
        self
    }
}

impl Argument for *mut u8 {
    type Narrow = Self;
    type Wide = Self;

    fn narrow(self) -> Self {
        self
    }

    fn wide(self) -> Self {
        self
    }

    fn reference<T>(stored: &T) -> *const c_void {
        // SAFETY: `T` is `Self`, in either width.
        unsafe { std::mem::transmute_copy(stored) }
    }
}

pub fn narrow_reference<A: Argument>(_: A, stored: &A::Narrow) -> *const c_void {
    A::reference(stored)
}

pub fn wide_reference<A: Argument>(_: A, stored: &A::Wide) -> *const c_void {
    A::reference(stored)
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
        use $crate::support::call::{Argument, Form, narrow_reference, wide_reference};
        let $order = if $form.is_cblas() { $spoiler.pass($order) } else { $order };
        $(let $argument = $spoiler.pass($argument);)+
        match $form {
            Form::Cblas => call!(@ $address, $order.narrow(), $($argument.narrow()),+),
            Form::Cblas64 | Form::OpenBlas64 => {
                call!(@ $address, $order.wide(), $($argument.wide()),+)
            }
            Form::Fortran => {
                call!(@ $address, $(narrow_reference($argument, &$argument.in_fortran().narrow())),+)
            }
            Form::Fortran64 => {
                call!(@ $address, $(wide_reference($argument, &$argument.in_fortran().wide())),+)
            }
        }
    }};
}

pub(crate) use call;
