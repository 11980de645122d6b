/* mumps SECONDS N factor|solve NRHS: one phase of complex MUMPS, for the damped Helmholtz equation
 * on a cubic grid of about N points. */
#include <cmumps_c.h>
#include <complex.h>

#include "common.h"

enum { INITIALISE = -1, ANALYSE = 1, FACTOR = 2, SOLVE = 3, COMM_WORLD = -987654, PORD = 4 };
/* MUMPS's manual counts from 1. */
#define ICNTL(i) icntl[(i) - 1]

/* The seven-point stencil at ten points a wavelength, with 5% damping. */
#define DIAGONAL (6 - 0.395f * (1 + 0.05f * I))

struct job {
    CMUMPS_STRUC_C mumps;
    float complex *a, *b, *x;
};

static void call(CMUMPS_STRUC_C *mumps, int phase) {
    mumps->job = phase;
    cmumps_c(mumps);
    require(mumps->infog[0] >= 0, "MUMPS reported a failure");
}

static void add(struct job *job, int row, int column, float complex value) {
    size_t index = job->mumps.nnz++;
    job->mumps.irn[index] = row + 1;
    job->mumps.jcn[index] = column + 1;
    job->a[index] = value;
}

static void analyse(struct job *job, int side, int nrhs) {
    CMUMPS_STRUC_C *mumps = &job->mumps;
    mumps->par = 1;
    mumps->comm_fortran = COMM_WORLD;
    call(mumps, INITIALISE);
    /* No messages. */
    mumps->ICNTL(1) = mumps->ICNTL(2) = mumps->ICNTL(3) = mumps->ICNTL(4) = 0;
    /* Unlike Scotch, this ordering is the same in every run. */
    mumps->ICNTL(7) = PORD;

    size_t n = mumps->n = mumps->lrhs = side * side * side;
    mumps->nrhs = nrhs;
    mumps->irn = zeros(7 * n, sizeof(MUMPS_INT));
    mumps->jcn = zeros(7 * n, sizeof(MUMPS_INT));
    mumps->a = (void *)(job->a = zeros(7 * n, sizeof(float complex)));
    mumps->rhs = (void *)(job->x = zeros(n * nrhs, sizeof(float complex)));
    job->b = (float complex *)uniform(2 * n * nrhs, 1);
    for (int point = 0; point < mumps->n; point++) {
        add(job, point, point, DIAGONAL);
        for (int stride = 1; stride < mumps->n; stride *= side) {
            if (point / stride % side == 0) continue;
            add(job, point, point - stride, -1);
            add(job, point - stride, point, -1);
        }
    }
    call(mumps, ANALYSE);
}

static void factor(void *job) {
    call(&((struct job *)job)->mumps, FACTOR);
}

static void solve(void *state) {
    struct job *job = state;
    memcpy(job->x, job->b, (size_t)job->mumps.n * job->mumps.nrhs * sizeof(float complex));
    call(&job->mumps, SOLVE);
}

/* Holds the last solution to a backward error that leaves room for threshold pivoting's growth. */
static void check(const struct job *job) {
    const CMUMPS_STRUC_C *mumps = &job->mumps;
    size_t n = mumps->n, last = n * (mumps->nrhs - 1);
    double complex *product = zeros(n, sizeof(double complex));
    for (MUMPS_INT8 i = 0; i < mumps->nnz; i++)
        product[mumps->irn[i] - 1] += (double complex)job->a[i] * job->x[last + mumps->jcn[i] - 1];
    double error = 0, norm = 0;
    for (size_t i = 0; i < n; i++) {
        error = hypot(error, cabs(product[i] - job->b[last + i]));
        norm = hypot(norm, cabs(job->x[last + i]));
    }
    require(isfinite(norm) && error <= 1e-4 * (cabs(DIAGONAL) + 6) * norm, "wrong solution");
}

int main(int argc, char **argv) {
    require(argc == 5, "usage: mumps SECONDS N factor|solve NRHS");
    static struct job job;
    /* A smaller grid leaves nothing to dissect. */
    analyse(&job, fmax(round(cbrt(atof(argv[2]))), 4), atoi(argv[4]));
    factor(&job);
    solve(&job);
    int is_factor = strcmp(argv[3], "factor") == 0;
    printf("%g\n", rate(is_factor ? factor : solve, &job, atof(argv[1])));
    if (is_factor) solve(&job);
    check(&job);
}
