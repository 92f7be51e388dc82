"""The spectrum of a large symmetric matrix from its products with vectors, by stochastic Lanczos quadrature.

Ubaru, Chen and Saad (2017). The lowest eigenvalue is close, and the others are right as a distribution, which is all
that a determinant needs. The work is linear in the size, and the start is fixed, so the result depends on no seed.
"""

from collections.abc import Callable

import numpy as np

from hpcrel.base.arrays import Floats

# With 8 starts a single large eigenvalue is counted once, give or take a half. The sum of many small ones is close.
STARTS = 8
STEPS = 16
# A new direction this short is rounding: the vectors so far span an invariant subspace.
EXHAUSTED = 1e-6


def spectrum(times: Callable[[Floats], Floats], size: int) -> tuple[Floats, Floats] | None:
    """Estimates of all eigenvalues, rising, and the eigenvector of the first. None if a product is not finite.

    `times` multiplies the matrix by vectors (size, n).
    """
    basis = np.zeros((STARTS, STEPS, size))
    images = np.zeros_like(basis)
    vectors = np.random.default_rng(0).choice([-1.0, 1.0], (STARTS, size)) / np.sqrt(size)
    for step in range(STEPS):
        basis[:, step] = vectors
        images[:, step] = vectors = times(vectors.T).T
        if not np.isfinite(vectors).all():
            return None
        for _ in range(2):
            vectors = vectors - np.einsum("sk,skn->sn", np.einsum("skn,sn->sk", basis, vectors), basis)
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        if not (lengths > EXHAUSTED).any():
            break
        vectors = np.divide(vectors, lengths, out=np.zeros_like(vectors), where=lengths > EXHAUSTED)
    projected = basis @ images.transpose(0, 2, 1)
    nodes, axes = np.linalg.eigh((projected + projected.transpose(0, 2, 1)) / 2)
    order = np.argsort(nodes, axis=None, kind="stable")
    shares = np.cumsum(np.square(axes[:, 0]).ravel()[order]) / STARTS
    values = nodes.ravel()[order][np.searchsorted(shares, (np.arange(size) + 0.5) / size)]
    lowest = int(nodes[:, 0].argmin())
    values[0] = nodes[lowest, 0]
    return values, axes[lowest, :, 0] @ basis[lowest]
