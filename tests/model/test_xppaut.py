"""The reader of `.ode` files.

The forms follow XPPAUT's manual, and the expected slopes are worked out from the formulas.
"""

import math
import re
import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import by_scipy, fear_chain, slopes

import jaxchain as jc
from jaxchain._model.xppaut.reader import model_from_ode

CHAIN = """\
# Drei Arten, mit Furcht (Räuber und Beute)
" shown in a window of XPPAUT's
par w1=0.2, w2=.5 w3 = 0.2
PARAM w4=0.4,w5=1e-1,w6=0.4
p w7=0.5, w8=0.15, w9=0.2, w10=0.1, w11=0.15
num one=1
!other=W10-w11
fear(k,u)=one/(1+k*u)
share = x/(w3+X)
x'=x*(1-x)*fear(w1,y) \\
   -w2*share*y
dY/dt = y*(w4*share*Fear(w5,z)-w6*z/(w7+y)-w8)   # the middle one
z' = z*(w9*y/(w7+y)+other)
aux total=x+y+z
aux late=heav(t-5)*w1
init x=0.8, y=0.7
z(0)=0.6
@ total=10, dt=0.01, meth=cvode
@ xp=x,yp=y
done
what follows is not read'=
"""


@pytest.fixture
def load(tmp_path):
    """Return a function that saves a text as an `.ode` file and loads it."""

    def load(text, encoding="utf-8", **options):
        (tmp_path / "mine.ode").write_bytes(text.encode(encoding))
        return jc.load_model(tmp_path / "mine.ode", **options)

    return load


def test_a_food_chain_runs_as_its_equations_do_in_scipy(load):
    model = load(CHAIN, positive=True)
    assert model.name == "mine"
    assert model.states == {"x": 0.8, "Y": 0.7, "z": 0.6}
    assert model.positive == ("x", "Y", "z")
    assert model.params == jc.load_model("fear_chain").params
    result = jc.simulate(model, 10, 3, vary={"w10": [0.1, 0.3]})
    expected = by_scipy(lambda t, u: fear_chain(t, u, w10=0.3), [0.8, 0.7, 0.6], 10).y[:, -1]
    np.testing.assert_allclose(result.final[1], expected, rtol=1e-8)
    np.testing.assert_allclose(result.aux_final[1], [expected.sum(), 0.2], rtol=1e-8)
    assert result.aux_trajectory.sel(aux="late", w10=0.1).values.tolist() == [0, 0.2, 0.2]


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_any_encoding_and_line_end_gives_the_same_model(load, encoding, newline):
    model = load(CHAIN.replace("\n", " \t" + newline), encoding)
    np.testing.assert_allclose(slopes(model), fear_chain(0, [0.8, 0.7, 0.6]), rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x'=if(x<1)then(2)else(3)+IF((x>1)|(t==0))THEN(10)ELSE(20)", [12]),
        ("x'=if(x>0)then(1)else(if(x<0)then(2)else(3))", [3]),
        ("x'=heav(0)+10*heav(-1)+100*sign(-2)+flr(2.5)+not(0)", [-96]),
        ("x'=2^3^2+2**-1-2^2", [60.5]),  # XPPAUT's powers group from the left
        ("x'=mod(-7,3)+ln(1)+log(exp(2))+log10(100)+max(1,PI)", [6 + math.pi]),
        ("x'=mod(7,-3)", [1]),  # Python's remainder would be -2
        ("x[1..3]'=[j]*[j+1]", [2, 6, 12]),
        ("u0'=0\nu[1..2]'=u[j-1]-u[j]\ninit u0=5\nu[1..2](0)=[j]", [0, 4, -1]),
        ("%[1..2]\nx[j]'=a[j]\ny[j]'=-a[j]\n%\npar a1=3,a2=4", [3, -3, 4, -4]),
        ("x[0..2]'=sum(0,2)of(shift(x0,i'))\ninit x[0..2]=2", [6, 6, 6]),
        ("x'=b\nb=2*a\na=f(3)\nf(x)=x+g(x,1)\ng(x,y)=x*y", [12]),
        ("x'=t\n@ t0=4", [4]),
        ("food(t)=2*t+1\nx'=food(t)+food(3)", [8]),
        ("a[1..2]=5*[j]\nx'=a[2]", [10]),
        ("par lambda=2,gamma=3,E=4,I=5,time=6,β=7\nx'=lambda×gamma·E−I.*time./β²", [24 - 30 / 49]),
        ("par a\nx'=a+1\nbdry x-1\nset high {a=2}\nonly x\nd", [1]),
        ("p'=-n\nn'=p\ni p=1,n=2", [-2, 1]),
    ],
)
def test_each_construct_gives_its_known_slopes(load, text, expected):
    np.testing.assert_allclose(slopes(load(text)), expected, rtol=1e-12)


def test_where_xppaut_itself_would_misread_there_is_a_warning(load):
    with pytest.warns(jc.JaxchainWarning, match="line 1: b=8/3 is read as 2.66667"):
        assert load("par b=8/3\nx'=b").params == {"b": 8 / 3}
    with pytest.warns(jc.JaxchainWarning, match="line 1: .*brackets"):
        # At x = 5 this is 7 < 3, where XPPAUT would give 5 + (2 < 3) = 6.
        assert slopes(load("x'=x+2<3\ninit x=5")).tolist() == [0]
    with pytest.warns(jc.JaxchainWarning, match="line 1: .*brackets"):
        assert slopes(load("x'=x+2<3")).tolist() == [1]
    with warnings.catch_warnings(action="error", category=jc.JaxchainWarning):
        assert slopes(load("x'=(x+2)<3")).tolist() == [1]


def test_folded_states_are_angles_and_a_period_can_be_declared(load):
    model = load("par w=2\ntheta'=sin(w*t)\nv'=0\n@ fold=Theta", positive=["v"], period="2*pi/w")
    assert model.angles == ("theta",)
    assert model.positive == ("v",)
    assert model.period(model.params) == math.pi


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("y'=normal(0,1)", r"random numbers \(normal\)"),
        ("y'=ran(1)", r"random numbers \(ran\)"),
        ("y'=-delay(y,x)", "delay"),
        ("global 1 x-1 {x=0}\n@ meth=discrete", "a map does not take global"),
        ("global 0 x-1 {x=0}", "write 1 or -1"),
        ("global 2 x-1 {x=0}", "with 1, -1 or 0"),
        ("global 1 x-1 {x}", "write name=value"),
        ("global 1 x-1 {z=0}", "'z'"),
        ("global 1 x-z {x=0}", "'z'"),
        ("global 1 x-1 {arret=x}", "must be set to a number"),
        ("markov z 2", "Markov"),
        ("y(t)=1+int{exp(-t)#y}", "Volterra"),
        ("0=x-1", "algebraic"),
        ("table w w.tab", "`table`"),
        ("#include other.ode", "#include"),
        ("y'=besselj(0,y)", "besselj"),
        ("@ dt=-0.1", "backward"),
        ("y'=2y", r"write 2\*y"),
        ("par b=0,5", "point: b=0.5"),
        ("par A=2", r"A is defined twice, here and in line 1 \(letter case"),
        ("X'=1", "defined twice"),
        ("b=c\nc=b", "circular"),
        ("f(u)=f(u)", "circular"),
        ("init y=1", "no equation: add y'"),
        ("y'=aa", "Did you mean 'a'"),
        ("y'=b\naux b=1", "aux quantity"),
        ("y'=if(y)then(1)", r"else\(\.\.\.\) is missing"),
        ("y[3..1]'=1", "empty"),
        ("y[0..2]'=y[j-1]", r"\[j-1\] is -1"),
        ("%[1..2]\ny[j]'=1", "does not end"),
        ("y'=__import__('os').getcwd()", "unexpected"),
        ("T'=1", "is time"),
        ("y' 2*y", "cannot read .y' 2"),
        ("table w @ 3 3 0 1 0 1 x", "two arguments"),
        ("table w % 3 0 1 x*t", "x is none of these"),
        ("special k=conv(even,9,2,w,x)", "`special`"),
        ("y'=r\nr=ran(1)\naux u=r", "random numbers"),
    ],
)
def test_what_cannot_run_is_refused_by_name_and_line(load, line, message):
    with pytest.raises(jc.InputError, match=f"mine.ode, line [34]: .*{message}"):
        load(f"par a=1\nx'=-a*x\n{line}\ndone")


@pytest.mark.parametrize(
    "lines",
    [
        "aux bad=ran(1)",
        "aux bad=delay(x,1)",
        "aux bad=int{exp(-t)#x}",
        "aux bad=typo+",
        "f(u)=besselj(0,u)\nr=f(x)\naux bad=2*r",
        "wiener w\naux bad=x+w",
        "table w missing.tab\naux bad=w(t)",
    ],
)
def test_an_aux_line_that_cannot_be_computed_costs_only_itself(load, lines):
    with pytest.warns(jc.JaxchainWarning, match=r"aux quantity bad is left out: .*line \d"):
        model = load(f"x'=1\n{lines}\naux good=2*x")
    result = jc.simulate(model, 1)
    assert result.aux.values.tolist() == ["good"]
    assert result.aux_final.item() == pytest.approx(2)


def test_what_is_repeated_or_stray_is_read_as_xppaut_does_with_a_warning(load):
    text = """
        x'=1
        init x=1
        x(0)=2
        aux a=x
        aux a=x
        aux A=2*x
        + 3*x
        description
        y'=1
    """
    with pytest.warns(jc.JaxchainWarning) as caught:
        model = load(text)
    assert model.states == {"x": 2}
    result = jc.simulate(model, 1)
    assert result.aux.values.tolist() == ["a", "A_2"]
    np.testing.assert_allclose(result.aux_final, [3, 6])
    messages = " ".join(str(warning.message) for warning in caught)
    assert "the last counts" in messages
    assert "is called A_2" in messages
    assert "'+ 3*x' is no statement" in messages
    assert "'description' ends the file" in messages


def test_the_old_format_is_refused_by_name(load):
    with pytest.raises(jc.InputError, match="old file format"):
        load("2\nvariables x=1,y=0\nparameters a=1\nodes y\nodes -a*x\ndone")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("3\n0\n1\n5\n6", "announces 3 values, and has 2"),
        ("2\n0\n1\n0,5\n6", "line 4"),
        ("2\n1\n0\n5\n6", "upward"),
    ],
)
def test_a_faulty_table_file_is_named(load, tmp_path, table, message):
    (tmp_path / "w.tab").write_text(table)
    with pytest.raises(jc.InputError, match=message):
        load("table w w.tab\nx'=w(t)")


def test_the_command_line_runs_a_file_for_its_own_total_time(command, tmp_path):
    (tmp_path / "mine.ode").write_text(CHAIN, "utf-8")
    command("simulate --positive mine.ode -o a.csv -o a.nc")
    header, row = (tmp_path / "a.csv").read_text().splitlines()
    assert header == "status,time,x,Y,z,total,late"
    assert row.startswith("ok,10.0,")
    assert jc.load("a.nc").attrs["positive"] == '["x", "Y", "z"]'
    assert "Did you mean 'Y'" in command("simulate mine.ode --positive x,y", code=2)


@settings(max_examples=400)
@given(
    position=st.integers(0, len(CHAIN)),
    removed=st.integers(0, 6),
    inserted=st.text("xtj01.,e^*-()[]{}='\n #@%!²\\", max_size=4),
)
@example(position=0, removed=0, inserted="")
def test_a_damaged_file_gives_a_model_or_an_error_that_names_the_file(position, removed, inserted):
    damaged = CHAIN[:position] + inserted + CHAIN[position + removed :]
    try:
        with warnings.catch_warnings(action="ignore", category=jc.JaxchainWarning):
            model = model_from_ode(damaged, "name", "mine.ode")
    except jc.InputError as error:
        assert damaged != CHAIN
        assert str(error).startswith("mine.ode")
    else:
        assert slopes(model).shape == (len(model.states),)


FORMULAS = st.recursive(
    st.sampled_from(["x", "a", "2.5", "t"]),
    lambda inner: (
        st.builds("{}{}{}".format, inner, st.sampled_from(["+", " - ", "*"]), inner)
        | st.builds("{}({})".format, st.sampled_from(["sin", "abs", "f", ""]), inner)
        | st.builds("({})**2/3".format, inner)
    ),
    max_leaves=6,
)


@settings(max_examples=60)
@given(FORMULAS, st.randoms(use_true_random=False))
def test_a_formula_in_any_letter_case_means_what_it_does_in_python(formula, random):
    text = f"par a=-0.5\nf(a)=a*x-1\ndx/dt={formula}\nx(0)=3\ndone"
    mixed_case = "".join(random.choice([letter, letter.upper()]) for letter in text)
    in_python = {"x": 3, "a": -0.5, "t": 0, "sin": math.sin, "f": lambda a: a * 3 - 1}
    model = model_from_ode(mixed_case, "name", "file")
    assert slopes(model) == pytest.approx([eval(formula, in_python)], abs=1e-12)


def test_a_bad_period_of_a_folded_state_names_its_line_once(load):
    with pytest.raises(jc.InputError) as refusal:
        load("theta'=1\n@ fold=theta\n@ tor_per=long")
    assert re.findall(r"line \d+", str(refusal.value)) == ["line 3"]
