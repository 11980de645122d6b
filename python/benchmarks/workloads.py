"""Times whole calls with splitblas and without, in interleaved pairs.

    python workloads.py [--pairs N] [--threads N] [WORKLOAD ...]

A row gives the median of the pairs' speed ratios, their quartiles, and the effect on the answer.
"""

import argparse
import contextlib
import statistics
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge
from sklearn.neighbors import NearestNeighbors
from sklearn.neural_network import MLPClassifier
from threadpoolctl import threadpool_limits

import splitblas


@dataclass
class Workload:
    run: Callable[[], Any]
    mode: str = "auto"
    # Describes our answer, given the usual one first.
    compare: Callable[[Any, Any], str] = lambda usual, ours: ""
    # What to run in place of `run` when splitblas is enabled.
    direct: Callable[[], Any] | None = None


WORKLOADS: dict[str, Callable[[], Workload]] = {}


def workload(make: Callable[[], Workload]) -> Callable[[], Workload]:
    WORKLOADS[make.__name__.replace("_", "-")] = make
    return make


def normal(*shape: int) -> np.ndarray:
    return np.random.default_rng(shape).standard_normal(shape, np.float32)


def blobs(samples: int, features: int) -> np.ndarray:
    """Clusters that overlap, so that rounding has close calls to spoil."""
    labels = np.random.default_rng(0).integers(500, size=samples)
    return normal(500, features)[labels] / 2 + normal(samples, features)


@workload
def small_products() -> Workload:
    pairs = [(normal(n, n + 1), normal(n + 1, n)) for n in (3, 8, 16, 32, 64)]

    def run() -> None:
        for a, b in pairs:
            for _ in range(5000):
                a @ b

    return Workload(run)


@workload
def pca() -> Workload:
    x = blobs(20_000, 500)
    return Workload(lambda: PCA(50, svd_solver="randomized", random_state=0).fit_transform(x))


@workload
def pca_default() -> Workload:
    x = blobs(20_000, 500)
    return Workload(lambda: PCA(50, random_state=0).fit_transform(x))


@workload
def ridge() -> Workload:
    x, y = normal(20_000, 1000), normal(20_000, 10)
    return Workload(lambda: Ridge().fit(x, y))


@workload
def mlp() -> Workload:
    x = blobs(4000, 400)
    model = MLPClassifier((512, 256), max_iter=2, random_state=0)
    return Workload(lambda: model.fit(x, x[:, :10].argmax(axis=1)))


@workload
def mixed_types() -> Workload:
    a, b = normal(600, 601), normal(601, 600)
    wide_a, wide_b = a.astype(float), b.astype(float)
    return Workload(lambda: [(a @ b, wide_a @ wide_b)[0][0, 0] for _ in range(20)])


@workload
def factorisations() -> Workload:
    a = normal(2000, 2000)
    gram = a @ a.T + 2000 * np.eye(2000, dtype=np.float32)
    return Workload(lambda: (scipy.linalg.lu_factor(a), scipy.linalg.cho_factor(gram)))


def kmeans_from(init: str, samples: int) -> Workload:
    x = blobs(samples, 512)

    def inertia(model: KMeans) -> float:
        return np.square(x - model.cluster_centers_[model.labels_]).sum(dtype=float)

    def compare(usual: KMeans, ours: KMeans) -> str:
        change = inertia(ours) / inertia(usual) - 1
        return f"inertia {change:+.3%}, {ours.n_iter_} iterations for {usual.n_iter_}"

    def run() -> KMeans:
        return KMeans(256, init=init, n_init=1, max_iter=15, random_state=0).fit(x)

    return Workload(run, "auto8", compare)


@workload
def kmeans() -> Workload:
    return kmeans_from("random", 30_000)


@workload
def kmeans_plus_plus() -> Workload:
    return kmeans_from("k-means++", 5000)


def recall(usual: np.ndarray, ours: np.ndarray) -> str:
    found = (usual[:, :, None] == ours[:, None, :]).any(axis=2)
    return f"recall {found.mean():.4f} of {usual.shape[1]}"


def neighbours_by(metric: str) -> Workload:
    queries, points = np.split(blobs(22_000, 768), [2000])
    index = NearestNeighbors(n_neighbors=10, algorithm="brute", metric=metric).fit(points)
    return Workload(lambda: index.kneighbors(queries, return_distance=False), "auto8", recall)


@workload
def neighbours_cosine() -> Workload:
    return neighbours_by("cosine")


@workload
def neighbours_euclidean() -> Workload:
    return neighbours_by("euclidean")


@workload
def neighbours_numpy() -> Workload:
    queries, points = np.split(blobs(22_000, 768), [2000])
    half_norms = np.square(points).sum(axis=1) / 2

    def run() -> np.ndarray:
        scores = queries @ points.T
        scores -= half_norms
        return scores.argmax(axis=1)[:, None]

    return Workload(run, "auto8", recall)


@workload
def counts() -> Workload:
    a, b = np.random.default_rng(0).poisson(1.0, (2, 3000, 3000)).astype(np.float32)
    return Workload(
        lambda: a @ b,
        compare=lambda usual, ours: "exact" if np.array_equal(usual, ours) else "NOT EXACT",
    )


@workload
def solve() -> Workload:
    rng = np.random.default_rng(0)
    a, b = rng.uniform(-1, 1, (6000, 6000)), rng.uniform(-1, 1, 6000)

    def compare(usual: np.ndarray, ours: splitblas.Solution) -> str:
        residuals = [abs(a @ x - b).max() for x in (ours.x, usual)]
        return "residual {:.1e} for {:.1e}, {} factors".format(*residuals, ours.report.precision)

    return Workload(lambda: np.linalg.solve(a, b), "auto", compare, lambda: splitblas.solve(a, b))


def timed(case: Workload, is_ours: bool) -> tuple[float, Any]:
    run = (is_ours and case.direct) or case.run
    with contextlib.ExitStack() as stack:
        if is_ours:
            splitblas.enable()
            stack.callback(splitblas.disable)
            stack.enter_context(splitblas.mode(case.mode))
        # Idle workers of the last contestant spin for a while.
        time.sleep(0.12)
        start = time.perf_counter()
        answer = run()
        return time.perf_counter() - start, answer


def measure(name: str, pairs: int) -> str:
    case = WORKLOADS[name]()
    effect = case.compare(timed(case, False)[1], timed(case, True)[1])
    usual, ratios = [], []
    for pair in range(pairs):
        order = (False, True) if pair % 2 else (True, False)
        seconds = {is_ours: timed(case, is_ours)[0] for is_ours in order}
        usual.append(seconds[False])
        ratios.append(seconds[False] / seconds[True])
    low, median, high = statistics.quantiles(ratios, method="inclusive")
    return (
        f"{name:21} {case.mode:6} {1e3 * statistics.median(usual):8.0f} "
        f"{median:6.2f}  {low:.2f}-{high:.2f}  {effect}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--pairs", type=int, default=9)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("names", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
    options = parser.parse_args()
    if unknown := set(options.names) - set(WORKLOADS):
        parser.error(f"no workload is named {', '.join(unknown)}: see --help")
    if options.pairs < 2 or options.threads < 1:
        parser.error("it takes two pairs and one thread at least")

    warnings.simplefilter("ignore", ConvergenceWarning)
    info = splitblas.info()
    print(f"{info.cpu}, kernel {info.kernel}, {options.threads} threads, NumPy {np.__version__}")
    print(f"{'workload':21} {'mode':6} {'usual ms':>8} {'speed':>6}  quartiles")
    with threadpool_limits(options.threads):
        for name in options.names or WORKLOADS:
            print(measure(name, options.pairs), flush=True)


if __name__ == "__main__":
    main()
