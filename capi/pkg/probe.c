/* Loads a new whole BLAS, and says what is wrong with the library behind it, if anything. */
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>

int main(int argc, char **argv) {
    void *library = dlopen(argv[argc - 1], RTLD_NOW);
    if (!library) {
        printf("cannot be loaded: %s", dlerror());
        return 1;
    }
    int32_t (*isamax)(const int32_t *, const float *, const int32_t *);
    *(void **)&isamax = dlsym(library, "isamax_");
    if (!isamax) {
        if (dlsym(library, "isamax_64_")) {
            return 0;
        }
        printf("is not a BLAS: it has neither isamax_ nor isamax_64_");
        return 1;
    }
    /* Read as one little-endian 64-bit integer, n is negative. */
    const int32_t n[2] = {2, -1}, increment[2] = {1, 0};
    const float x[2] = {1, 2};
    if (isamax(n, x, increment) != 2) {
        printf("takes 64-bit integers under the plain names, where splitblas takes 32");
        return 1;
    }
    return 0;
}
