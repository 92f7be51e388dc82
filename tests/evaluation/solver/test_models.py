"""The bundled finite element models, against beam theory and statics."""

import json
import shutil
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest

import hpcrel as hr
from hpcrel.api.job_file import load_job
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.model.python_function import load_function
from support import HPCREL, JOBS, bundled, digits, run_json, run_words

needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX (ccx) is not installed")


def stand_in(name):
    return load_function(f"{JOBS}/stand-ins/{name}.py:analyse").call


def beam_theory(x1, x2, x3, x4):
    """The bending stress at the clamp, and the deflection of the tip."""
    b, h = x1 - 2 * x3, x2 - 2 * x4
    vertical, lateral = (x1 * x2**3 - b * h**3) / 12, (x2 * x1**3 - h * b**3) / 12
    return 1e5 * x2 / 2 / vertical + 5e4 * x1 / 2 / lateral, 1e6 / 3 / 2.9e7 * np.hypot(1000 / vertical, 500 / lateral)


@needs_calculix
def test_the_box_beam_follows_beam_theory_and_lies_above_table_10():
    table = np.loadtxt(JOBS / "box-beam/table-10.csv", delimiter=",", skiprows=1).T
    evaluator, limits = Evaluator(load_job(JOBS / "box-beam.toml").problem), np.array([[24000], [1.6]])
    found = limits - evaluator.values(["stress", "deflection"], np.vstack([table[:4], table[:4]]))
    stress, deflection = beam_theory(*table[:4])
    assert found[1] == pytest.approx(deflection, rel=0.01)
    # The clamp hinders lateral contraction, which lowers the von Mises stress by up to 1 - √(1 - ν + ν²) = 11%.
    assert (found[0] < stress).all()
    assert (found[0] > 0.89 * stress).all()
    ratios = found / (limits - table[4:])
    assert 1 < ratios.min() < ratios.max() < 1.35


@needs_calculix
def test_a_killed_calculix_study_resumes_without_repeating_a_finished_run(tmp_path):
    job, out = JOBS / "box-beam.toml", tmp_path / "out"
    settings = {"analysis.task": "reliability", "analysis.method": "monte-carlo", "analysis.samples": 40}
    settings |= {"design.width.start": 3.3, "design.web.start": 0.5, "design.flange.start": 0.5}
    expected = bundled("box-beam", settings)

    def logged():
        texts = [file.read_text() for file in out.glob("run.work/runs/*/*.jsonl")]
        return [str(json.loads(line)["inputs"]) for text in texts for line in text.split("\n")[:-1]]

    killed = psutil.Popen([*HPCREL, *run_words(job, out, 2, settings)], stdout=subprocess.DEVNULL)
    while killed.poll() is None and len(logged()) < 10:
        time.sleep(0.005)
    # The ranks first, or they would see their solvers die.
    ranks = [member for member in killed.children(recursive=True) if "hpcrel" in _words(member)]
    for member in [*ranks, killed]:
        member.send_signal(signal.SIGKILL)
    killed.wait()
    assert 10 <= len(logged()) < 40
    resumed = run_json(job, out, 3, settings)
    assert resumed["run"]["resumed"]
    assert len(logged()) == len(set(logged())) == resumed["model_runs"] == 40
    assert 0 < expected["stress"].pf < 1
    assert digits(resumed) == digits(expected)


def _words(process):
    try:
        return process.cmdline()
    except psutil.NoSuchProcess:
        return []


def test_a_design_on_six_printed_digits_does_not_chase_their_rounding():
    script = """BEGIN { printf "stress = %.5e\\n", 6 * load * 100 / (w * h * h) + 6 * 500 * 100 / (h * w * w) }"""
    words = ["awk", "-v", "w={{ w }}", "-v", "h={{ h }}", "-v", "load={{ load }}", script]
    shared = {
        "design": {name: {"start": 4, "lower": 2, "upper": 6} for name in ("width", "height")},
        "variables": {
            "w": hr.Normal(mean="width", std=0.1),
            "h": hr.Normal(mean="height", std=0.1),
            "load": hr.Normal(mean=1000, std=100),
        },
        "limit_states": {"g": "24000 - stress"},
        "objective": "width * height",
    }
    exact = hr.Problem(**shared, definitions={"stress": "600*load/(w*h^2) + 3e5/(h*w^2)"})
    printed = hr.Problem(**shared, solvers={"beam": hr.Solver(command=words, outputs={"stress": "stress"})})
    found = hr.optimize(printed, target_beta=3)
    assert found.objective == pytest.approx(hr.optimize(exact, target_beta=3).objective, rel=2e-4)
    assert found["g"].beta == pytest.approx(3, abs=2e-3)
    assert found.model_runs < 600


def test_the_frame_bends_and_twists_as_theory_says():
    stand_in("magnifier")
    from frame import Frame, Section

    # A bent cantilever, turned in its plane, with a load across it at the tip.
    section, modulus = Section(2, 3, 0.1), 1e4
    frame = Frame([(0, 0), (30, 40), (6, 58)], [(0, 1, section), (1, 2, section)], modulus, 1)
    forces = np.zeros((18, 1))
    forces[14] = 1
    moved = frame.displacements(list(range(6, 18)), forces)
    inertia, torsion = (2 * 3**3 - 1.8 * 2.8**3) / 12, 4 * (1.9 * 2.9) ** 2 * 0.1 / (2 * (1.9 + 2.9))
    assert moved[14, 0] == pytest.approx(((50**3 + 30**3) / 3 / inertia + 30**2 * 50 * 2.6 / torsion) / modulus)
    assert np.abs(frame.stress_parts(moved)[0, 0, :, 0]) == pytest.approx([0, 50 * 1.5 / inertia, 0], abs=1e-8)


def test_with_thin_hinges_the_magnifier_is_a_rigid_lever():
    found = stand_in("magnifier")(d1=90, d2=20, d3=20, d4=45, d5=0.02, d6=0.02, d7=3, d8=20)
    turn, hinge = 0.08 / 6, 0.17 * 20
    assert found["tip"] == pytest.approx(90 * turn, rel=1e-3)
    assert found["pivot_stress"] == pytest.approx(200e3 * 0.01 * turn / hinge, rel=0.02)
    # Its lowest mode is a sway on both hinges, each clamped at its ends.
    spring, mass = 2 * 200e3 * 10 * 0.02**3 / hinge**3, 3.5e-4 + 7.85e-9 * 10 * 20 * (42 + 0.8 * 24 + 0.6 * 24)
    assert found["first_frequency"] == pytest.approx(np.sqrt(spring / mass) / 2 / np.pi, rel=0.01)


def test_the_control_arm_meets_its_targets_by_sampling_too():
    result = bundled("control-arm")
    problem = load_job(JOBS / "control-arm.toml").problem
    loads = np.array([problem.variables[name].data for name in ("fx", "fy", "fz")])
    # The nose is statically determinate, so its stress has a closed form in its wall.
    wall = result.design["d6"] + 0.009 * np.random.default_rng(1).standard_normal((20_000, 1))
    b, h = 1.25 - 2 * wall, 1.5 - 2 * wall
    moduli = (1.5 * 1.25**3 - h * b**3) / 6 / 1.25, (1.25 * 1.5**3 - b * h**3) / 6 / 1.5
    stress = 3 * loads[0] / moduli[0] + loads[1] / (1.25 * 1.5 - b * h) + 3 * loads[2] / moduli[1]
    # Fifty observations need a mean reliability of 0.9898 for a Bayesian reliability of 0.9.
    assert (stress <= 30000).mean() == pytest.approx(0.9898, abs=0.001)
    assert min(estimate.reliability for estimate in result.limit_states.values()) == pytest.approx(0.9, abs=1e-3)
    assert result.model_runs < 750
