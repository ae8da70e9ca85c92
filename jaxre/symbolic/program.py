"""A graph as a function that `jit`, `vmap` and `grad` pass through.

JAX sees one primitive. Its derivatives are taken on the graph, where zeros are known, and are
again programs. Compile time therefore hardly depends on the model or the order of the derivative.
"""

import functools
from collections.abc import Iterable, Sequence
from itertools import accumulate, chain
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir
from jaxtyping import Array, ArrayLike

from jaxre.kernels import library
from jaxre.kernels.kernel import define_batching
from jaxre.linalg.arrays import in_numpy
from jaxre.symbolic.calculus import pull_back, push_forward
from jaxre.symbolic.graph import ZERO, Node, placeholder, substitute
from jaxre.symbolic.tape import Tape

Flags = tuple[bool, ...]

# A tape this short compiles quickly as straight-line code, and runs faster that way.
_SHORT_TAPE = 40


class Program:
    """A function from vectors to vectors, each given as a sequence of nodes."""

    def __init__(self, inputs: Iterable[Iterable[Node]], outputs: Iterable[Iterable[Node]]) -> None:
        self.inputs = [tuple(group) for group in inputs]
        self.outputs = [tuple(group) for group in outputs]
        self.tangent = functools.cache(self._tangent)
        self.transpose = functools.cache(self._transpose)

    def __call__(self, *vectors: ArrayLike) -> list[Any]:
        if in_numpy(vectors):
            return self.in_numpy(*vectors)
        return _program.bind(*(jnp.asarray(vector, float) for vector in vectors), program=self)

    def __reduce__(self) -> tuple:
        return Program, (self.inputs, self.outputs)

    def __repr__(self) -> str:
        return f"Program({[*map(len, self.inputs)]} -> {[*map(len, self.outputs)]})"

    @functools.cached_property
    def tape(self) -> Tape:
        """The instructions, on all inputs and all outputs end to end."""
        return Tape([*chain(*self.inputs)], [*chain(*self.outputs)])

    def in_numpy(self, *vectors: ArrayLike) -> list[np.ndarray]:
        """The outputs as NumPy arrays, with nothing traced or compiled."""
        return self.split(self.tape.in_numpy(np.concatenate(vectors, dtype=float)))

    def plan(self, with_reverse: bool) -> list[Any]:
        """The tape as the kernels read it, then the tape of its reverse pass, or an empty one."""
        return [self.tape.plan(), (self._reverse if with_reverse else Tape([], [])).plan()]

    @functools.cached_property
    def _reverse(self) -> Tape:
        """The tape from the inputs and the outputs' adjoints to the inputs' adjoints."""
        inputs, outputs = [*chain(*self.inputs)], [*chain(*self.outputs)]
        seeds = [placeholder() for _ in outputs]
        slopes = pull_back([*zip(outputs, seeds, strict=True)], set(inputs))
        return Tape([*inputs, *seeds], [slopes.get(node, ZERO) for node in inputs])

    def split(self, outputs: Any) -> list[Any]:
        """The tape's outputs, cut into this program's vectors."""
        ends = accumulate(map(len, self.outputs))
        return [outputs[end - len(g) : end] for g, end in zip(self.outputs, ends, strict=True)]

    def _tangent(self, moving: Flags) -> tuple["Program", Flags]:
        """The program of the forward derivative, and flags for the outputs that move.

        It takes the inputs, then the tangents of the `moving` ones, and gives the tangents of the
        flagged outputs.
        """
        groups = _kept(self.inputs, moving)
        seeds = [[placeholder() for _ in group] for group in groups]
        tangents = dict(zip(chain(*groups), chain(*seeds), strict=True))
        changes = self.split(push_forward([*chain(*self.outputs)], tangents))
        moved = tuple(any(node is not ZERO for node in group) for group in changes)
        return Program([*self.inputs, *seeds], _kept(changes, moved)), moved

    def _transpose(self, linear: Flags, weighted: Flags) -> "Program":
        """The transpose of a program that is linear in some inputs, for reverse derivatives.

        It takes the other inputs, then the cotangents of the `weighted` outputs, and gives the
        cotangents of the `linear` inputs.
        """
        groups, outputs = _kept(self.inputs, linear), _kept(self.outputs, weighted)
        seeds = [[placeholder() for _ in group] for group in outputs]
        zeros = dict.fromkeys(chain(*groups), ZERO)
        slopes = pull_back([*zip(chain(*outputs), chain(*seeds), strict=True)], zeros)
        return Program(
            [*_kept(self.inputs, [not flag for flag in linear]), *seeds],
            [substitute([slopes.get(node, ZERO) for node in group], zeros) for group in groups],
        )


def _kept(items: Iterable[Any], flags: Sequence[bool]) -> list[Any]:
    return [item for item, flag in zip(items, flags, strict=True) if flag]


# Every argument and result has the shape [entry, *batch], with one batch shape for all.
_program = Primitive("jaxre_program")
_program.multiple_results = True


@_program.def_impl
def _evaluate(*vectors: Array, program: Program) -> list[Array]:
    return [jax.device_put(vector) for vector in program.in_numpy(*vectors)]


@_program.def_abstract_eval
def _shapes(*vectors: Any, program: Program) -> list[Any]:
    batch = vectors[0].shape[1:]
    return [jax.core.ShapedArray((len(group), *batch), np.float64) for group in program.outputs]


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], *, program: Program) -> tuple:
    outputs = _program.bind(*primals, program=program)
    moving = tuple(type(tangent) is not ad.Zero for tangent in tangents)
    derivative, moved = program.tangent(moving)
    arguments = [*primals, *_kept(tangents, moving)]
    changes = iter(_program.bind(*arguments, program=derivative) if any(moved) else ())
    return outputs, [
        next(changes) if flag else ad.Zero(jax.typeof(output).to_tangent_aval())
        for output, flag in zip(outputs, moved, strict=True)
    ]


def _transposed(cotangents: Sequence[Any], *vectors: Any, program: Program) -> list[Any]:
    linear = tuple(map(ad.is_undefined_primal, vectors))
    weighted = tuple(type(cotangent) is not ad.Zero for cotangent in cotangents)
    if not any(weighted):
        return [None] * len(vectors)
    arguments = [*_kept(vectors, [not flag for flag in linear]), *_kept(cotangents, weighted)]
    results = iter(_program.bind(*arguments, program=program.transpose(linear, weighted)))
    return [next(results) if flag else None for flag in linear]


def _batched(vectors: Sequence[Array], axes: Sequence[Any], *, program: Program) -> tuple:
    pairs = list(zip(vectors, axes, strict=True))
    size = next(vector.shape[axis] for vector, axis in pairs if axis is not None)
    arguments = [
        jnp.broadcast_to(vector[..., None], (*vector.shape, size))
        if axis is None
        else jnp.moveaxis(vector, axis, -1)
        for vector, axis in pairs
    ]
    outputs = _program.bind(*arguments, program=program)
    return outputs, [output.ndim - 1 for output in outputs]


def _lowered(*vectors: Array, program: Program, on_cpu: bool) -> list[Array]:
    tape, run = program.tape, program.tape.unrolled
    if on_cpu and (len(tape.instructions) > _SHORT_TAPE or tape.calls):
        run = tape.in_library if tape.in_kernels and library.in_use() else tape.looped
    outputs = run(jnp.concatenate(vectors))
    # XLA would otherwise merge the tape with the transposition of its results, which for some
    # sizes of batch takes a GPU a third of a whole gradient's time.
    return program.split(outputs if on_cpu else jax.lax.optimization_barrier(outputs))


ad.primitive_jvps[_program] = _jvp
ad.primitive_transposes[_program] = _transposed
define_batching(_program, _batched)
mlir.register_lowering(_program, mlir.lower_fun(functools.partial(_lowered, on_cpu=False)))
mlir.register_lowering(
    _program, mlir.lower_fun(functools.partial(_lowered, on_cpu=True)), platform="cpu"
)
