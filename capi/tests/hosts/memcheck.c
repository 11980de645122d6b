/* For Valgrind. Every routine meets seeded shapes, each matrix in a heap block of just its size.
 * What a routine must not read is left uninitialised, and what it returns must be initialised. */
#include <assert.h>
#include <splitblas.h>
#include <stdlib.h>
#include <valgrind/memcheck.h>

void sgetrf_(), sgetrs_(), sgesv_(), dsgesv_(), spotrf_(), spotrs_(), sposv_(), dsposv_();

enum { FULL = 0, UNREAD = 1 };

struct matrix {
    void *data;
    int rows, cols, lead, size;
    size_t len;
};

static struct matrix live[8];
static int live_count;

static int pick(int low, int high) { return low + rand() % (high - low + 1); }

static int is_held(int part, int i, int j) {
    return part == FULL || (part == CblasLower && i >= j) || (part == CblasUpper && i <= j);
}

/* Column-major, with elements of `size` bytes. Square ones are symmetric and dominant. */
static struct matrix make(int rows, int cols, int part, int size, int is_double) {
    int lead = rows + pick(0, 2);
    size_t len = (size_t)lead * (cols - 1) + rows;
    struct matrix x = {malloc(len * size), rows, cols, lead, size, len};
    for (int j = 0; j < cols; j++) {
        for (int i = 0; i < rows; i++) {
            float value = i == j ? rows + 1 : (i * j % 11 - 5) / 7.0f;
            size_t at = i + (size_t)j * lead;
            if (!is_held(part, i, j)) {
                continue;
            } else if (is_double) {
                ((double *)x.data)[at] = value;
            } else if (size == 2) {
                ((uint16_t *)x.data)[at] = 0x3F80 + i % 128;
            } else {
                for (int half = 0; half < size / 4; half++) {
                    ((float *)x.data)[at * (size / 4) + half] = value;
                }
            }
        }
    }
    return live[live_count++] = x;
}

static struct matrix real(int rows, int cols, int part) { return make(rows, cols, part, 4, 0); }

static struct matrix operand(int trans, int rows, int cols, int size) {
    return trans == CblasNoTrans ? make(rows, cols, FULL, size, 0) : make(cols, rows, FULL, size, 0);
}

static void *array(int len, int size) {
    return (live[live_count++] = (struct matrix){.data = malloc((size_t)len * size)}).data;
}

static void finish(struct matrix result, int part) {
    for (int j = 0; j < result.cols; j++) {
        int first = part == CblasLower ? j : 0, end = part == CblasUpper ? j + 1 : result.rows;
        char *start = (char *)result.data + ((size_t)j * result.lead + first) * result.size;
        (void)VALGRIND_CHECK_MEM_IS_DEFINED(start, (end - first) * result.size);
    }
    while (live_count > 0) {
        free(live[--live_count].data);
    }
}

#define AT(x) x.data, x.lead
#define REF(x) x.data, &x.lead

static void products(int m, int n, int k) {
    const int order = CblasColMajor, ta = pick(CblasNoTrans, CblasTrans), tb = pick(CblasNoTrans, CblasTrans);
    const int uplo = pick(CblasUpper, CblasLower), side = pick(CblasLeft, CblasRight);
    const float alpha[2] = {0.5f, 1}, beta[2] = {pick(0, 1), 0};
    const int old = *beta ? FULL : UNREAD, old_triangle = *beta ? uplo : UNREAD;
    const int square = side == CblasLeft ? m : n;
    struct matrix a, b, c;

    a = operand(ta, m, k, 4), b = operand(tb, k, n, 4), c = real(m, n, old);
    /* Now and then, one that the range guard must catch. */
    *(float *)a.data = pick(0, 3) ? 1 : pick(0, 1) ? 1e-40f : __builtin_inff();
    cblas_sgemm(order, ta, tb, m, n, k, *alpha, AT(a), AT(b), *beta, AT(c));
    finish(c, FULL);

    splitblas_packed *packed;
    a = operand(ta, m, k, 4), b = operand(tb, k, n, 4), c = real(m, n, old);
    assert(splitblas_pack(order, CblasLeft, ta, m, k, AT(a), &packed) == 0);
    assert(splitblas_sgemm_packed(packed, tb, m, n, k, *alpha, AT(b), *beta, AT(c)) == 0);
    splitblas_free_packed(packed);
    finish(c, FULL);

    a = operand(ta, m, k, 4), b = operand(tb, k, n, 4), c = real(m, 2 * n, old);
    cblas_sgemm_batch_strided(order, ta, tb, m, n, k, *alpha, AT(a), 0, AT(b), 0, *beta, AT(c), n * c.lead, 2);
    finish(c, FULL);

    a = operand(ta, m, k, 2), b = operand(tb, k, n, 2), c = real(m, n, old);
    cblas_sbgemm(order, ta, tb, m, n, k, *alpha, AT(a), AT(b), *beta, AT(c));
    finish(c, FULL);

    a = operand(ta, m, k, 8), b = operand(tb, k, n, 8), c = make(m, n, old, 8, 0);
    cblas_cgemm(order, ta, tb, m, n, k, alpha, AT(a), AT(b), beta, AT(c));
    finish(c, FULL);

    /* A Gram matrix. */
    a = operand(ta, n, k, 4), c = real(n, n, old);
    cblas_sgemm(order, ta, CblasNoTrans + CblasTrans - ta, n, n, k, *alpha, AT(a), AT(a), *beta, AT(c));
    finish(c, FULL);

    a = operand(ta, n, k, 4), b = operand(ta, n, k, 4), c = real(n, n, old_triangle);
    cblas_ssyrk(order, uplo, ta, n, k, *alpha, AT(a), *beta, AT(c));
    cblas_ssyr2k(order, uplo, ta, n, k, *alpha, AT(a), AT(b), 1, AT(c));
    cblas_sgemmt(order, uplo, ta, CblasNoTrans + CblasTrans - ta, n, k, *alpha, AT(a), AT(b), 1, AT(c));
    finish(c, uplo);

    a = real(square, square, uplo), b = real(m, n, FULL), c = real(m, n, old);
    cblas_ssymm(order, side, uplo, m, n, *alpha, AT(a), AT(b), *beta, AT(c));
    cblas_strmm(order, side, uplo, ta, CblasNonUnit, m, n, *alpha, AT(a), AT(c));
    cblas_strsm(order, side, uplo, tb, CblasNonUnit, m, n, *alpha, AT(a), AT(c));
    finish(c, FULL);
}

static void solvers(int n, int nrhs) {
    const int uplo = pick(CblasUpper, CblasLower);
    const char *letter = uplo == CblasUpper ? "U" : "L";
    int info[7], iter, *pivots;
    struct matrix a, b, x;

    a = real(n, nrhs, FULL), pivots = array(n < nrhs ? n : nrhs, 4);
    sgetrf_(&n, &nrhs, REF(a), pivots, &info[0]);
    finish(a, FULL);

    a = real(n, n, FULL), b = real(n, nrhs, FULL), pivots = array(n, 4);
    sgesv_(&n, &nrhs, REF(a), pivots, REF(b), &info[1]);
    sgetrs_("T", &n, &nrhs, REF(a), pivots, REF(b), &info[2]);
    finish(b, FULL);

    a = real(n, n, uplo), b = real(n, nrhs, FULL);
    sposv_(letter, &n, &nrhs, REF(a), REF(b), &info[3]);
    spotrs_(letter, &n, &nrhs, REF(a), REF(b), &info[4]);
    finish(b, FULL);

    a = make(n, n, FULL, 8, 1), b = make(n, nrhs, FULL, 8, 1), x = make(n, nrhs, UNREAD, 8, 1);
    dsgesv_(&n, &nrhs, REF(a), array(n, 4), REF(b), REF(x), array(n * nrhs, 8), array(n * (n + nrhs), 4),
            &iter, &info[5]);
    finish(x, FULL);

    a = make(n, n, uplo, 8, 1), b = make(n, nrhs, FULL, 8, 1), x = make(n, nrhs, UNREAD, 8, 1);
    dsposv_(letter, &n, &nrhs, REF(a), REF(b), REF(x), array(n * nrhs, 8), array(n * (n + nrhs), 4), &iter,
            &info[6]);
    finish(x, FULL);

    for (int i = 0; i < 7; i++) {
        assert(info[i] == 0);
    }
}

/* From 1 to `most`, and mostly small. */
static int extent(int most) { return pick(1, pick(1, pick(1, most))); }

int main(int argc, char **argv) {
    const int rounds = atoi(argv[argc - 1]);
    for (int round = 0; round < rounds; round++) {
        int m = extent(100), n = extent(100), k = extent(100);
        products(m, n, k);
        solvers(m, 1 + n / 4);
    }
    /* Thin in each direction, and large enough for threads and several blocks. */
    products(pick(300, 320), pick(1, 9), pick(30, 50));
    products(pick(1, 9), pick(130, 150), pick(30, 50));
    products(pick(2, 9), pick(2, 9), pick(2000, 2100));
    assert(splitblas_set_tuning("mc=64,nc=48,kc=32,thread_work=10") == 0);
    products(pick(65, 80), pick(65, 80), pick(65, 80));
    solvers(pick(130, 140), 3);
    return 0;
}
