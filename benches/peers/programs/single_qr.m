% octave-cli single_qr.m SECONDS N: prints the single-precision QR factorisations a second.
seconds = str2double(argv(){1});
n = str2double(argv(){2});
rand("state", 1);
a = 2 * rand(n, "single") - 1;
[q, r] = qr(a(1:ceil(n / 4), 1:ceil(n / 4)));
steps = 0;
start = tic;
do
  [q, r] = qr(a);
  steps++;
  elapsed = toc(start);
until elapsed >= seconds
x = rand(n, 1, "single");
assert(norm(q * (r * x) - a * x) <= 30 * n * 2^-24 * norm(a * x));
printf("%g\n", steps / elapsed);
