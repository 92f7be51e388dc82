"""How often the 95% band of a fitted error model holds the real test, over random true models."""

import numpy as np

import hpcrel as hr

CASES = 60


def true_model(generator, kind):
    """The cheap model of a tie, plus an error that is a power law or a sum of waves."""
    if kind:
        area, load = generator.uniform([-2, 0.5], [-0.5, 2])
        return f"300 - load / area - {generator.uniform(5, 30)} * (area / 70)^({area}) * (load / 17000)^{load}"
    waves = generator.normal(size=(6, 4)) * [4, 1 / 40, 1 / 8000, 10]
    return "300 - load / area" + "".join(f" + ({a}) * cos(({b}) * area + ({c}) * load + ({d}))" for a, b, c, d in waves)


def test_the_band_holds_the_test():
    generator = np.random.default_rng(1)
    held = []
    for case in range(CASES):
        tie = hr.Problem(
            design={"area": hr.DesignVariable(lower=40, upper=120)},
            variables={"load": hr.Gumbel(mean=12000, std=1500)},
            limit_states={"cheap": "300 - load / area", "true": true_model(generator, case % 2)},
            objective="area",
        )
        try:
            result = hr.redesign(
                tie,
                "form",
                error_model={"high_fidelity": "true", "points": (5, 8, 14)[case % 3]},
                test_point={"load": 17000},
                margins={"initial": 45},
                test_result="high-fidelity",
                realisations=16,
                seed=case,
            )
        except hr.AnalysisError as error:
            result = error.result
        held.append(abs(result.decision.test_result - 45) < 1.96 * result.error_model.test_std)
    print(f"the band held {sum(held)} of {CASES} tests")
    assert np.mean(held) >= 0.9
