"""What holds for every method: the inputs it takes and refuses, its edge cases and its budget."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse

from estimator_service.estimators import METHODS, Options, estimate
from tests.estimator_service.estimators import cases
from whale_base.errors import InputError

WAYS = [
    {"method": "pmle"},
    {"method": "pmle", "solver": "spiral"},
    {"method": "pmle", "whales": 3},
    {"method": "pmle", "penalty": "reweighted", "tau": 1e-3},
    {"method": "pmle", "penalty": "l0"},
    {"method": "direct"},
    {"method": "ssmp"},
]
every_way = pytest.mark.parametrize("way", WAYS, ids=lambda way: "-".join(map(str, way.values())))
CHAIN = np.array([[1, 0], [1, 1], [1, 1], [0, 1], [1, 0], [0, 1]])


@every_way
@pytest.mark.parametrize("background", [False, True])
def test_nothing_counted_or_nothing_to_estimate(way, background):
    fit = estimate(CHAIN, np.zeros(6), background=background, **way)
    assert fit.converged and np.array_equal(fit.x, [0, 0])
    for y in ([0, 0, 0], [1, 2, 3]):
        assert estimate(sparse.csc_array((3, 0)), y, background=background, **way).x.shape == (0,)


@every_way
def test_one_flow_and_duplicate_columns(way):
    for n in (1, 3):
        fit = estimate(np.ones((4, n)), [700] * 4, **way)
        assert fit.converged and fit.x.sum() == pytest.approx(700, rel=1e-3)


@every_way
def test_a_small_flow_survives_beside_a_count_near_2_to_the_53(way):
    x = np.array([2**53 - 1000, 500], np.uint64)
    fit = estimate(CHAIN, CHAIN.astype(np.uint64) @ x, **way)
    assert fit.converged and fit.x == pytest.approx(x, rel=1e-3)
    if way["method"] != "pmle":
        assert np.array_equal(fit.x, x)


@every_way
@pytest.mark.parametrize("background", [False, True])
def test_a_spent_budget_gives_the_best_answer_so_far(way, background):
    rng = np.random.default_rng(0)
    F, truth = cases.regular(300, 1500, 4, rng), cases.zipf_flows(1500, 5000, rng)
    way = way | ({"whales": 60} if "whales" in way else {})
    fit = estimate(F, F @ truth, background=background, time_budget=1e-9, **way)
    assert not fit.converged and "time budget of 1e-09 s ran out" in fit.warnings[0]
    assert fit.x.min() >= 0 and fit.x.argmax() == truth.argmax()


@every_way
@given(st.data())
def test_any_small_problem_gets_a_finite_answer(way, data):
    A = data.draw(arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=6)))
    counts = st.sampled_from([0, 0, 1, 2, 7, 1000, 0.25, 2.0**53])
    y = data.draw(arrays(float, len(A), elements=counts))
    fit = estimate(A, y, background=data.draw(st.booleans()), time_budget=0.3, **way)
    assert np.isfinite(fit.x).all() and fit.x.min() >= 0 and not fit.x[~A.any(axis=0)].any()
    assert fit.converged is True or (fit.converged is False and fit.warnings)
    json.dumps(fit.details, allow_nan=False)


@pytest.mark.parametrize("form", ["csr_matrix", "csc_array", "coo_array", "lil_array", "dok_array"])
@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32])
def test_every_sparse_format_is_taken(form, dtype):
    F = getattr(sparse, form)(CHAIN.astype(dtype))
    assert np.array_equal(estimate(F, CHAIN @ [3, 9], "direct").x, [3, 9])


def test_stored_zeros_and_unsorted_rows_are_taken_and_left_alone():
    F = sparse.csc_array(([1.0, 0, 1], [2, 1, 0], [0, 3]), shape=(3, 1))
    y = np.array([4.0, 0, 4])
    y.flags.writeable = False
    assert estimate(F, y, "direct").x == [4]
    assert list(F.indices) == [2, 1, 0] and list(F.data) == [1, 0, 1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("F", "y", "message"),
    [
        (np.eye(2), [1, -1], r"y\[1\] is -1, but a count must be finite and not negative"),
        (np.eye(2), [np.nan, 1], r"y\[0\] is nan"),
        (np.eye(2), [np.inf, 1], r"y\[0\] is inf"),
        (np.eye(2), [1, 2, 3], r"y must have shape \(2,\).* not \(3,\)"),
        (np.eye(2), [[1], [2]], r"not \(2, 1\)"),
        (np.eye(2), ["1", "2"], "y must be an array of real numbers"),
        (np.eye(2), [1j, 2], "y must be an array of real numbers"),
        ([[1, 0], [0.5, 1]], [1, 2], r"F\[1, 0\] is 0.5"),
        ([[1 + 1e-9]], [1], r"F\[0, 0\] is 1.000000001$"),
        (np.eye(2), np.ma.masked_equal([1, 2], 2), "y has masked entries"),
        ([[1, np.nan]], [1], r"F\[0, 1\] is nan"),
        ([[1, 0], [1]], [1, 2], "F must be an array of real numbers"),
        (sparse.coo_array(([1, 1], ([0, 0], [0, 0]))), [1], r"F\[0, 0\] is 2"),
        (sparse.csc_array(([1.0], [7], [0, 1]), shape=(2, 1)), [1, 1], "not a valid sparse"),
        (sparse.csr_array(([1.0], [7], [0, 1]), shape=(1, 2)), [1], "not a valid sparse"),
        (np.ones(3), [1], r"F must be a matrix .* shape \(3,\)"),
    ],
)
def test_bad_arrays_are_refused(method, F, y, message):
    with pytest.raises(InputError, match=message):
        estimate(F, y, method)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "pmel"}, "did you mean 'pmle'"),
        ({"penality": "l1"}, "unknown option 'penality'; did you mean 'penalty'"),
        ({"penalty": "l2"}, "option penalty should be 'auto', 'none', .* not 'l2'"),
        ({"time_budget": "nan"}, "option time_budget should be a finite number"),
        ({"whales": 0}, "option whales should be greater than or equal to 1, not 0"),
        ({"method": "direct", "whales": 3}, "is for pmle and ssmp; method direct does not use it"),
        ({"tau": 2}, "option tau needs penalty l1 or reweighted, not auto"),
        ({"penalty": "l0", "quantum": 3, "total": 2}, "must be at most option total"),
        ({"noise": "gauss"}, "unknown noise 'gauss'"),
        ({"noise": np.ones(2)}, "unknown noise"),
        ({"background": 3.5}, "background must be True or False"),
        ({"background": "false"}, "background must be True or False"),
        ({"background": np.ones(2)}, "background must be True or False"),
        ({"samples": [1, 1], "sample_probability": 0.5}, "are for bayes"),
        ({"method": "bayes", "samples": [1, 1]}, "give both or neither"),
        ({"method": "bayes", "samples": [1], "sample_probability": 1}, "for each column of F"),
        ({"method": "bayes", "samples": [1, 1], "sample_probability": 2}, "at most 1, not 2"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        estimate(np.eye(2), [1, 2], **settings)


def test_options_are_read_from_strings():
    options = Options.for_method("pmle", {"whales": "30", "penalty": "l1", "tau": "1e-2"})
    assert (options.whales, options.tau) == (30, 0.01)
