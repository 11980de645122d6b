//! FP32 linear algebra on BF16 hardware.
