/* Calls MKL's bare and upper-case names. */
void sgemm(), SGEMM(), sgemm_64(), SGEMM_64(), SPOTRF();

int main(void) {
    float x = 2, c = 0, one = 1;
    int n = 1, info;
    long wide = 1;
    sgemm("N", "N", &n, &n, &n, &one, &x, &n, &x, &n, &one, &c, &n);
    SGEMM("N", "N", &n, &n, &n, &one, &x, &n, &x, &n, &one, &c, &n);
    sgemm_64("N", "N", &wide, &wide, &wide, &one, &x, &wide, &x, &wide, &one, &c, &wide);
    SGEMM_64("N", "N", &wide, &wide, &wide, &one, &x, &wide, &x, &wide, &one, &c, &wide);
    SPOTRF("L", &n, &c, &n, &info);
    return c == 4 && info == 0 ? 0 : 1;
}
