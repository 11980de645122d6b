/* alternate SECONDS N: sgemm, which splitblas takes, in turn with dgemm, which it leaves. */
#include "common.h"

void dgemm_(const char *, const char *, const int *, const int *, const int *, const double *,
            const double *, const int *, const double *, const int *, const double *, double *,
            const int *, size_t, size_t);

static double *a, *b, *c;

static void both(void *product) {
    const int *n = &((struct product *)product)->n;
    const double one = 1, zero = 0;
    multiply(product);
    dgemm_("N", "N", n, n, n, &one, a, n, b, n, &zero, c, n, 1, 1);
}

int main(int argc, char **argv) {
    require(argc == 3, "usage: alternate SECONDS N");
    struct product product = new_product(atoi(argv[2]));
    size_t count = (size_t)product.n * product.n;
    a = zeros(count, sizeof *a), b = zeros(count, sizeof *b), c = zeros(count, sizeof *c);
    for (size_t i = 0; i < count; i++) a[i] = product.a[i], b[i] = product.b[i];
    rate(both, &product, WARM_UP_SECONDS);
    printf("%g\n", rate(both, &product, atof(argv[1])));
    check_product(&product);
}
