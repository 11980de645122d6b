//! The SIGILL handler and each thread's memory.

use std::arch::asm;
use std::arch::x86_64::_xgetbv;
use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::OnceLock;

use libc::{siginfo_t, ucontext_t};

use crate::decoder::decode;
use crate::fault::Fault;
use crate::frame::{self, Layout};
use crate::interpreter::Interpreter;
use crate::mxcsr;

/// Where the signal frame keeps each general register, in encoding order.
const GPR_SLOTS: [c_int; 16] = {
    use libc::*;
    [
        REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP, REG_RSI, REG_RDI, REG_R8, REG_R9,
        REG_R10, REG_R11, REG_R12, REG_R13, REG_R14, REG_R15,
    ]
};
/// The kernel's `ucontext` ends with a 64-bit signal mask; the C library's goes on.
const KERNEL_CONTEXT_BYTES: usize = std::mem::offset_of!(ucontext_t, uc_sigmask) + 8;

struct Process {
    layout: Layout,
    /// Holds each thread's `Thread`, and unmaps it when the thread ends.
    key: libc::pthread_key_t,
}

static PROCESS: OnceLock<Option<Process>> = OnceLock::new();

/// The program's stack grows over the signal frame as it is emulated, so the frame and the handler
/// both move here.
#[repr(C)]
struct Thread {
    stack: [u8; 256 << 10],
    xsave: [u8; 32 << 10],
    context: ucontext_t,
    interpreter: Interpreter,
}

/// Lets every thread of this process run AVX-512, AVX512_BF16 and AMX-BF16 code. Later calls change
/// nothing.
///
/// Returns false, having done nothing, on a CPU without AVX2 and FMA. A CPU with real tiles needs
/// no emulation and gets none; there the caller must still ask Linux for permission to use them.
pub fn install() -> bool {
    let capable = is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma");
    let process = PROCESS.get_or_init(|| {
        // SAFETY: AVX2 implies XSAVE.
        let enabled = capable.then(|| unsafe { _xgetbv(0) })?;
        if enabled & frame::TILES == frame::TILES {
            return None;
        }
        // The decoder allocates its tables on first use.
        decode(install as *const () as u64);
        let mut key = 0;
        // SAFETY: the pointers are to live locals, and both callbacks have the signatures that the
        // C library expects.
        unsafe {
            assert_eq!(
                libc::pthread_key_create(&mut key, Some(unmap_thread)),
                0,
                "no thread-local key is left"
            );
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = on_sigill as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO;
            assert_eq!(
                libc::sigaction(libc::SIGILL, &action, ptr::null_mut()),
                0,
                "cannot handle SIGILL"
            );
        }
        Some(Process { layout: Layout::of_this_cpu(enabled), key })
    });
    process.is_some() || capable
}

/// Whether tile instructions are being emulated, and so counted: false before [`install`] and on
/// real AMX.
pub fn emulates_tiles() -> bool {
    matches!(PROCESS.get(), Some(Some(_)))
}

fn process() -> &'static Process {
    PROCESS.wait().as_ref().expect("the handler is installed only with a process")
}

fn this_thread() -> *mut Thread {
    // SAFETY: the key is live, and a new anonymous mapping aliases nothing. Its zero bytes are a
    // valid `Thread`.
    unsafe {
        let mut memory = libc::pthread_getspecific(process().key);
        if memory.is_null() {
            let access = libc::PROT_READ | libc::PROT_WRITE | libc::PROT_EXEC;
            memory = libc::mmap(
                memory,
                size_of::<Thread>(),
                access,
                libc::MAP_PRIVATE | libc::MAP_ANONYMOUS,
                -1,
                0,
            );
            if memory == libc::MAP_FAILED {
                Fault::Undefined("cannot map executable memory").raise("mmap");
            }
            libc::pthread_setspecific(process().key, memory);
        }
        memory.cast()
    }
}

unsafe extern "C" fn unmap_thread(memory: *mut c_void) {
    // SAFETY: `this_thread` mapped it, and the interpreter lets go before any system call.
    unsafe { libc::munmap(memory, size_of::<Thread>()) };
}

unsafe extern "C" fn on_sigill(_: c_int, _: *mut siginfo_t, context: *mut ucontext_t) {
    let thread = this_thread();
    // SAFETY: the kernel passes a whole frame, whose XSAVE area states its own size. SIGILL is
    // blocked until `rt_sigreturn`, so nothing else uses this thread's memory. That call needs only
    // a context at the stack pointer.
    unsafe {
        let xsave = (*context).uc_mcontext.fpregs.cast::<u8>();
        let size = frame::size(&*xsave.cast()).unwrap_or_else(|fault| fault.raise("SIGILL"));
        let thread = &mut *thread;
        thread.xsave[..size].copy_from_slice(std::slice::from_raw_parts(xsave, size));
        ptr::copy_nonoverlapping(
            context.cast::<u8>(),
            (&raw mut thread.context).cast(),
            KERNEL_CONTEXT_BYTES,
        );
        thread.context.uc_mcontext.fpregs = thread.xsave.as_mut_ptr().cast();
        asm!(
            "mov rsp, {stack}",
            "call {emulate}",
            "mov rsp, r12",
            "mov eax, {sigreturn}",
            "syscall",
            stack = in(reg) thread.stack.as_mut_ptr_range().end,
            emulate = sym emulate,
            sigreturn = const libc::SYS_rt_sigreturn,
            in("rdi") &raw mut thread.interpreter,
            in("rsi") &raw mut thread.context.uc_mcontext.gregs,
            in("rdx") &raw mut thread.xsave,
            in("r12") &raw mut thread.context,
            options(noreturn),
        )
    }
}

extern "sysv64" fn emulate(
    interpreter: &mut Interpreter,
    saved: &mut [i64; 23],
    xsave: &mut [u8; 32 << 10],
) {
    let layout = &process().layout;
    let cpu = &mut interpreter.context.cpu;
    cpu.gpr = GPR_SLOTS.map(|slot| saved[slot as usize] as u64);
    cpu.rflags = saved[libc::REG_EFL as usize] as u64;
    cpu.rip = saved[libc::REG_RIP as usize] as u64;
    layout.load(xsave, cpu);
    mxcsr::set(frame::mxcsr(xsave));

    interpreter.run(layout.has_zmm());

    let cpu = &mut interpreter.context.cpu;
    frame::set_mxcsr(xsave, mxcsr::get());
    layout.store(cpu, xsave);
    for (slot, value) in GPR_SLOTS.into_iter().zip(cpu.gpr) {
        saved[slot as usize] = value as i64;
    }
    saved[libc::REG_EFL as usize] = cpu.rflags as i64;
    saved[libc::REG_RIP as usize] = cpu.rip as i64;
}
