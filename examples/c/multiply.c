/* Multiplies two matrices in several modes, and again with A packed once.
 *
 *   cc multiply.c $(pkg-config --cflags --libs splitblas) -lm -o multiply
 */
#include <math.h>
#include <splitblas.h>
#include <stdio.h>
#include <stdlib.h>

enum { N = 200 };
static float a[N][N], b[N][N], c[N][N];

/* Prints the largest error of C relative to |A| |B|, and says whether it is within `bound`. */
static int is_accurate(const char *label, double bound) {
    double worst = 0;
    for (int i = 0; i < N; i++) {
        for (int j = 0; j < N; j++) {
            double exact = 0, scale = 0;
            for (int l = 0; l < N; l++) {
                exact += (double)a[i][l] * b[l][j];
                scale += fabs((double)a[i][l] * b[l][j]);
            }
            double error = fabs(c[i][j] - exact) / scale;
            worst = isnan(error) || error > worst ? error : worst;
            c[i][j] = NAN; /* With beta = 0 the next product never reads C. */
        }
    }
    printf("%-9s error %.1e\n", label, worst);
    return worst <= bound;
}

int main(void) {
    const double sgemm_bound = 1.02 * (N + 4) * 0x1p-24;
    const struct {
        const char *name;
        double bound;
    } modes[] = {{"bf16x1", 0x1.01p-7 + sgemm_bound},
                 {"bf16x2_3", 0x1p-14 + sgemm_bound},
                 {"bf16x3_6", sgemm_bound},
                 {"auto", sgemm_bound}};
    int ok = 1;

    for (int i = 0; i < N; i++) {
        for (int j = 0; j < N; j++) {
            a[i][j] = sinf(i * N + j + 1);
            b[i][j] = cosf(i + 3 * j);
        }
    }

    for (size_t i = 0; i < sizeof modes / sizeof *modes; i++) {
        ok &= splitblas_set_mode(modes[i].name) == 0;
        cblas_sgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, N, N, N, 1, *a, N, *b, N, 0, *c, N);
        ok &= is_accurate(splitblas_get_mode(), modes[i].bound);
    }

    splitblas_packed *packed;
    if (splitblas_pack(CblasRowMajor, CblasLeft, CblasNoTrans, N, N, *a, N, &packed) != 0) {
        return EXIT_FAILURE;
    }
    ok &= splitblas_sgemm_packed(packed, CblasNoTrans, N, N, N, 1, *b, N, 0, *c, N) == 0;
    ok &= is_accurate("packed", sgemm_bound);
    splitblas_free_packed(packed);

    return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}
