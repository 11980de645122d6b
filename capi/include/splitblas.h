/* splitblas: FP32 linear algebra on BF16 hardware. SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * Programs that only call BLAS do not need this header. It adds the settings, packed operands, and
 * the CBLAS routines that the system's cblas.h may lack. Every function is thread-safe.
 *
 * The LU and Cholesky routines have LAPACK's signatures, so take them from lapack.h.
 */
#ifndef SPLITBLAS_H
#define SPLITBLAS_H

#include <stdint.h>

/* The CBLAS enumerations can be defined only once. Taking them from the system's cblas.h lets that
 * header come before or after this one. Define SPLITBLAS_NO_CBLAS to leave CBLAS out altogether. */
#if defined(__MKL_CBLAS_H__) && !defined(SPLITBLAS_NO_CBLAS)
#define SPLITBLAS_NO_CBLAS
#endif
#if defined(SPLITBLAS_NO_CBLAS) || defined(CBLAS_H) || defined(__GSL_CBLAS_H__)
#define SPLITBLAS_HOST_CBLAS
#elif defined(__has_include)
#if __has_include(<cblas.h>)
#include <cblas.h>
#define SPLITBLAS_HOST_CBLAS
#endif
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Settings
 *
 * A setter overrides its SPLITBLAS_* variable and returns 0. Given a bad value it prints the valid
 * ones on stderr, changes nothing and returns -1. Names ignore letter case and surrounding spaces;
 * NULL or "" withdraws the override. The names that getters return stay valid for ever.
 */

/* The mode of the process: "auto", "auto16", "auto8", "fp32", or a scheme such as "bf16x3_6". */
int splitblas_set_mode(const char *name);
const char *splitblas_get_mode(void);

/* The mode of calls from this thread, which is that of the process unless set. */
int splitblas_set_thread_mode(const char *name);
const char *splitblas_get_thread_mode(void);

/* The highest instruction set allowed: "amx", "avx512bf16", "avx512", "avx2" or "scalar". */
int splitblas_set_kernel(const char *name);
const char *splitblas_get_kernel(void);

/* The most threads that one call may use. 0 withdraws the override. */
int splitblas_set_num_threads(int count);
int splitblas_get_num_threads(void);

/* Whose threads those are: "auto" borrows the host's where it can, and "own" never does. */
int splitblas_set_threading(const char *name);
const char *splitblas_get_threading(void);

/* Corrections to this CPU's profile, as `splitblas tune` prints them: "crossover=200,fp32_kc=512".
 * They replace all those of the variable, so "kc=0" gives the built-in profile. The getter lists
 * the fields that are not 0. */
int splitblas_set_tuning(const char *corrections);
const char *splitblas_get_tuning(void);

/* One line on stderr for each call: 1 is on, 0 off, and -1 withdraws the override. */
int splitblas_set_verbose(int verbose);
int splitblas_get_verbose(void);

/* Packed operands
 *
 * `order`, `side` and `trans` take the CBLAS enumerators. The status is 0 on success, and -i, with
 * a line on stderr, if parameter i is illegal. Nothing is computed unless it is 0.
 */

typedef struct splitblas_packed splitblas_packed;

#define SPLITBLAS_OUT_OF_MEMORY 1

/* Packs op(X), which is rows x cols, for the current mode and kernel, as the left (CblasLeft) or
 * right (CblasRight) factor of products whose matrices are all stored in `order`. X is not needed
 * afterwards. On failure *packed is NULL, and the status may be SPLITBLAS_OUT_OF_MEMORY. */
int splitblas_pack(int order, int side, int trans, int64_t rows, int64_t cols, const float *x,
                   int64_t ldx, splitblas_packed **packed);

/* C = alpha * packed * op(Y) + beta * C for a left factor, and alpha * op(Y) * packed + beta * C for
 * a right one. C is m x n, and k is the inner dimension. Threads may share one packed operand. */
int splitblas_sgemm_packed(const splitblas_packed *packed, int trans, int64_t m, int64_t n,
                           int64_t k, float alpha, const float *y, int64_t ldy, float beta,
                           float *c, int64_t ldc);

/* Accepts NULL. */
void splitblas_free_packed(splitblas_packed *packed);

/* CBLAS */

#ifndef SPLITBLAS_NO_CBLAS

/* The routines of every cblas.h. */
#define SPLITBLAS_STANDARD(suffix, Int)                                                            \
    void cblas_sgemm##suffix(enum CBLAS_ORDER order, enum CBLAS_TRANSPOSE transa,                  \
                             enum CBLAS_TRANSPOSE transb, Int m, Int n, Int k, float alpha,        \
                             const float *a, Int lda, const float *b, Int ldb, float beta,         \
                             float *c, Int ldc);                                                   \
    void cblas_cgemm##suffix(enum CBLAS_ORDER order, enum CBLAS_TRANSPOSE transa,                  \
                             enum CBLAS_TRANSPOSE transb, Int m, Int n, Int k, const void *alpha,  \
                             const void *a, Int lda, const void *b, Int ldb, const void *beta,     \
                             void *c, Int ldc);                                                    \
    void cblas_ssymm##suffix(enum CBLAS_ORDER order, enum CBLAS_SIDE side, enum CBLAS_UPLO uplo,   \
                             Int m, Int n, float alpha, const float *a, Int lda, const float *b,   \
                             Int ldb, float beta, float *c, Int ldc);                              \
    void cblas_ssyrk##suffix(enum CBLAS_ORDER order, enum CBLAS_UPLO uplo,                         \
                             enum CBLAS_TRANSPOSE trans, Int n, Int k, float alpha,                \
                             const float *a, Int lda, float beta, float *c, Int ldc);              \
    void cblas_ssyr2k##suffix(enum CBLAS_ORDER order, enum CBLAS_UPLO uplo,                        \
                              enum CBLAS_TRANSPOSE trans, Int n, Int k, float alpha,               \
                              const float *a, Int lda, const float *b, Int ldb, float beta,        \
                              float *c, Int ldc);                                                  \
    void cblas_strmm##suffix(enum CBLAS_ORDER order, enum CBLAS_SIDE side, enum CBLAS_UPLO uplo,   \
                             enum CBLAS_TRANSPOSE transa, enum CBLAS_DIAG diag, Int m, Int n,      \
                             float alpha, const float *a, Int lda, float *b, Int ldb);             \
    void cblas_strsm##suffix(enum CBLAS_ORDER order, enum CBLAS_SIDE side, enum CBLAS_UPLO uplo,   \
                             enum CBLAS_TRANSPOSE transa, enum CBLAS_DIAG diag, Int m, Int n,      \
                             float alpha, const float *a, Int lda, float *b, Int ldb);

/* sgemmt and sgemmtr are one routine, which updates one triangle of C. sbgemm takes the bits of
 * BF16 values. In a batch, a stride of 0 reuses A or B, and the matrices of C must not overlap. */
#define SPLITBLAS_EXTENSIONS(suffix, Int)                                                          \
    void cblas_sgemmt##suffix(enum CBLAS_ORDER order, enum CBLAS_UPLO uplo,                        \
                              enum CBLAS_TRANSPOSE transa, enum CBLAS_TRANSPOSE transb, Int n,     \
                              Int k, float alpha, const float *a, Int lda, const float *b,         \
                              Int ldb, float beta, float *c, Int ldc);                             \
    void cblas_sgemmtr##suffix(enum CBLAS_ORDER order, enum CBLAS_UPLO uplo,                       \
                               enum CBLAS_TRANSPOSE transa, enum CBLAS_TRANSPOSE transb, Int n,    \
                               Int k, float alpha, const float *a, Int lda, const float *b,        \
                               Int ldb, float beta, float *c, Int ldc);                            \
    void cblas_sbgemm##suffix(enum CBLAS_ORDER order, enum CBLAS_TRANSPOSE transa,                 \
                              enum CBLAS_TRANSPOSE transb, Int m, Int n, Int k, float alpha,       \
                              const uint16_t *a, Int lda, const uint16_t *b, Int ldb, float beta,  \
                              float *c, Int ldc);                                                  \
    void cblas_sgemm_batch_strided##suffix(                                                        \
        enum CBLAS_ORDER order, enum CBLAS_TRANSPOSE transa, enum CBLAS_TRANSPOSE transb, Int m,   \
        Int n, Int k, float alpha, const float *a, Int lda, Int stridea, const float *b, Int ldb,  \
        Int strideb, float beta, float *c, Int ldc, Int stridec, Int count);

#ifndef SPLITBLAS_HOST_CBLAS
typedef enum CBLAS_ORDER { CblasRowMajor = 101, CblasColMajor = 102 } CBLAS_ORDER, CBLAS_LAYOUT;
typedef enum CBLAS_TRANSPOSE {
    CblasNoTrans = 111,
    CblasTrans = 112,
    CblasConjTrans = 113,
    CblasConjNoTrans = 114
} CBLAS_TRANSPOSE;
typedef enum CBLAS_UPLO { CblasUpper = 121, CblasLower = 122 } CBLAS_UPLO;
typedef enum CBLAS_DIAG { CblasNonUnit = 131, CblasUnit = 132 } CBLAS_DIAG;
typedef enum CBLAS_SIDE { CblasLeft = 141, CblasRight = 142 } CBLAS_SIDE;
SPLITBLAS_STANDARD(, int)
#endif
SPLITBLAS_EXTENSIONS(, int)
SPLITBLAS_STANDARD(_64, int64_t)
SPLITBLAS_EXTENSIONS(_64, int64_t)
/* OpenBLAS's spelling. The cblas.h of a build with that suffix declares these with its own type. */
#ifndef OPENBLAS_USE64BITINT
SPLITBLAS_STANDARD(64_, int64_t)
SPLITBLAS_EXTENSIONS(64_, int64_t)
#endif

#undef SPLITBLAS_STANDARD
#undef SPLITBLAS_EXTENSIONS
#endif /* SPLITBLAS_NO_CBLAS */
#undef SPLITBLAS_HOST_CBLAS

#ifdef __cplusplus
}
#endif

#endif /* SPLITBLAS_H */
