/* With -DPLUGIN, a library that embeds a BLAS and computes in its constructor, under the loader's
   lock. Otherwise the program that loads and unloads it. */
#include <assert.h>
#include <dlfcn.h>
#include <splitblas.h>

enum { N = 1500 };
static float a[N * N], b[N * N];

static void solve(void) {
    for (int call = 0; call < 3; call++) {
        cblas_strsm(CblasColMajor, CblasLeft, CblasLower, CblasNoTrans, CblasUnit, N, N, 1, a, N, b, N);
    }
}

#ifdef PLUGIN
int openblas_get_parallel(void) { return 1; }
int openblas_get_num_threads(void) { return 2; }
const char *openblas_get_config(void) { return "a stand-in"; }

__attribute__((constructor)) static void at_load(void) { solve(); }
#else
int main(void) {
    cblas_sgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, N, N, 99, 1, a, N, a, N, 0, b, N);
    void *plugin = dlopen("./plugin.so", RTLD_NOW | RTLD_GLOBAL);
    assert(plugin);
    solve();
    assert(dlclose(plugin) == 0);
    solve();
    return 0;
}
#endif
