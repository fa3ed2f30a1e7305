import pytest

import nashflock as nf
from support.network import BARE
from support.network_games import quadratic

SETTINGS = {**BARE, "directions": 4, "learning_rate": 0.01, "iterations": 30, "evaluations": 1, "max_payoffs": 30_000}


# Between them the cases also cover every smoothing, stencil and assignment, and a scale that changes.
@pytest.mark.parametrize(
    ("dynamic", "estimator"),
    [
        ("simultaneous", {"momentum": 0.5, "assignment": "random", "stencil": "single-point", "sigma": 0.5}),
        ("extragradient", {"smoothing": "ball"}),
        ("optimistic", {"smoothing": "rademacher", "stencil": "forward"}),
        ("consensus", {"sigma": 0.1, "sigma_final": 0.03}),
        ("symplectic", {"assignment": "joint"}),
    ],
)
def test_each_dynamic_has_one_digest_in_one_process_and_on_two_workers(dynamic, estimator, tmp_path):
    settings = {**SETTINGS, **estimator, "dynamic": dynamic, "report": False}
    alone = nf.solve(quadratic, out=tmp_path / "alone", **settings)
    clustered = nf.solve(quadratic, out=tmp_path / "clustered", workers=2, **settings)
    assert clustered.iterations == alone.iterations == 30
    assert clustered.digest == alone.digest
