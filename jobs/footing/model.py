"""Half of a soil layer in plane strain, with Young's modulus constant in each cell."""

import numpy as np
from skfem import Basis, BilinearForm, ElementQuad1, ElementVector, LinearForm, MeshQuad, condense, solve
from skfem.helpers import ddot, div, sym_grad

WIDTH, DEPTH, HALF_FOOTING, POISSON = 15, 10, 2, 0.3

mesh = MeshQuad.init_tensor(np.arange(WIDTH + 1.0), np.arange(DEPTH + 1.0))
basis = Basis(mesh, ElementVector(ElementQuad1()))
cell_at = mesh.element_finder()


@BilinearForm
def unit_stiffness(u, v, _):
    shear = 1 / (2 * (1 + POISSON))
    lame = POISSON / ((1 + POISSON) * (1 - 2 * POISSON))
    return 2 * shear * ddot(sym_grad(u), sym_grad(v)) + lame * div(u) * div(v)


@LinearForm
def unit_pressure(v, _):
    return -v[1]


# Each cell's matrix is proportional to its modulus, so it is integrated once.
cells = unit_stiffness.elemental(basis)
footing = basis.boundary(lambda p: (p[1] == DEPTH) & (p[0] < HALF_FOOTING))
load = unit_pressure.assemble(footing)
base = basis.get_dofs(lambda p: p[1] == 0).all()
sides = basis.get_dofs(lambda p: (p[0] == 0) | (p[0] == WIDTH)).all("u^1")
centre = basis.get_dofs(nodes=lambda p: (p[0] == 0) & (p[1] == DEPTH)).all("u^2")[0]


def margin(E, pressure, x, y, allowed):
    """`E` has a value for each of the points (x, y)."""
    modulus = np.empty(mesh.nelements)
    modulus[cell_at(x, y)] = E
    stiffness = cells.fromlocal(cells.tolocal() * modulus[:, None, None]).tocsr()
    displacement = solve(*condense(stiffness, pressure * load, D=np.concatenate([base, sides])))
    return allowed + displacement[centre]
