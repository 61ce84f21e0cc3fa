"""The paper's section 3.3: a Gibbs sampler that draws κ from a grid, with ξ integrated out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.paper.baselines import conjugate


def log_likelihoods(
    kernels: np.ndarray, factors: np.ndarray, gram: np.ndarray, projected: np.ndarray
) -> np.ndarray:
    """log p(y | κ, Θ, η, Σ0) for each kernel matrix, less a constant.

    The covariance of all np values is (K ∘ ηη') ⊗ ΘΘ' + I ⊗ Σ0. In the eigenvectors of
    `gram` = Θ'Σ0⁻¹Θ it falls into L blocks of size n. `projected` has the rows y_i'Σ0⁻¹Θ.
    """
    strengths, rotation = np.linalg.eigh(gram)
    points = len(factors)
    scores = (projected @ rotation / np.sqrt(strengths)).T
    # The last row of a bordered matrix's Cholesky factor is the whitened border.
    bordered = np.empty((len(kernels), len(gram), points + 1, points + 1))
    shared = (kernels * (factors @ factors.T))[:, None]
    bordered[..., :-1, :-1] = np.eye(points) + strengths[:, None, None] * shared
    bordered[..., -1, :-1] = bordered[..., :-1, -1] = scores
    bordered[..., -1, -1] = 1 + 2 * (scores**2).sum(axis=1)
    lower = np.linalg.cholesky(bordered)
    volume = np.log(np.einsum("glii->gli", lower)[..., :-1])
    return -(volume + lower[..., -1, :-1] ** 2 / 2).sum(axis=(1, 2))


def sweeps(
    rng: np.random.Generator, y: np.ndarray, kappas: np.ndarray, log_prior: np.ndarray, size: int
) -> Iterator[np.ndarray]:
    """Endless conditional probabilities of κ, whose average is its posterior.

    The mean is zero, L = k = `size`, a1 = a2 = 2, and the noise precisions are Ga(1, 0.1).
    """
    points, series = y.shape
    kernels = np.array([conjugate.kernel(points, kappa) for kappa in kappas])
    roots = [conjugate.kernel_root(points, kappa) for kappa in kappas]
    loadings, factors = rng.standard_normal((series, size)), rng.standard_normal((points, size))
    delta, noise_precision = rng.gamma(2, size=size), 1 / y.var(axis=0)
    while True:
        weighted = noise_precision[:, None] * loadings
        gram, projected = loadings.T @ weighted, y @ weighted
        logs = log_prior + log_likelihoods(kernels, factors, gram, projected)
        chances = np.exp(logs - np.logaddexp.reduce(logs))
        root = roots[rng.choice(len(kappas), p=chances)]
        xi = conjugate.dictionary(rng, root, factors, gram, projected)

        lower = np.linalg.cholesky(np.eye(size) + xi.transpose(0, 2, 1) @ gram @ xi)
        half = np.linalg.solve(lower, xi.transpose(0, 2, 1) @ projected[..., None])
        half += rng.standard_normal(half.shape)
        factors = np.linalg.solve(lower.transpose(0, 2, 1), half)[..., 0]

        scores = np.einsum("nlk,nk->nl", xi, factors)
        squares = ((y - scores @ loadings.T) ** 2).sum(axis=0)
        noise_precision = rng.gamma(1 + points / 2, 1 / (0.1 + squares / 2))
        prior = conjugate.shrinkage(rng, loadings, delta, 2.0)
        for j, own in enumerate(noise_precision):
            total = own * scores.T @ scores + np.diag(prior[j])
            loadings[j] = conjugate.gaussian(rng, total, own * scores.T @ y[:, j])
        yield chances
