"""Completion and robust PCA of 200 x 150 matrices of rank 5, beside the paper's loop on its own. The singular values
are about equal, or span a factor of 1000. Errors are relative to the true matrix, in the Frobenius norm."""

from __future__ import annotations

from itertools import islice, product

import numpy as np

from qpass_cli.arrays import Array, Mask
from qpass_cli.bench.result import Result, Settings
from qpass_cli.linalg.driver import factorise
from qpass_cli.linalg.factors import Factors
from qpass_cli.linalg.method import choose_method
from qpass_cli.linalg.quaternion import join_numbers, matmul
from qpass_cli.linalg.recovery.approximator import product_of
from qpass_cli.linalg.recovery.completion import complete, completion_rounds
from qpass_cli.linalg.recovery.robust_pca import robust_pca
from qpass_cli.linalg.sources.arrays import ArraySource

_RANK = 5
_COMPONENTS = {"real": 1, "complex": 2, "quaternion": 4}


def _papers_loop(truth: Array, missing: Mask, rounds: int, generator: np.random.Generator) -> Array:
    def approximate(guess: Array) -> Array:
        return product_of(factorise(ArraySource(join_numbers(guess)), _RANK, choose_method(passes=2), generator))

    steps = completion_rounds(truth * ~missing[..., None], ~missing, approximate)
    return next(islice(steps, rounds - 1, None))[0]


def run(settings: Settings) -> Result:
    result, generator = Result(), np.random.default_rng(settings.seed)
    rows, columns, rounds = (80, 60, 100) if settings.quick else (200, 150, 1000)
    for algebra, span in settings.each(list(product(list(_COMPONENTS)[: 1 if settings.quick else 3], (1, 1000)))):
        left, right = (
            generator.standard_normal((*shape, _COMPONENTS[algebra])) for shape in ((rows, _RANK), (_RANK, columns))
        )
        truth = matmul(left * np.geomspace(1, 1 / span, _RANK)[:, None], right)
        missing, is_hit = generator.random((rows, columns)) < 0.6, generator.random((rows, columns, 1)) < 0.05
        completed = complete(join_numbers(truth), missing, rank=_RANK, rng=generator)
        cleaned, _ = robust_pca(join_numbers(truth + is_hit * generator.uniform(-10, 10, truth.shape) * truth.std()))
        result.details.append(
            {
                "algebra": algebra,
                "span": span,
                "60 % missing": _error(completed, truth),
                "rounds": completed.iterations,
                f"the paper's loop, {rounds} rounds": _error(_papers_loop(truth, missing, rounds, generator), truth),
                "5 % gross errors": _error(cleaned, truth),
                "rank found": cleaned.rank,
            }
        )
    result.tables["Relative error"] = result.details
    return result


def _error(found: Factors | Array, truth: Array) -> float:
    matrix = product_of(found) if isinstance(found, Factors) else found
    return float(np.linalg.norm(matrix - truth) / np.linalg.norm(truth))
