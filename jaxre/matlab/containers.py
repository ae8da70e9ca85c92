"""MATLAB's functions on cell arrays and structs, and those that ask what a value is."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxre.matlab.arithmetic import combined
from jaxre.matlab.faults import Refused
from jaxre.matlab.indexing import gathered, joined, places_of, selected
from jaxre.matlab.limits import spend
from jaxre.matlab.values import (
    EMPTY,
    Cell,
    Characters,
    Complex,
    Handle,
    PartlyKnown,
    Several,
    as_logical,
    condition,
    field_of,
    from_nodes,
    is_cell_array,
    is_formula,
    is_logical,
    is_true,
    numeric,
    shape_from,
    shape_of,
    size_of,
    text_of,
    whole_number,
    with_field,
)


def _answer(truth: Any) -> np.ndarray:
    return np.array([[bool(truth)]])


def _field_name(value: Any) -> str:
    if not isinstance(value, str):
        raise Refused("a field's name must be text")
    return value


def _struct(*pairs: Any) -> dict[str, Any]:
    fields = dict(zip(map(_field_name, pairs[::2]), pairs[1::2], strict=True))
    if any(isinstance(x, Cell) and len(x) != 1 for x in fields.values()):
        raise Refused("an array of structs is not supported")
    return {name: x[0] if isinstance(x, Cell) else x for name, x in fields.items()}


def _fields(struct: Any) -> list[str]:
    if isinstance(struct, PartlyKnown):
        raise Refused("it asks about the fields of Dynare's structures")
    return list(dict.keys(struct))


def _has_field(struct: Any, name: Any) -> np.ndarray:
    name = text_of(name).strip()
    return _answer(isinstance(struct, dict) and (name in struct or name in _fields(struct)))


def _cell(*sizes: Any) -> Cell:
    return gathered([EMPTY], np.broadcast_to(0, shape_from(sizes or (0.0,))))


def _size(value: Any, axis: Any = None) -> np.ndarray:
    sizes = numeric(value.shape if isinstance(value, np.ndarray) else shape_of(value))
    if axis is None:
        return sizes
    axis = numeric(axis)
    return selected(sizes, [axis]) if whole_number(axis) <= sizes.size else numeric(1)


def _squeeze(value: Any) -> Any:
    if not isinstance(value, np.ndarray) or value.ndim < 3:
        return value
    found = value.squeeze()
    return found if found.ndim > 1 else found.reshape(-1, 1)


def _is_equal(a: Any, b: Any) -> np.ndarray:
    if isinstance(a, list | dict) or isinstance(b, list | dict):
        raise Refused("it compares cell arrays or structs")
    if shape_of(a) != shape_of(b):
        return _answer(False)
    return (
        as_logical(from_nodes([condition(combined("==", a, b))])) if size_of(a) else _answer(True)
    )


def _for_each(braces: bool) -> Callable[..., Any]:
    """cellfun, or arrayfun."""

    def for_each(function: Handle, *given: Any) -> Any:
        arrays = [*itertools.takewhile(lambda x: not isinstance(x, str), given)]
        options = {name.lower(): x for name, x in _struct(*given[len(arrays) :]).items()}
        if options.keys() - {"uniformoutput"} or len({*map(shape_of, arrays)}) != 1:
            raise Refused("its arguments are not understood")
        if not isinstance(function, Handle) or (
            braces and not all(isinstance(x, list) for x in arrays)
        ):
            raise Refused("it needs a function's handle, and cellfun needs cell arrays")
        spend(size_of(arrays[0]))
        found = [
            function.run([selected(x, [numeric(k + 1)], braces) for x in arrays], 1)[0]
            for k in range(size_of(arrays[0]))
        ]
        uniform = is_true(options.get("uniformoutput", 1.0))
        if uniform and any(size_of(x) != 1 or isinstance(x, list | dict) for x in found):
            raise Refused("each result must be one number")
        if (
            uniform
            and len({(type(x), is_logical(x)) for x in found}) > 1
            and not any(map(is_formula, found))
        ):
            raise Refused("its results are of different kinds")
        if uniform and not found:
            raise Refused("the kind of an empty result is not known")
        return gathered(joined([found]) if uniform else found, places_of(arrays[0]))

    return for_each


def _cell_to_struct(cell: Any, names: Any, axis: Any = 1.0) -> dict[str, Any]:
    along = {1: (len(names), 1), 2: (1, len(names))}[whole_number(axis)]
    if not (isinstance(cell, list) and isinstance(names, list)) or shape_of(cell) != along:
        raise Refused("it needs a cell array with one entry for each name")
    return dict(zip(map(_field_name, names), cell, strict=True))


def _cell_to_matrix(cell: Any) -> Any:
    if not isinstance(cell, list):
        raise Refused("it needs a cell array")
    return joined([[cell[k] for k in row] for row in places_of(cell)])


def _is_matrix(value: Any) -> bool:
    return isinstance(value, np.ndarray | Complex)


OF_CONTAINERS: dict[str, Callable[..., Any]] = {
    "size": _size,
    "squeeze": _squeeze,
    "length": lambda x: numeric(max(shape_of(x)) if size_of(x) else 0),
    "numel": lambda x: numeric(size_of(x)),
    "rows": lambda x: numeric(shape_of(x)[0]),
    "columns": lambda x: numeric(shape_of(x)[1]),
    "isempty": lambda x: _answer(not size_of(x)),
    "isscalar": lambda x: _answer(size_of(x) == 1),
    "isvector": lambda x: _answer(1 in shape_of(x)),
    "isrow": lambda x: _answer(shape_of(x)[0] == 1),
    "iscolumn": lambda x: _answer(shape_of(x)[1] == 1),
    "isnumeric": lambda x: _answer(_is_matrix(x) and not is_logical(x)),
    "islogical": lambda x: _answer(is_logical(x)),
    "ischar": lambda x: _answer(isinstance(x, str | Characters)),
    "iscell": lambda x: _answer(is_cell_array(x)),
    "isstruct": lambda x: _answer(isinstance(x, dict)),
    "isequal": _is_equal,
    "struct": _struct,
    "isfield": _has_field,
    "fieldnames": _fields,
    "getfield": lambda struct, name: field_of(struct, _field_name(name)),
    "setfield": lambda struct, name, x: with_field(struct, _field_name(name), x),
    "struct2cell": lambda x: Cell([field_of(x, name) for name in _fields(x)], (len(x), 1)),
    "cell2struct": _cell_to_struct,
    "cell": _cell,
    "num2cell": lambda x: Cell(
        [selected(x, [numeric(k + 1)]) for k in range(size_of(x))], shape_of(x)
    ),
    "cell2mat": _cell_to_matrix,
    "deal": lambda *given: Several(given * 64 if len(given) == 1 else given),
    "cellfun": _for_each(braces=True),
    "arrayfun": _for_each(braces=False),
    # jaxre's searches work to full precision, whatever the options say.
    **dict.fromkeys(("optimset", "optimoptions"), lambda *_: PartlyKnown()),
}
