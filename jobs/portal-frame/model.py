"""A steel portal frame with plastic hinges, in OpenSeesPy. Units are kN and m.

The loads rise together in steps. Once the hinges form a mechanism there is no equilibrium, and the run raises an error.
"""

import os

HEIGHT = 4.0
SPAN = 8.0
AREA = 1e-2
INERTIA = 2.3e-4
# So stiff that a hinge adds little to the sway until it yields.
HINGE_STIFFNESS = 1e6
STEPS = 20


def analyse(column_moment, beam_moment, modulus, wind, roof_load):
    """The sway of the eaves."""
    import openseespy.opensees as ops

    ops.wipe()
    ops.logFile(os.devnull, "-noEcho")
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.geomTransf("Linear", 1)
    ops.uniaxialMaterial("ElasticPP", 1, HINGE_STIFFNESS, column_moment / HINGE_STIFFNESS)
    ops.uniaxialMaterial("ElasticPP", 2, HINGE_STIFFNESS, beam_moment / HINGE_STIFFNESS)

    # Each hinge joins two nodes at one place: the feet, the tops of the columns, and the middle of the beam.
    hinges = [(0, 0, 1), (0, HEIGHT, 1), (SPAN / 2, HEIGHT, 2), (SPAN, HEIGHT, 1), (SPAN, 0, 1)]
    for number, (x, y, material) in enumerate(hinges, start=1):
        ops.node(number, x, y)
        ops.node(10 + number, x, y)
        ops.equalDOF(number, 10 + number, 1, 2)
        ops.element("zeroLength", 10 + number, number, 10 + number, "-mat", material, "-dir", 3)
    ops.fix(1, 1, 1, 1)
    ops.fix(5, 1, 1, 1)
    for number, ends in enumerate([(11, 2), (12, 3), (13, 4), (14, 15)], start=1):
        ops.element("elasticBeamColumn", number, *ends, AREA, modulus, INERTIA, 1)

    ops.timeSeries("Linear", 1)
    ops.pattern("Plain", 1, 1)
    ops.load(2, wind, 0, 0)
    ops.load(3, 0, -roof_load, 0)
    ops.constraints("Transformation")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormUnbalance", 1e-6, 30)
    ops.algorithm("Newton")
    ops.integrator("LoadControl", 1 / STEPS)
    ops.analysis("Static")
    if ops.analyze(STEPS) != 0 and not _creep_to_full_load(ops):
        raise RuntimeError("no equilibrium: the frame has collapsed")
    return {"sway": ops.nodeDisp(2, 1)}


def _creep_to_full_load(ops):
    """A long step can fail where a short one does not, and that must not be taken for a collapse."""
    step = 1 / STEPS
    while (left := 1 - ops.getTime()) > 1e-9 and step > 1e-4:
        ops.integrator("LoadControl", min(step, left))
        if ops.analyze(1) != 0:
            step /= 2
    return left <= 1e-9
