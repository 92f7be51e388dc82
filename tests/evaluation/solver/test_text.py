"""Numbers, templates and output files: known cases, seeded properties, and fuzzing."""

import json
import math
import random
from contextlib import suppress
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcrel import InputError
from hpcrel.evaluation.arguments import Arguments
from hpcrel.evaluation.solver.numbers import read_number
from hpcrel.evaluation.solver.outputs import SolverOutput, read_output
from hpcrel.evaluation.solver.templates import FieldValues, parse_template
from hpcrel.evaluation.sources import RunFailed
from hpcrel.model.python_function import PythonFunction
from support import standard

finite = st.floats(allow_nan=False, allow_infinity=False, min_value=-1e300, max_value=1e300)

LISTING = """\
 Step 1
 displacements (vx,vy,vz) for set TIP and time  0.1000000E+01

       801  1.000000E-01-2.000000E+00  3.0D-02
       802 -4.000000E-01  0.5771964-104  .196937E-02

 forces (fx,fy,fz) for set ROOT and time  0.1000000E+01

         1  7.0  8.0  9.0
 energy = 1.2345D-02 J
"""


def filled(text, **point):
    template = parse_template(text, "deck")
    arguments = Arguments(standard("1", point or "a"), PythonFunction(python=lambda **_: 0))
    return template.fill(FieldValues(template.fields, arguments)(list(point.values()) or [0.0]))


def read(text, **way):
    return SolverOutput(**way).from_text(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [("1.2345D-02", 0.012345), ("0.5771964-104", 5.771964e-105), (".196937E-02", 0.00196937), ("-7.+3", -7000)],
)
def test_fortran_numbers(text, value):
    assert read(f"g = {text}\n", pattern="g") == read(f"1 {text}\n", column=2) == value


@pytest.mark.parametrize(
    "text",
    ["********", "NaN", "-Infinity", "1e999", "", "1,5", "1,234.5", "1.5E", "1.5E+", "1_000", "5-3", "1.2.3", "٣"],
)
def test_what_is_not_a_number_fails_the_run(text):
    with pytest.raises(RunFailed):
        read(f"g = {text}\n7\n", pattern="g")


@pytest.mark.parametrize(
    ("value", "form", "text"),
    [
        (2.1e11, "8", "  2.1e11"),
        (-1.2345678e-5, "8", "-1.23e-5"),
        (3e-12, "8", "  3.e-12"),
        (-1.2345678e-5, "8n", "-1.235-5"),
        (0.123456789, "8", ".1234568"),
        (12.0, "<8", "12.0    "),
        (12.0, "4d", "  12"),
        (1.5, "+10.2e", " +1.50e+00"),
    ],
)
def test_fields(value, form, text):
    assert filled(f"|{{{{ x:{form} }}}}|", x=value) == f"|{text}|"


@pytest.mark.parametrize(
    ("value", "form"), [(2.1e11, "8.1f"), (-1.2345678e-5, "8.3e"), (-1.2345678e-105, "8"), (2.5, "d"), (math.nan, "")]
)
def test_a_value_that_does_not_fit_is_refused(value, form):
    with pytest.raises(RunFailed, match="cannot hold"):
        filled(f"{{{{ x:{form} }}}}", x=value)


@given(finite)
def test_a_free_field_suits_calculix_and_keeps_13_digits(value):
    text = filled("{{ x }}", x=value)
    assert len(text) <= 20
    assert "." in text
    assert abs(Decimal(text) - Decimal(repr(value))) <= Decimal("5.1e-13") * abs(Decimal(value))


@given(finite, st.integers(4, 24), st.sampled_from(["", "n"]))
def test_a_fitted_field_has_its_width_and_is_no_worse_than_printf(value, width, style):
    printed = [text for places in range(1, 17) for kind in "ef" if len(text := f"{value:.{places}{kind}}") <= width]
    best = min((abs(float(text) - value) for text in printed), default=math.inf)
    try:
        text = filled(f"{{{{x:{width}{style}}}}}", x=value)
    except RunFailed:
        assert best > 5e-3 * abs(value)
    else:
        assert len(text) == width
        assert abs(read_number(text) - value) <= min(best, 5e-3 * abs(value))


@given(st.text().filter(lambda text: "{" not in text), finite)
def test_text_around_a_field_is_untouched(text, value):
    assert filled(f"{text}{{{{ x:.16e }}}}{text}", x=value) == f"{text}{value:.16e}{text}"


def test_formulas_and_braces():
    assert filled('{"a": {"b": {{ x/2 - y }}}} {{{{ x }} {{{ y:d }}}', x=3, y=1) == '{"a": {"b": 0.5}} {{ x }} {1}'


@pytest.mark.parametrize("field", ["{{ x }", "{{ x:%e }}", "{{ }}", "{{ x + }}", "{{ x:n }}", "{{ x:08 }}"])
def test_a_bad_field_is_refused_with_its_line(field):
    with pytest.raises(InputError, match="deck, line 2"):
        parse_template(f"one\n{field}\n", "deck")


@pytest.mark.parametrize(
    ("way", "value"),
    [
        ({"pattern": "energy"}, 0.012345),
        ({"pattern": r"energy = (\S+) J"}, 0.012345),
        ({"pattern": "displacements", "column": 3, "take": "max-abs"}, 2),
        ({"pattern": "displacements", "column": 4, "take": "last"}, 0.00196937),
        ({"pattern": "displacements", "column": 2, "take": "max"}, 0.1),
        ({"pattern": "for set", "column": 2, "take": "sum"}, 6.7),
    ],
)
def test_a_listing(way, value):
    assert read(LISTING, **way) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "way", "cause"),
    [
        ("g 1\ng 2\n", {"pattern": "g"}, "2 values"),
        ("g 1.5D-02\n", {"pattern": r"g ([\d.]+)"}, "takes only"),
        ("g -1.5\n", {"pattern": r"g.*?([\d.]+)"}, "takes only"),
        ("g -1.5\n", {"pattern": r"g\D+"}, "reaches into"),
        ("g 123.5\n", {"pattern": r"g.*(\d+\.\d+)"}, "takes only"),
        ("g 1.5E-03\n", {"pattern": r"g.*([-+]\d+)"}, "takes only"),
        ("g 1.5\n", {"pattern": r"g (\d+)"}, "takes only"),
        ("g 1,5\n", {"pattern": r"g ([\d.]+)"}, "takes only"),
        ("stress1 = 250\n", {"pattern": "stress"}, "reaches into"),
        ("node 12 0.5\n", {"pattern": "node 1"}, "reaches into"),
        ("g 1.5 E-03\n", {"pattern": "g"}, "stands apart"),
        ("g 1'234.5\n", {"pattern": "g"}, "not a finite"),
        ("g,,2\n", {"pattern": "g"}, "not a finite"),
        ("node,s\n1,2\ntip,9\n", {"column": "s", "take": "max"}, "is a row"),
        ("1 2.0\n2* 9.0\n", {"column": 2, "take": "max"}, "is a row"),
        ("% n s t\n1 9 4 5\n", {"column": "s"}, "4 cells"),
        ("1 2.0\n2 ********\n3 1.0\n", {"column": 2, "take": "max"}, "not a finite"),
        ("1 2.0 1.0\n2 9.0\n", {"column": 2, "take": "max"}, "2 cells"),
        ("node,s\nA,1\nB,\nC,2\n", {"column": "s", "take": "max"}, "1 cells"),
        ("node,s\nA,1\nB,error\nC,2\n", {"column": "s", "take": "max"}, "not a finite"),
        ("node,s\nA,error\nB,1\n", {"column": "s"}, "among the rows"),
        ("s\n1\nerror\n2\n", {"column": "s", "take": "max"}, "among the rows"),
        ("S\n1 1.\nWarning in row 2\n2 9.\n", {"pattern": "S", "column": 2}, "among the rows"),
        ("node,s\n1 9.0\n2,1.0\n", {"column": "s"}, "1 cell"),
        ("s\n1\n#DIV/0!\n", {"column": "s", "take": "max"}, "not a finite"),
        ("node;s\n1;2,5\n", {"column": "s"}, "not a finite"),
        ('{"g": null}', {"json_path": "g"}, "not a finite"),
        ('{"g": true}', {"json_path": "g"}, "not a finite"),
        ('{"g": [1, NaN]}', {"json_path": "g", "take": "min"}, "not a finite"),
        ('{"g": 1', {"json_path": "g"}, "not JSON"),
    ],
)
def test_doubtful_output_fails_the_run(text, way, cause):
    with pytest.raises(RunFailed, match=cause):
        read(text, **way)


@pytest.mark.parametrize(
    ("text", "way"),
    [
        *((text, {"pattern": "g"}) for text in ("{'g': 2.5}", "| g | 2.5 |", "g,2.5", "g;2.5;", "g ... 2.5", "g2.5")),
        ("<g>2.5</g>", {"pattern": "<g>"}),
        ("g 1.02.50007.0", {"pattern": r"g .{3}(.{6})"}),
        ("g,2.5,7", {"pattern": r"g,([\d.]+)"}),
        ("node\tmax s\tu\n1\t2.5\t3\n", {"column": "max s"}),
        ("node  max u  s\n1 3 2.5\n", {"column": "s"}),
        ('node "max u" s\n1 3 2.5\n', {"column": "s"}),
        ("% x u (mm) s (N/m^2)\n1 3 2.5\n", {"column": "s"}),
        ('node, "s [MPa]"\n1, 2.5\n', {"column": "s"}),
        ("name s\nnano 1\nweb 2.5\n", {"column": "s", "take": "max"}),
        ("1 2.0\n2 2.5\nTotal 4.5\n", {"column": 2, "take": "max"}),
    ],
)
def test_other_layouts(text, way):
    assert read(text, **way) == 2.5


@given(finite, st.sampled_from([".6e", ".3E", ".4f", ".8g"]), st.integers(0, 12), st.integers(0, 12))
def test_a_pattern_gives_the_whole_number_or_fails(value, style, skipped, taken):
    text = f"g = {value:{style}} MPa\n"
    for pattern in (f"g = .{{{skipped}}}", rf"g = .{{{skipped}}}(\S{{1,{taken + 1}}})", r"g.*([-+.\d]+)"):
        with suppress(RunFailed):
            assert read(text, pattern=pattern) == float(text.split()[2])


@given(
    st.lists(finite, min_size=1, max_size=8),
    st.sampled_from([" ", "\t", ",", ", ", ";", " | "]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from("eEdD"),
)
def test_a_table_is_read_however_it_is_written(tmp_path, values, gap, end, encoding, letter):
    rows = [f"{row}{gap}{value:.16e}".replace("e", letter) for row, value in enumerate(values)]
    (tmp_path / "out").write_bytes(end.join(["Träger", f"node{gap}s", *rows, ""]).encode(encoding))
    text = read_output(tmp_path / "out")
    assert read(text, column="s", take="min") == read(text, column=2, take="min") == min(values)
    assert read(text, pattern="^node", column="s", take="last") == values[-1]


@pytest.mark.parametrize("place", ["a\tb", "a&nbsp;b", '"a,b"', "a|b"])
def test_text_in_a_row_does_not_change_how_it_is_split(place):
    assert read(f"# run 7\nnode,place,s\n,,MPa\n1,{place},9\n2,web,1\nDone\n", column="s", take="sum") == 10


@given(st.lists(finite, min_size=1, max_size=5))
def test_json(values):
    text = json.dumps({"nodes": [{"s": value} for value in values], "all": values})
    assert read(text, json_path="nodes.*.s", take="max") == read(text, json_path="all", take="max") == max(values)
    assert read(text, json_path="nodes.-1.s") == values[-1]


def mutants(text, count, seed):
    chance = random.Random(seed)
    pieces = [*'{}:.,;|"*-+eEDn#0189 \t\n\0é[]', "{{", "}}", "NaN", "1e999", "9" * 400]
    for _ in range(count):
        mutant = text
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(mutant) + 1)
            mutant = mutant[:at] + chance.choice(["", *pieces]) + mutant[at + chance.choice([0, 0, 1, 2, 9]) :]
        yield mutant


def test_fuzzed_output_gives_a_finite_number_or_a_failed_run(count=1500, seed=1):
    ways = [
        (LISTING, {"pattern": "energy"}),
        (LISTING, {"pattern": r"time(.{15})"}),
        (LISTING, {"pattern": "displacements", "column": 3}),
        ('node,"s"\n1,2.5\n2,-3e2\n', {"column": "s"}),
        ("1 2.5\n2 -3e2\n", {"column": 2}),
        ('{"a": [{"s": 1.5}, {"s": 2}]}', {"json_path": "a.*.s"}),
    ]
    for text, way in ways:
        output, values = SolverOutput(**way, take="sum"), []
        for mutant in mutants(text, count, seed):
            with suppress(RunFailed):
                values.append(output.from_text(mutant))
        assert 0 < len(values) < count
        assert all(map(math.isfinite, values))


def test_a_fuzzed_template_is_filled_or_refused(count=1500, seed=1):
    outcomes = set()
    for mutant in mutants("GRID {{ x:8 }}{{ x/3:8n }}\n{{ -x:12.4e }} {{ x }} {{ 2:d }}\n", count, seed):
        try:
            template = parse_template(mutant, "deck")
            outcomes.add(type(template.fill({field.formula: -1390.0 for field in template.fields})))
        except (InputError, RunFailed) as error:
            outcomes.add(type(error))
    assert outcomes == {str, InputError, RunFailed}
