"""A state-space system that changes from row to row."""

import dataclasses
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxre.linalg.arrays import xp
from jaxre.linalg.products import product
from jaxre.linalg.record import Record
from jaxre.linalg.recursion import recurse_varying
from jaxre.solution.state_dynamics import StateDynamics

#: Places among the systems, which may be known before the parameters are.
Places = Array | np.ndarray


class VaryingDynamics(Record):
    """s = constant + transition s(-1) + impact e and y = loading s(-1) + direct e.

    Each row has one of a few such systems. Its shocks are e = diag(scales) root u, for white noise
    u of variance one.
    """

    transition: Float[Array, "system state state"]
    impact: Float[Array, "system state shock"]
    loading: Float[Array, "system variable state"]
    direct: Float[Array, "system variable shock"]
    #: It has no rows or columns if it is the identity.
    root: Float[Array, "system mixed mixed"]
    constant: Float[Array, "system state"]
    #: Each row's place among the systems. It is a float, as every argument of a kernel is.
    which: Float[Array, " period"]
    #: Any further shocks have the scale one.
    scales: Float[Array, "period scaled"]
    #: Only the scales from the first of these rows, and before the second, may have a derivative.
    moving: tuple[int, int] = eqx.field(static=True, default=(0, 0))

    @classmethod
    def of(cls, space: "StateDynamics | VaryingDynamics", periods: int) -> "VaryingDynamics":
        """Either kind of system, as one of this kind for so many rows."""
        if isinstance(space, VaryingDynamics):
            return space
        matrices = [x[None] for x in (space.transition, space.impact, space.loading, space.direct)]
        shapes = (1, 0, 0), (1, len(space.transition)), (periods,), (periods, 0)
        return cls(*matrices, *map(np.zeros, shapes))  # type: ignore[arg-type]

    def rows(self, first: int, last: int | None = None) -> "VaryingDynamics":
        """The rows from `first` up to, but not including, `last`."""
        moving = tuple(max(row - first, 0) for row in self.moving)
        return self.changed(
            which=self.which[first:last], scales=self.scales[first:last], moving=moving
        )

    def continued(self, periods: int) -> "VaryingDynamics":
        """The same with further rows, in which the last system goes on at the scale one."""
        which = xp.pad(self.which, (0, periods), mode="edge")
        scales = xp.pad(self.scales, ((0, periods), (0, 0)), constant_values=1.0)
        return self.changed(which=which, scales=scales)

    def changed(self, **changes: object) -> "VaryingDynamics":
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    def select(self, variables: np.ndarray) -> "VaryingDynamics":
        """The system of some of the variables."""
        return self.changed(loading=self.loading[:, variables], direct=self.direct[:, variables])

    def with_last_state(self) -> "VaryingDynamics":
        """The same system, with the state before each row as further variables."""
        systems, states = self.constant.shape
        itself = np.broadcast_to(np.eye(states), (systems, states, states))
        return self.changed(
            loading=xp.concatenate([self.loading, itself], axis=1),
            direct=xp.pad(self.direct, ((0, 0), (0, states), (0, 0))),
        )

    @property
    def measure(self) -> Float[Array, "system variable source"]:
        """The variables' loadings on the last state and on e."""
        return xp.concatenate([self.loading, self.direct], axis=2)

    @property
    def advance(self) -> Float[Array, "system state source"]:
        """The next state's loadings on the same."""
        return xp.concatenate([self.transition, self.impact], axis=2)

    def own(self, by_system: Array, which: Places) -> Array:
        """The entries of the system at the place `which`, or of each of some places."""
        if len(by_system) == 1:
            return xp.broadcast_to(by_system[0], (*which.shape, *by_system.shape[1:]))
        return xp.take(by_system, which.astype(int), axis=0, mode="clip")

    def on_white_noise(self, loadings: Array, which: Array, scales: Array) -> Array:
        """Loadings [system, target, state + shock] as those of one row on its state and on u.

        With `which` and `scales` of several rows, the result has a first axis for these.
        """
        own = self.own(loadings, which)
        if not scales.shape[-1] and not self.root.size:
            return own
        states, shocks = self.impact.shape[1:]
        others = [(0, 0)] * (scales.ndim - 1) + [(0, shocks - scales.shape[-1])]
        on_shocks = own[..., states:] * xp.pad(scales, others, constant_values=1.0)[..., None, :]
        if self.root.size:
            on_shocks = on_shocks @ self.own(self.root, which)
        return xp.concatenate([own[..., :states], on_shocks], axis=-1)

    def mixing(self, which: Array, scales: Array) -> Float[Array, "*period shock shock"]:
        """diag(scales) root, in one row or in several."""
        states, shocks = self.impact.shape[1:]
        own: Any = np.eye(shocks, states + shocks, states)[None]
        return self.on_white_noise(own, which, scales)[..., states:]

    def system(self, which: Places) -> StateDynamics:
        """The system at this place, driven by e."""
        matrices = self.transition, self.impact, self.loading, self.direct
        return StateDynamics(*(self.own(matrix, which) for matrix in matrices))

    def at_scale_one(self, which: Places) -> StateDynamics:
        """The system at this place, driven by white noise."""
        space = self.system(which)
        return space.driven_by(self.own(self.root, which)) if self.root.size else space

    def paths(
        self,
        start: Float[Array, "state path"],
        noise: Float[Array, "period shock path"],
        with_constants: bool = False,
    ) -> Float[Array, "period variable path"]:
        """The variables under some sequences of u, each from its own state before the first row."""
        states = len(start)
        advance, measure = (
            self.on_white_noise(x, self.which, self.scales) for x in (self.advance, self.measure)
        )
        pushes = product(advance[:-1, :, states:], noise[:-1])
        if with_constants:
            pushes = pushes + self.own(self.constant, self.which[:-1])[:, :, None]
        steps = xp.pad(advance[:-1, :, :states], ((1, 0), (0, 0), (0, 0)))
        before = recurse_varying(steps, xp.concatenate([start[None], pushes]))
        return product(measure, xp.concatenate([before, noise], axis=1))


#: What a filter takes for its system.
AnyDynamics = StateDynamics | VaryingDynamics
