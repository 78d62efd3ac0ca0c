"""pMLE and the direct method against general solvers, and pMLE at a million flows."""

import multiprocessing
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.harness import Target, best_seconds
from estimator_service.estimators import estimate
from whalewatch.evaluation.experiments.trials import DEGREE, random_matrix, whale_rates

SEEDS = range(5)
WINDOW = 40
SAME_OBJECTIVE = 1e-6
"""A peer is done within this share of Σy of pMLE's objective, 100 times pMLE's own tolerance."""


def draw(mode, seed, flows=5000, counters=800, whales=30):
    """F, counts y of the paper's traffic, and the expected x."""
    rng = np.random.default_rng(seed)
    F = random_matrix(flows, counters, rng)
    x = WINDOW * whale_rates(flows, whales, 1.0, rng)
    if mode == "full":
        return F, F @ rng.poisson(x), x
    x /= counters if mode == "sliced" else DEGREE
    return F, rng.poisson(F @ x).astype(float), x


def objective(F, y, x):
    mean = F @ x
    return mean.sum() - y[y > 0] @ np.log(mean[y > 0])


def clarabel(F, y):
    import cvxpy

    scale, seen = y.mean(), y > 0  # it fails unless y is scaled
    x = cvxpy.Variable(F.shape[1], nonneg=True)
    fit = F.sum(axis=0) @ x - y[seen] / scale @ cvxpy.log(F.tocsr()[seen] @ x)
    cvxpy.Problem(cvxpy.Minimize(fit)).solve(solver="CLARABEL")
    return scale * np.maximum(x.value, 0)


def lbfgsb(F, y, goal):
    """Start from each flow's least counter, skip zero counters, and stop on reaching `goal`."""
    from scipy.optimize import Bounds, minimize

    degrees, rows, counts = F.sum(axis=0), F.tocsr()[y > 0], y[y > 0]
    columns, knee = rows.T.tocsr(), counts / DEGREE

    def value_and_gradient(x):
        # A parabola below the knee, where no optimum lies, keeps the line search finite.
        mean = rows @ x
        anchor = np.maximum(mean, knee)
        short = 1 - mean / anchor
        value = degrees @ x - counts @ (np.log(anchor) - short - short**2 / 2)
        return value, degrees - columns @ (counts / anchor * (1 + short))

    def stop_at_goal(intermediate_result):
        if intermediate_result.fun <= goal:
            raise StopIteration

    start = y[F.indices].reshape(-1, DEGREE).min(axis=1)
    limits = {"maxiter": 50_000, "maxfun": 100_000, "ftol": 0, "gtol": 0}
    how = {"jac": True, "method": "L-BFGS-B", "callback": stop_at_goal, "options": limits}
    return minimize(value_and_gradient, start, bounds=Bounds(0, np.inf), **how).x


def timed(job):
    start = time.perf_counter()
    answer = job()
    return time.perf_counter() - start, answer


def pmle_speed(mode):
    """Total time over the seeds, against the quicker peer on each."""
    ours = quicker = 0.0
    peers = {"Clarabel": 0.0, "L-BFGS-B": 0.0}
    for seed in SEEDS:
        F, y, _ = draw(mode, seed)
        fit = estimate(F, y)
        assert fit.converged
        best, slack = objective(F, y, fit.x), SAME_OBJECTIVE * y.sum()
        jobs = partial(clarabel, F, y), partial(lbfgsb, F, y, best + slack)
        for job in jobs:  # which also warms them up
            assert objective(F, y, job()) >= best - slack / 100, "a peer found a better optimum"
        seconds = best_seconds(*jobs, repeats=2)
        for name, took in zip(peers, seconds, strict=True):
            peers[name] += took
        quicker += min(seconds)
        ours += best_seconds(partial(estimate, F, y), repeats=20)[0]
    times = {"pmle": ours, **peers}
    detail = ", ".join(f"{name} {1e3 * took / len(SEEDS):.3g} ms" for name, took in times.items())
    return Target(f"pmle, {mode}: times the quicker peer", quicker / ours, 30, detail=detail)


def direct_speed():
    """HiGHS on the plain linear program, with u ≥ 0 to halve its size; the quicker of two ways."""
    from scipy.optimize import linprog

    F, y, _ = draw("full", 0)
    fit = estimate(F, y, "direct")
    times = {}
    for way in ("highs-ipm", "highs-ds"):
        limit = {"time_limit": min(times.values(), default=300)}
        job = partial(linprog, np.ones(F.shape[1]), A_eq=F, b_eq=y, method=way, options=limit)
        took, answer = timed(job)
        if answer.success:
            assert fit.converged and np.isclose(answer.fun, fit.objective, rtol=1e-7)
            times[way] = took
    way = min(times, key=times.get)
    (ours,) = best_seconds(partial(estimate, F, y, "direct"), repeats=20)
    detail = f"direct {1e3 * ours:.3g} ms, {way} {times[way]:.3g} s"
    return Target("direct: times HiGHS", times[way] / ours, 50, detail=detail)


def scaling(mode):
    """Seconds at a tenth of the size and at full size, and this process's peak memory in bytes."""
    sizes = [(100_000, 6554, 100), (1_000_000, 65_536, 1000)]
    jobs = [partial(estimate, *draw(mode, 0, *size)[:2]) for size in sizes]
    assert all(job().converged for job in jobs)
    return *best_seconds(*jobs), 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure() -> Iterator[Target]:
    for mode in ("sliced", "scatter"):  # first, since a child's peak memory starts at its parent's
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            tenth, whole, peak = fresh.submit(scaling, mode).result()
        name, detail = f"pmle, {mode}, a million flows", f"{whole:.3g} s and {tenth:.3g} s"
        yield Target(f"{name}: times a tenth", whole / tenth, at_most=15, detail=detail)
        yield Target(f"{name}: peak GiB", peak / 2**30, at_most=1)
    yield pmle_speed("sliced")
    yield pmle_speed("scatter")
    yield direct_speed()
