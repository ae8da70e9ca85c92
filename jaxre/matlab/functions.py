"""The built-in functions of MATLAB whose results depend on their arguments alone."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special

from jaxre.matlab import indexing
from jaxre.matlab.arithmetic import combined, factoring, inverse, negated, real_valued
from jaxre.matlab.containers import OF_CONTAINERS
from jaxre.matlab.faults import Refused
from jaxre.matlab.formulas import OF_FORMULAS, long_axis
from jaxre.matlab.indexing import gathered, joined, places_of, selected
from jaxre.matlab.polynomials import polyval, roots
from jaxre.matlab.text import OF_TEXT
from jaxre.matlab.values import (
    NEEDS_NUMBERS,
    Complex,
    Several,
    is_formula,
    numbers,
    numeric,
    require_room,
    scalar,
    shape_of,
    size_of,
    truth_of,
    whole_number,
)

_REDUCING = "all", "any", "max", "mean", "min", "prod", "sum"


def built_in(name: str, arguments: list[Any], count: int = 1) -> list[Any]:
    """The results of one of the `FUNCTIONS`. There may be more than the `count` that is wanted."""
    if name in _REDUCING and len(arguments) > 1 and isinstance(arguments[-1], str):
        if arguments[-1] != "all":
            raise Refused(f"the option '{arguments[-1][:40]}' is not supported")
        arguments = [selected(arguments[0], [None])]
    if count > 1 and name in _WITH_SEVERAL_RESULTS:
        return [*_WITH_SEVERAL_RESULTS[name](*arguments)]
    if name in _OF_COMPLEX and len(arguments) == 1 and isinstance(arguments[0], Complex):
        return [_OF_COMPLEX[name](arguments[0])]
    on_formulas = name in OF_FORMULAS and any(map(is_formula, arguments))
    found = (OF_FORMULAS if on_formulas else FUNCTIONS)[name](*arguments)
    return [*found] if isinstance(found, Several) else [found]


def _call(name: str, *arguments: Any) -> Any:
    return built_in(name, [*arguments])[0]


def _shape(sizes: tuple[Any, ...]) -> tuple[int, int]:
    counts = [max(whole_number(x), 0) for size in sizes for x in numbers(size).ravel()] or [1]
    rows, columns = (counts[0], counts[0]) if len(counts) == 1 else counts
    require_room(rows * columns)
    return rows, columns


def _filled(entry: float | bool) -> Callable[..., np.ndarray]:
    return lambda *sizes: np.full(_shape(sizes), entry)


def _along(function: Callable[..., Any], **options: Any) -> Callable[..., np.ndarray]:
    def along(x: np.ndarray, axis: Any = None) -> np.ndarray:
        x = x.reshape(0, 1) if x.shape == (0, 0) and axis is None else x
        return function(x, long_axis(x, axis), **options)

    return real_valued(along)


def _extreme(of_two: np.ufunc) -> Callable[..., np.ndarray]:
    def extreme(a: Any, b: Any = None, *axis: Any) -> np.ndarray:
        if b is None or axis:
            return _along(of_two.reduce, keepdims=True)(a, *axis) if size_of(a) else numeric(a)
        combined("<", a, b)  # refuses sizes that do not match, or are too large together
        return real_valued(of_two)(a, b)

    return extreme


def _with_place(name: str, find: Callable[..., Any]) -> Callable[..., tuple]:
    return lambda x: (_call(name, x), _along(find, keepdims=True)(x) + 1)


def _sorted(value: Any, direction: str = "ascend") -> tuple[np.ndarray, np.ndarray]:
    x, sign = numbers(value), {"ascend": 1, "descend": -1}[direction]
    if np.isnan(x).any():
        raise Refused("it sorts NaN")
    order = np.argsort(sign * x, long_axis(x), kind="stable")
    return np.take_along_axis(x, order, long_axis(x)), order + 1.0


def _find(value: Any, most: Any = None, end: str = "first") -> np.ndarray:
    found = indexing.found_at(value := numbers(value))
    count = found.size if most is None else min(whole_number(most), found.size)
    first = {"first": 0, "last": found.size - count}[end]
    return found.ravel()[first : first + count].reshape((1, -1) if len(value) == 1 else (-1, 1))


def _reshape(value: Any, *sizes: Any) -> Any:
    counts = [-1 if not size_of(x) else whole_number(x) for x in sizes] if len(sizes) == 2 else None
    shape = counts or _shape(sizes)
    if -1 not in shape and math.prod(shape) != size_of(value):
        raise Refused(f"{size_of(value)} values do not fill {shape[0]}x{shape[1]}")
    return gathered(value, places_of(value).reshape(shape, order="F"))


def _rearranged(arrange: Callable[..., np.ndarray]) -> Callable[..., Any]:
    """A function that moves a matrix's entries about, and fills other places with zeros."""

    def rearranged(value: Any, *offset: Any) -> Any:
        require_room((max(shape_of(value)) + sum(abs(whole_number(k)) for k in offset)) ** 2)
        places = np.atleast_2d(arrange(places_of(value) + 1, *map(whole_number, offset)))
        return gathered(joined([[numeric(0)], [selected(value, [None])]]), places)

    return rearranged


def _diag(x: np.ndarray, offset: int = 0) -> np.ndarray:
    return np.diag(x.ravel(), offset) if 1 in x.shape else np.diag(x, offset)[:, None]


def _repmat(value: Any, *sizes: Any) -> Any:
    require_room(math.prod(shape := _shape(sizes)) * size_of(value))
    return gathered(value, np.tile(places_of(value), shape))


def _kron(a: Any, b: Any) -> np.ndarray:
    require_room(size_of(a) * size_of(b))
    spread = gathered(a, np.kron(places_of(a), np.ones(shape_of(b), int)))
    return combined(".*", spread, _repmat(b, numeric(shape_of(a))))


def _linspace(first: np.ndarray, last: np.ndarray, count: Any = 100) -> np.ndarray:
    require_room(whole_number(count))
    return np.linspace(scalar(first), scalar(last), whole_number(count))


def _norm(value: Any, order: Any = 2.0) -> np.ndarray:
    x = numbers(value)
    kind = {"fro": None, "inf": np.inf}[order] if isinstance(order, str) else numbers(order).item()
    return factoring(lambda x: np.linalg.norm(x.ravel() if 1 in x.shape else x, kind))(x)


def _eig(value: Any) -> Any:
    if np.array_equal(x := numbers(value), x.T):
        return factoring(lambda x: np.linalg.eigvalsh(x)[:, None])(x)
    found = factoring(lambda x: np.linalg.eigvals(x).astype(complex).view(float).reshape(-1, 2))(x)
    return Complex(found[:, :1], found[:, 1:])


def _eigenvectors(value: Any, form: str = "matrix") -> tuple[np.ndarray, np.ndarray]:
    if not np.array_equal(x := numbers(value), x.T):
        raise Refused("eigenvectors are supported only for a symmetric matrix")
    vectors, values = factoring(lambda x: np.linalg.eigh(x)[1])(x), _eig(x)
    return vectors, {"vector": values, "matrix": np.diag(values[:, 0])}[form]


def _standard(x: Any, mean: Any = 0.0, sd: Any = 1.0) -> np.ndarray:
    return combined("./", combined("-", x, mean), sd)


def _normcdf(*given: Any) -> np.ndarray:
    return combined("./", _call("erfc", combined("./", _standard(*given), -math.sqrt(2))), 2.0)


def _normpdf(x: Any, mean: Any = 0.0, sd: Any = 1.0) -> np.ndarray:
    height = _call("exp", combined("./", combined(".^", _standard(x, mean, sd), 2.0), -2.0))
    return combined("./", height, combined(".*", sd, math.sqrt(math.tau)))


def _norminv(p: Any, mean: Any = 0.0, sd: Any = 1.0) -> np.ndarray:
    z = combined(".*", _call("erfcinv", combined(".*", p, 2.0)), -math.sqrt(2))
    return combined("+", mean, combined(".*", z, sd))


def _unary(function: Callable[..., Any]) -> Callable[[Any], np.ndarray]:
    return lambda x: real_valued(function)(x)


def _spread(function: Callable[..., Any]) -> Callable[[Any], np.ndarray]:
    return lambda x: _along(function, keepdims=True, ddof=int(size_of(x) > 1))(x)


def _of_series(function: Callable[..., Any]) -> Callable[..., np.ndarray]:
    """The covariances or correlations of a matrix's columns, or of two series."""

    def of_columns(*given: np.ndarray) -> Any:
        if len(given) > 1 or 1 in given[0].shape:
            given = (np.column_stack([x.ravel(order="F") for x in given]),)
        require_room(given[0].size * given[0].shape[1] / 10)
        return function(given[0], rowvar=False)

    return lambda x, y=None: real_valued(of_columns)(*([x] if y is None else [x, y]))


def _corr(x: Any, y: Any = None) -> np.ndarray:
    """The correlation of each column of x with each column of y."""
    rows, count = shape_of(x)
    if rows < 2:
        raise Refused("corr needs its series in columns")
    whole = _call("corrcoef", joined([[x, x if y is None else y]]))
    return whole[:count, count:]


_NUMPY = "exp log log10 log2 log1p expm1 sqrt abs sign floor ceil sin cos tan sinh cosh tanh"
_SPECIAL = "erf erfc erfinv erfcinv gamma gammaln"
_CONSTANTS = {"zeros": 0.0, "ones": 1.0, "false": False, "true": True}
_CONSTANTS |= {"NaN": math.nan, "nan": math.nan, "Inf": math.inf, "inf": math.inf}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **OF_TEXT,
    **OF_CONTAINERS,
    # Entry by entry.
    **{name: _unary(getattr(np, name)) for name in _NUMPY.split()},
    **{f"a{name}": _unary(getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan")},
    **{name: _unary(getattr(scipy.special, name)) for name in _SPECIAL.split()},
    **{
        name: functools.partial(lambda test, x: test(numbers(x)), getattr(np, name))
        for name in ("isnan", "isinf", "isfinite")
    },
    "round": lambda x: real_valued(lambda x: np.sign(x) * np.floor(np.abs(x) + 0.5))(x),
    "fix": _unary(np.trunc),
    "mod": lambda a, b: real_valued(lambda a, b: np.mod(a, b) if b else a)(a, scalar(b)),
    "rem": lambda a, b: real_valued(np.fmod)(a, scalar(b)),
    "power": functools.partial(combined, ".^"),
    "not": negated,
    "and": functools.partial(combined, "&"),
    "or": functools.partial(combined, "|"),
    "logical": truth_of,
    **dict.fromkeys(("real", "double", "full", "conj"), numeric),
    "imag": lambda x: np.zeros_like(numbers(x)),
    "isreal": lambda x: np.array([[numbers(x) is not None]]),
    "normcdf": _normcdf,
    "normpdf": _normpdf,
    "norminv": _norminv,
    "logncdf": lambda x, *moments: _normcdf(_call("log", x), *moments),
    "lognpdf": lambda x, *moments: combined("./", _normpdf(_call("log", x), *moments), x),
    # Along an axis.
    **{
        name: _along(getattr(np, name), keepdims=True) for name in ("sum", "prod", "mean", "median")
    },
    **{name: _along(getattr(np, name)) for name in ("cumsum", "cumprod")},
    "all": lambda *given: _along(np.all, keepdims=True)(*given) != 0,
    "any": lambda x, *axis: _along(np.any, keepdims=True)(np.nan_to_num(numbers(x)), *axis) != 0,
    "max": _extreme(np.fmax),
    "min": _extreme(np.fmin),
    "std": _spread(np.std),
    "var": _spread(np.var),
    "cov": _of_series(np.cov),
    "corrcoef": _of_series(np.corrcoef),
    "corr": _corr,
    "sort": lambda *given: _sorted(*given)[0],
    "diff": real_valued(lambda x: np.diff(x, axis=long_axis(x))),
    "demean": real_valued(lambda x: x - x.mean(long_axis(x), keepdims=True)),
    "find": _find,
    # New matrices.
    **{name: _filled(entry) for name, entry in _CONSTANTS.items()},
    "eye": lambda *sizes: np.eye(*_shape(sizes)),
    "pi": lambda: numeric(math.pi),
    "eps": lambda: numeric(np.finfo(float).eps),
    "linspace": real_valued(_linspace),
    "reshape": _reshape,
    "repmat": _repmat,
    "transpose": indexing.transposed,
    "fliplr": lambda x: gathered(x, places_of(x)[:, ::-1]),
    "flipud": lambda x: gathered(x, places_of(x)[::-1]),
    "horzcat": lambda *parts: joined([[*parts]]),
    "vertcat": lambda *parts: joined([[part] for part in parts]),
    "diag": _rearranged(_diag),
    "tril": _rearranged(np.tril),
    "triu": _rearranged(np.triu),
    # Algebra.
    "inv": inverse,
    "kron": _kron,
    "trace": lambda x: _call("sum", _call("diag", x)),
    "dot": lambda a, b: _call("sum", combined(".*", selected(a, [None]), selected(b, [None]))),
    "det": factoring(np.linalg.det),
    "chol": factoring(lambda x: np.linalg.cholesky(x.T).T),
    "eig": _eig,
    "norm": _norm,
    "roots": roots,
    "polyval": polyval,
}


def _rows_and_columns(mask: Any) -> tuple[np.ndarray, np.ndarray]:
    if is_formula(mask):
        raise Refused(NEEDS_NUMBERS)
    columns, rows = np.divmod(indexing.found_at(mask) - 1, len(mask))
    return rows + 1, columns + 1


_WITH_SEVERAL_RESULTS: dict[str, Callable[..., Any]] = {
    "size": lambda x: map(numeric, shape_of(x)),
    "max": _with_place("max", np.nanargmax),
    "min": _with_place("min", np.nanargmin),
    "sort": _sorted,
    "eig": _eigenvectors,
    "find": _rows_and_columns,
}
_OF_COMPLEX: dict[str, Callable[[Complex], Any]] = {
    "real": lambda z: z.real,
    "imag": lambda z: z.imag,
    "conj": lambda z: Complex(z.real, combined("-", 0.0, z.imag)),
    "abs": lambda z: _call(
        "sqrt", combined("+", *(combined(".^", x, 2.0) for x in vars(z).values()))
    ),
    "isreal": lambda z: _call("all", negated(selected(z.imag, [None]))),
}
