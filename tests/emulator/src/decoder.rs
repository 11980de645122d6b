//! Reads the program's instructions from its own memory.

use iced_x86::{Decoder, DecoderOptions, Instruction, Mnemonic};

pub fn decode(address: u64) -> Instruction {
    // SAFETY: the program is about to execute this address, and the decoder reads no further than
    // the instruction.
    let bytes = unsafe { std::slice::from_raw_parts(address as *const u8, 15) };
    let with = |options| Decoder::with_ip(64, bytes, address, options).decode();
    let strict = with(DecoderOptions::NONE);
    if strict.is_invalid() {
        // The tile unit can say what is wrong with a product's operands.
        let lenient = with(DecoderOptions::NO_INVALID_CHECK);
        if lenient.mnemonic() == Mnemonic::Tdpbf16ps {
            return lenient;
        }
    }
    strict
}

pub fn bytes_of(instruction: &Instruction) -> &[u8] {
    // SAFETY: `decode` has read these bytes.
    unsafe { std::slice::from_raw_parts(instruction.ip() as *const u8, instruction.len()) }
}

/// The bytes from the EVEX prefix on: 0x62, three of payload, the opcode.
pub fn evex(instruction: &Instruction) -> &[u8] {
    let bytes = bytes_of(instruction);
    &bytes[bytes.iter().take_while(|&&byte| byte != 0x62).count()..]
}
