/* A host with error handlers of its own. They must hear of each illegal call, once and accurately. */
#include <assert.h>
#include <splitblas.h>
#include <stdio.h>
#include <string.h>

void sgemm_(const char *, const char *, const int *, const int *, const int *, const float *,
            const float *, const int *, const float *, const int *, const float *, float *, const int *);
void sgemm_64_(const char *, const char *, const int64_t *, const int64_t *, const int64_t *,
               const float *, const float *, const int64_t *, const float *, const int64_t *,
               const float *, float *, const int64_t *);

static char heard[100];

static void hear(const char *handler, const char *routine, size_t length, int64_t position) {
    assert(heard[0] == '\0');
    snprintf(heard, sizeof heard, "%s '%.*s' %lld", handler, (int)length, routine, (long long)position);
}

static void expect(const char *report) {
    if (strcmp(heard, report) != 0) {
        fprintf(stderr, "expected %s, heard %s\n", report, heard);
    }
    assert(strcmp(heard, report) == 0);
    heard[0] = '\0';
}

void xerbla_(const char *routine, const int *position, size_t length) {
    hear("xerbla_", routine, length, *position);
}

#if defined(MKL)
/* What marks a host as MKL's, and MKL's order of arguments. */
void mkl_set_xerbla(void) {}
void mkl_style_handler(const char *routine, int position) __asm__("cblas_xerbla");
void mkl_style_handler(const char *routine, int position) {
    hear("MKL's cblas_xerbla", routine, strlen(routine), position);
}
#elif !defined(FORTRAN_ONLY)
void cblas_handler(int position, const char *routine, const char *format, ...) __asm__("cblas_xerbla");
void cblas_handler(int position, const char *routine, const char *format, ...) {
    assert(format[0] == '\0');
    hear("cblas_xerbla", routine, strlen(routine), position);
}
#endif

#ifdef WIDE
#define SUFFIX "_64"
void xerbla_64_(const char *routine, const int64_t *position, size_t length) {
    hear("xerbla_64_", routine, length, *position);
}

void cblas_xerbla_64(int64_t position, const char *routine, const char *format, ...) {
    assert(format[0] == '\0');
    hear("cblas_xerbla_64", routine, strlen(routine), position);
}
#else
#define SUFFIX ""
#endif

#if defined(MKL) || defined(FORTRAN_ONLY)
#define CBLAS_REPORT(suffix) "xerbla_ 'CBLAS_SGEMM' "
#else
#define CBLAS_REPORT(suffix) "cblas_xerbla" suffix " 'cblas_sgemm' "
#endif

int main(void) {
    const float x[4] = {1, 2, 3, 4}, one = 1;
    float c[4] = {1, 2, 3, 4};
    const int two = 2, short_lead = 1;
    const int64_t wide_two = 2, wide_negative = -((int64_t)1 << 32) + 2;

    sgemm_("N", "N", &two, &two, &two, &one, x, &two, x, &two, &one, c, &short_lead);
    expect("xerbla_ 'SGEMM ' 13");
    sgemm_64_("N", "N", &wide_two, &wide_negative, &wide_two, &one, x, &wide_two, x, &wide_two, &one, c, &wide_two);
    expect("xerbla" SUFFIX "_ 'SGEMM ' 4");
    cblas_sgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, 2, 2, 2, 1, x, 1, x, 2, 1, c, 2);
    expect(CBLAS_REPORT("") "9");
    cblas_sgemm_64(CblasRowMajor, CblasNoTrans, CblasNoTrans, -1, 2, 2, 1, x, 2, x, 2, 1, c, 2);
    expect(CBLAS_REPORT(SUFFIX) "4");
    assert(memcmp(c, x, sizeof c) == 0);
    return 0;
}
