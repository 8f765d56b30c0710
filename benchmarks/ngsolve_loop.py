"""The adaptive loop for distributed control, written for NGSolve: the peer that ocafem is timed against.

The problem is the domain-observation example of Schneider and Wachsmuth (2015): −Δy + y = u on the unit
square with natural boundary conditions, target exp(x) sin(y), α = 0.05 and −3 ≤ u ≤ 1, clipped at the nodes.
The estimator is η² = η²_state + η²_adjoint/α with h⁴ weights. The control's indicator is left out, which
only saves NGSolve time.

NGSolve assembles, factorises (one sparse Cholesky per level), integrates and bisects. Its element-wise
`Integrate` is slow for jumps and Hessians, so these are formed in numpy from NGSolve's gradients;
`native=True` leaves them to `Integrate`, as NGSolve's tutorials do, and gives the same numbers.

    python benchmarks/ngsolve_loop.py DEGREE DOFS [--native]
    python benchmarks/ngsolve_loop.py --verify
"""

import sys
import time

import ngsolve as ng
import numpy as np
from netgen import meshing

ALPHA, LOWER, UPPER, THETA = 0.05, -3.0, 1.0, 0.5
REDUCTION = 1e-4
"""Of the control's residual on each level, which starts from the previous level's solution."""

CORNERS, MIDPOINTS = [(1, 0), (0, 1), (0, 0)], [(0, 0.5), (0.5, 0), (0.5, 0.5)]
NEXT, PREVIOUS = [1, 2, 0], [2, 0, 1]
BUBBLE = -1 / 8
"""The value of NGSolve's quadratic edge function at the middle of its edge."""

REFERENCE = {
    (1, 8): (0.12925206, 1.5342e-02, 1.9387e-02),
    (1, 32): (0.12901812, 1.0519e-03, 1.2963e-03),
    (2, 8): (0.12900130, 1.8280e-03, 1.8662e-03),
    (2, 32): (0.12900345, 2.9258e-05, 2.8684e-05),
}
"""J, η_state and η_adjoint by degree and squares per side, computed independently."""


def squares(n: int) -> ng.Mesh:
    """n × n squares, each cut along its rising diagonal."""
    x, y = np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2)
    node = np.arange(x.size, dtype=np.int32).reshape(x.shape)
    a, b, c, d = (part.ravel() for part in (node[:-1, :-1], node[:-1, 1:], node[1:, 1:], node[1:, :-1]))
    rim = np.r_[node[0, :-1], node[:-1, -1], node[-1, :0:-1], node[:0:-1, 0]]
    mesh = meshing.Mesh(dim=2)
    mesh.AddPoints(np.c_[x.ravel(), y.ravel(), 0 * x.ravel()])
    mesh.AddElements(2, mesh.AddRegion("square", dim=2), np.r_[np.c_[a, b, c], np.c_[a, c, d]], base=0)
    mesh.AddElements(1, mesh.AddRegion("rim", dim=1), np.c_[rim, np.roll(rim, -1)], base=0)
    return ng.Mesh(mesh)


class Level:
    """The discrete problem on one mesh. Vectors hold nodal values; NGSolve's own basis is hierarchical."""

    def __init__(self, mesh: ng.Mesh, degree: int) -> None:
        self.mesh, self.degree, self.vertices = mesh, degree, mesh.nv
        quadratic = ng.H1(mesh, order=2, low_order_space=False)
        self.space = quadratic if degree == 2 else ng.H1(mesh, order=1)
        self.points = mesh.ngmesh.Coordinates().T.copy()
        self.triangles = mesh.ngmesh.Elements2D().NumPy()["nodes"][:, :3].T.astype(np.intp, order="C") - 1
        # Python has no bulk access to the edge table, but a function whose coefficients count the edges does.
        counter = ng.GridFunction(quadratic)
        counter.vec.FV().NumPy()[mesh.nv :] = np.arange(quadratic.ndof - mesh.nv) / BUBBLE
        self.edges = np.rint(self.sample(counter, MIDPOINTS)[0]).astype(np.intp)
        if degree == 2:
            self.ends = np.empty((2, quadratic.ndof - mesh.nv), np.intp)
            self.ends[0, self.edges], self.ends[1, self.edges] = (self.triangles[NEXT], self.triangles[PREVIOUS])

    def sample(self, function: ng.CoefficientFunction, where: list) -> np.ndarray:
        """(components, points, triangles) values at the same reference points in every triangle."""
        rule = ng.IntegrationRule(where, [1] * len(where))
        values = function(self.mesh.MapToAllElements(rule, ng.VOL))
        return np.ascontiguousarray(values.reshape(self.mesh.ne, len(where), -1).T)

    def linear(self, at_vertices: np.ndarray) -> np.ndarray:
        """The nodal values of a piecewise linear function."""
        return at_vertices if self.degree == 1 else np.r_[at_vertices, at_vertices[self.ends].mean(axis=0)]

    def function(self, nodal: np.ndarray) -> ng.GridFunction:
        function = ng.GridFunction(self.space)
        values, n = function.vec.FV().NumPy(), self.vertices
        values[:] = nodal
        if self.degree == 2:
            values[n:] = (nodal[n:] - nodal[self.ends].mean(axis=0)) / BUBBLE
        return function

    def nodal(self, vector: ng.BaseVector) -> np.ndarray:
        values, n = vector.FV().NumPy().copy(), self.vertices
        if self.degree == 2:
            values[n:] = BUBBLE * values[n:] + values[self.ends].mean(axis=0)
        return values

    def solve(self, guess: np.ndarray, reduction: float) -> float:
        """Newton's method in the control, from a guess of the adjoint at the vertices. Returns J."""
        mass, system = (
            ng.BilinearForm(self.space, symmetric=True).Add(ng.BFI(name, coef=1, dim=2)).Assemble().mat
            for name in ("mass", "laplace")
        )
        system.AsVector().data += mass.AsVector()
        inverse = system.Inverse(inverse="sparsecholesky")
        load, solution = mass.CreateColVector(), mass.CreateColVector()

        def respond(source: np.ndarray) -> np.ndarray:
            mass.Mult(self.function(source).vec, load)
            inverse.Mult(load, solution)
            return self.nodal(solution)

        def chain(u: np.ndarray, target: np.ndarray | float = 0) -> np.ndarray:
            y = respond(u)
            return np.stack([u, y, respond(target - y)])

        x, y = map(self.linear, self.points)
        self.target = np.exp(x) * np.sin(y)
        unclipped = self.linear(guess) / ALPHA
        fields = chain(unclipped.clip(LOWER, UPPER), self.target)
        tolerance = None
        for _ in range(30):
            free = (unclipped > LOWER) & (unclipped < UPPER)
            residual = np.where(free, fields[2] / ALPHA, unclipped.clip(LOWER, UPPER)) - fields[0]
            tolerance = tolerance or max(reduction * np.linalg.norm(residual), 1e-11)
            if np.linalg.norm(residual) <= tolerance:
                break
            fields += newton_step(chain, free, residual, tolerance)
            unclipped = fields[2] / ALPHA
        else:
            raise RuntimeError("Newton's method did not converge")
        self.u, self.y, self.p = fields
        misfit, control = self.function(self.y - self.target), self.function(self.u)
        squares = [ng.InnerProduct(f.vec, (mass * f.vec).Evaluate()) for f in (misfit, control)]
        return (squares[0] + ALPHA * squares[1]) / 2

    def estimate(self, native: bool) -> list[np.ndarray]:
        """η²_state and η²_adjoint of each triangle."""
        corners = self.points.take(self.triangles, axis=1)
        dx, dy = corners[:, PREVIOUS] - corners[:, NEXT]
        length, twice_area = np.sqrt(dx * dx + dy * dy), dx[1] * dy[2] - dx[2] * dy[1]
        h = length.max(axis=0)
        indicators = []
        for w, source in ((self.y, self.u), (self.p, self.target - self.y)):
            field = self.function(w)
            laplacian, jumps = self.native(field) if native else self.derived(field, dx, dy, length, twice_area)
            residual = self.function(source - w) if self.degree == 1 else self.function(source - w) + laplacian
            volume = ng.Integrate(residual * residual, self.mesh, order=2 * self.degree, element_wise=True)
            indicators.append(h * h * h * (h * volume.NumPy() + jumps))
        return indicators

    def native(self, field: ng.GridFunction) -> tuple:
        """The Laplacian, and each triangle's sum of ‖jump‖² over its edges."""
        rim = ng.GridFunction(ng.FacetFESpace(self.mesh, order=0))
        rim.vec[rim.space.GetDofs(self.mesh.Boundaries(".*"))] = 1
        touching = ng.BitArray((np.bincount(self.edges.ravel())[self.edges] == 1).any(axis=0).tolist())
        gradient, normal = ng.grad(field), ng.specialcf.normal(2)
        rules = {ng.SEGM: ng.IntegrationRule(ng.SEGM, 2 * self.degree - 2)}
        edges = {"element_boundary": True, "intrules": rules}
        # An integrand with Other() is skipped on the boundary, which so needs a term of its own.
        terms = (
            ((gradient - gradient.Other()) * normal) ** 2 * ng.dx(**edges),
            rim * (gradient * normal) ** 2 * ng.dx(definedonelements=touching, **edges),
        )
        inner, outer = (ng.Integrate(term, self.mesh, element_wise=True) for term in terms)
        return ng.Trace(field.Operator("hesse")), inner.NumPy() + outer.NumPy()

    def derived(self, field: ng.GridFunction, dx, dy, length, twice_area) -> tuple:
        """The same, from the gradient at the corners. Netgen keeps triangles counter-clockwise."""

        def jump(flux: np.ndarray) -> np.ndarray:
            return np.bincount(self.edges.ravel(), flux.ravel()).take(self.edges)

        if self.degree == 1:
            gx, gy = self.sample(ng.grad(field), CORNERS[:1])
            return 0, (jump(gx * dy - gy * dx) ** 2 / length).sum(axis=0)
        gx, gy = self.sample(ng.grad(field), CORNERS)
        start, end = (gx[k] * dy - gy[k] * dx for k in (NEXT, PREVIOUS))
        direction = np.sign(self.triangles[PREVIOUS] - self.triangles[NEXT])
        mean, slope = jump(start + end) / 2, jump(direction * (end - start))
        laplacian = ng.GridFunction(ng.L2(self.mesh, order=0))
        laplacian.vec.FV().NumPy()[:] = (start + end).sum(axis=0) / twice_area
        return laplacian, ((mean**2 + slope**2 / 12) / length).sum(axis=0)


def newton_step(chain, free: np.ndarray, residual: np.ndarray, tolerance: float) -> np.ndarray:
    """GMRES in the control. Keeping each direction's state and adjoint saves solving for them again."""
    norm, steps = np.linalg.norm(residual), 30
    basis, images, hessenberg = [residual / norm], [], np.zeros((steps + 1, steps))
    for k in range(steps):
        images.append(chain(basis[k]))
        w = basis[k] - free * images[k][2] / ALPHA
        for j, v in enumerate(basis):
            hessenberg[j, k] = v @ w
            w -= hessenberg[j, k] * v
        hessenberg[k + 1, k] = np.linalg.norm(w)
        matrix, right = hessenberg[: k + 2, : k + 1], norm * np.eye(k + 2)[0]
        weights = np.linalg.lstsq(matrix, right)[0]
        if np.linalg.norm(matrix @ weights - right) <= tolerance:
            break
        basis.append(w / hessenberg[k + 1, k])
    return sum(weight * image for weight, image in zip(weights, images, strict=True))


def doerfler(indicators: np.ndarray) -> np.ndarray:
    falling = np.sort(indicators)[::-1]
    return indicators >= falling[np.searchsorted(falling.cumsum(), THETA * falling.sum())] * (1 - 1e-9)


def run(degree: int, dofs: int, native: bool = False) -> dict:
    """The adaptive loop on one thread. No level with more than `dofs` unknowns is solved."""
    ng.SetNumThreads(1)
    started, result, levels = time.perf_counter(), {}, 0
    mesh = squares(2)
    guess = ng.GridFunction(ng.H1(mesh, order=1))
    # Euler's formula counts the edges, and so the unknowns, without building a space.
    while (mesh.nv if degree == 1 else 2 * mesh.nv + mesh.ne - 1) <= dofs:
        guess.space.Update()
        guess.Update()  # prolongs
        level = Level(mesh, degree)
        objective = level.solve(guess.vec.FV().NumPy(), REDUCTION)
        state, adjoint = level.estimate(native)
        indicators, levels = state + adjoint / ALPHA, levels + 1
        result = {
            "dofs": level.u.size,
            "levels": levels,
            "seconds": time.perf_counter() - started,  # the last refinement, which is never solved, is free
            "eta": float(np.sqrt(indicators.sum())),
            "objective": objective,
        }
        guess.vec.FV().NumPy()[:] = level.p[: mesh.nv]
        mesh.ngmesh.Elements2D().NumPy()["refine"] = doerfler(indicators)
        mesh.Refine(onlyonce=True)
    return result


def verify() -> None:
    for (degree, n), expected in REFERENCE.items():
        level = Level(squares(n), degree)
        objective = level.solve(np.zeros(level.vertices), 1e-10)
        assert abs(objective - expected[0]) < 1e-7, (degree, n, objective)
        for native in (False, True):
            etas = [np.sqrt(part.sum()) for part in level.estimate(native)]
            np.testing.assert_allclose(etas, expected[1:], rtol=1e-3)
        print(f"P{degree}, {n} × {n}: J {objective:.8f}, η_state {etas[0]:.4e}, η_adjoint {etas[1]:.4e}")


if __name__ == "__main__":
    if sys.argv[1:] == ["--verify"]:
        verify()
    else:
        print(run(int(sys.argv[1]), int(float(sys.argv[2])), "--native" in sys.argv))
