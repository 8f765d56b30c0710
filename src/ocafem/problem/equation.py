"""The state equation and its boundary conditions, before any control acts."""

from dataclasses import dataclass, replace
from typing import Literal

from ocafem.formulas.calculus import gradient, jump
from ocafem.formulas.datum import ONE, ZERO, Datum, Matrix, Vector, dot
from ocafem.problem.diffusion import DiffusionLaw, mean_eigenvalue


@dataclass(frozen=True)
class ContactSurface:
    """Where the state may jump. Each face has the condition κ ∂n y + h [y] = 0, with its own outer normal."""

    faces: Datum
    """The part of the mesh's boundary that consists of both faces."""
    conductance: Datum
    """h."""

    def outflow(self, w: Datum) -> Datum:
        """Return h [w] on the faces, which is what leaves each of them."""
        return self.conductance * jump(w)


@dataclass(frozen=True, kw_only=True)
class Equation:
    """The equation −div(κ∇y) + b·∇y + c y + d(y) = source, or Δ²y = source for a plate."""

    operator: Literal["elliptic", "plate"] = "elliptic"
    diffusion: Datum = ONE
    """The coefficient κ. If κ is a matrix, this is the mean of its eigenvalues."""
    matrix: Matrix = ()
    """The rows of κ if it is a matrix, and empty otherwise."""
    diffusion_law: DiffusionLaw | None = None
    """κ, if it depends on the state. `diffusion` and `matrix` are then its values at a typical state, for scales."""
    velocity: Vector = ()
    """The components of b, or none if there is no convection."""
    reaction: Datum = ZERO
    """The coefficient c."""
    capacity: Datum = ONE
    """The factor C of ∂y/∂t, in a problem in time."""
    source: Datum = ZERO
    nonlinearity: Datum = ZERO
    """The term d, as a formula in the variable `STATE`."""
    contact: ContactSurface | None = None

    @property
    def is_plate(self) -> bool:
        return self.operator == "plate"

    @property
    def is_convective(self) -> bool:
        return any(component is not ZERO for component in self.velocity)

    @property
    def is_symmetric(self) -> bool:
        """Return whether the linearised operator is its own adjoint."""
        return not (self.is_convective or self.diffusion_law)

    def with_diffusion(self, rows: Matrix) -> "Equation":
        """Return the equation with a κ that is independent of the state. A scalar has one row with one entry."""
        return replace(self, diffusion=mean_eigenvalue(rows), matrix=rows if len(rows) > 1 else (), diffusion_law=None)

    def at_state(self, state: Datum) -> "Equation":
        """Return the equation with κ frozen at a state."""
        return self.with_diffusion(self.diffusion_law.at(state)) if self.diffusion_law else self

    def drift(self, state: Datum) -> Vector:
        """Return κ′(y)∇y. A change δy of the state changes the flux by κ∇δy, and by δy times this."""
        if self.diffusion_law is None:
            return ()
        return self.with_diffusion(self.diffusion_law.derivative().at(state)).diffusive_flux(state)

    def diffusive_flux(self, w: Datum) -> Vector:
        """Return κ∇w."""
        slopes = gradient(w)
        if self.matrix:
            return tuple(dot(row, slopes) for row in self.matrix)
        return tuple(self.diffusion * slope for slope in slopes)

    def diffusion_form(self, v: Vector, w: Vector) -> Datum:
        """Return v·κw."""
        if self.matrix:
            return dot(v, tuple(dot(row, w) for row in self.matrix))
        return self.diffusion * dot(v, w)


@dataclass(frozen=True, kw_only=True)
class BoundaryConditions:
    """The conditions y = value on the Dirichlet part, and κ ∂n y + transfer · y + d(y) = flux on the rest."""

    surface: Datum = ONE
    """The part of the mesh's boundary that bounds the body, and on which these conditions hold."""
    dirichlet: Datum = ONE
    """The Dirichlet part. It includes the place of a Dirichlet control, where the state equals the control."""
    value: Datum = ZERO
    transfer: Datum = ZERO
    flux: Datum = ZERO
    moment: Datum = ZERO
    """The second normal derivative of a plate."""
    nonlinearity: Datum = ZERO
    """The term d, as a formula in the variable `STATE`."""

    @property
    def neumann(self) -> Datum:
        """Return the Neumann part, which is all of the surface that is not in the Dirichlet part."""
        return ZERO if self.dirichlet is self.surface else self.surface - self.dirichlet
