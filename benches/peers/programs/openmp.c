/* openmp SECONDS N loops|region: calls sgemm between parallel loops, or from inside one. */
#include "common.h"
#include <omp.h>

#define PRODUCTS_PER_THREAD 4

/* A recurrent layer: B = activation(C), then C = A B. */
static void between_loops(void *product) {
    struct product *p = product;
    size_t count = (size_t)p->n * p->n;
#pragma omp parallel for
    for (size_t i = 0; i < count; i++) p->b[i] = p->a[i] + p->c[i] / (1 + fabsf(p->c[i]));
    multiply(p);
}

static void inside_region(void *products) {
    int count = PRODUCTS_PER_THREAD * omp_get_max_threads();
#pragma omp parallel for
    for (int i = 0; i < count; i++) multiply((struct product *)products + i);
}

int main(int argc, char **argv) {
    require(argc == 4, "usage: openmp SECONDS N loops|region");
    int is_region = strcmp(argv[3], "region") == 0;
    int count = is_region ? PRODUCTS_PER_THREAD * omp_get_max_threads() : 1;
    struct product *products = zeros(count, sizeof *products);
    for (int i = 0; i < count; i++) products[i] = new_product(atoi(argv[2]));
    void (*step)(void *) = is_region ? inside_region : between_loops;
    rate(step, products, WARM_UP_SECONDS);
    printf("%g\n", rate(step, products, atof(argv[1])));
    for (int i = 0; i < count; i++) check_product(&products[i]);
}
