import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

from jaxre.optimize.bounded_problem import Box
from jaxre.optimize.multistart import find_peaks
from jaxre.optimize.newton import Ending


class Function:
    def __init__(self, value, gradient, hessian):
        self.value, self.gradient, self.hessian = value, gradient, hessian

    def evaluate(self, points):
        return np.array([self.value(x) for x in points]), np.array([*map(self.gradient, points)])


def peaks(function, start, lower=-np.inf, upper=np.inf, **options):
    start = np.array(start, dtype=float)
    box = Box.around(np.full_like(start, lower), np.full_like(start, upper), start)
    return find_peaks(function, box, start[None], lambda units: None, **options)


def bowl(matrix, centre, defined=lambda x: True):
    return Function(
        lambda x: -0.5 * np.sum((matrix @ (x - centre)) ** 2) if defined(x) else -np.inf,
        lambda x: -matrix.T @ matrix @ (x - centre),
        lambda x: -matrix.T @ matrix,
    )


@given(st.integers(0, 10_000), st.integers(1, 6))
def test_bounded_quadratics_agree_with_bounded_least_squares(seed, n):
    random = np.random.default_rng(seed)
    matrix, centre = 3 * random.normal(size=(n + 2, n)), random.normal(size=n)
    expected = scipy.optimize.lsq_linear(matrix, matrix @ centre, (-0.5, 1), method="bvls")
    ((peak, _),) = peaks(bowl(matrix, centre), np.zeros(n), -0.5, 1)
    assert peak.ending is Ending.MAXIMUM
    np.testing.assert_allclose(peak.point, expected.x, atol=1e-8)
    np.testing.assert_array_equal(peak.held, expected.active_mask != 0)


def test_a_curved_valley():
    rosen = scipy.optimize.rosen, scipy.optimize.rosen_der, scipy.optimize.rosen_hess
    ((peak, _),) = peaks(Function(*(lambda x, f=f: -f(x) for f in rosen)), [-1.2, 1, 0.5])
    np.testing.assert_allclose(peak.point, 1, atol=1e-9)


def test_units_do_not_matter():
    centre = np.array([3e-7, 4e6])
    ((peak, _),) = peaks(bowl(np.array([[1e7, 1e-6], [0, 1e-6]]), centre), [1e-7, 1e6])
    assert peak.ending is Ending.MAXIMUM
    np.testing.assert_allclose(peak.point, centre, rtol=1e-8)


def test_a_start_on_a_saddle_is_left():
    double_well = Function(
        lambda x: -((x[0] ** 2 - 1) ** 2),
        lambda x: -4 * x * (x**2 - 1),
        lambda x: np.diag(4 - 12 * x**2),
    )
    ((peak, _),) = peaks(double_well, [0.0])
    assert abs(peak.point[0]) == pytest.approx(1)
    found = peaks(double_well, [0.5], draws=12)
    assert sorted(peak.point[0] for peak, _ in found) == pytest.approx([-1, 1])
    assert sum(count for _, count in found) == 13


def test_a_top_outside_the_domain_ends_at_the_edge_and_says_so():
    ((peak, _),) = peaks(bowl(np.eye(2), np.array([2.0, 3.0]), lambda x: x[0] < 1), [0, 0])
    assert peak.ending is Ending.EDGE
    np.testing.assert_allclose(peak.point, [1, 3], atol=1e-2)


def test_a_bound_on_which_the_function_is_undefined_is_still_a_bound():
    ((peak, _),) = peaks(bowl(np.eye(2), np.array([2.0, 0.5]), lambda x: x[0] < 1), [0, 0], -1, 1)
    assert peak.ending is Ending.MAXIMUM
    assert list(peak.held) == [True, False]


def test_a_function_that_keeps_rising_has_no_maximum():
    rising = Function(lambda x: np.log(x[0]), lambda x: 1 / x, lambda x: np.diag(-(x**-2)))
    with np.errstate(all="ignore"):
        ((peak, _),) = peaks(rising, [1.0], 0)
    assert peak.ending is not Ending.MAXIMUM


def test_an_end_that_overtakes_the_best_one_is_followed_to_its_top():
    """The first climb stalls low in Rosenbrock's valley, whose top is above a hill beside it."""
    hill = np.array([20.0, 20.0])

    def on_hill(x):
        return x[0] > 10

    function = Function(
        lambda x: -4.5 - np.sum((x - hill) ** 2) if on_hill(x) else -scipy.optimize.rosen(x),
        lambda x: 2 * (hill - x) if on_hill(x) else -scipy.optimize.rosen_der(x),
        lambda x: -2 * np.eye(2) if on_hill(x) else -scipy.optimize.rosen_hess(x),
    )

    def stalled(objective, box, starts, advance):
        ends = np.array([hill, [-1.2, 1.0]])
        return ends, objective.evaluate(ends)[0]

    (top, _), (other, _) = peaks(function, [-1.2, 1.0], climb_all=stalled)
    assert top.ending is other.ending is Ending.MAXIMUM
    np.testing.assert_allclose([top.point, other.point], [[1, 1], hill], atol=1e-7)
