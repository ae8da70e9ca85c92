"""The MATLAB interpreter. The expected values are Octave 7.3's for the same text."""

import os
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxre
from jaxre.dynare.reader import flow
from jaxre.dynare.reader.session import Session
from jaxre.dynare.reader.state import Unknown
from jaxre.matlab import limits
from jaxre.matlab.functions import FUNCTIONS

#: The body of `function r = f()`, and its result.
PROGRAMS = [
    ("r = [1 -2, 3 - 1, - 4];", [1, -2, 2, -4]),
    ("a = [1 2; 3 4]; r = [a(end, :), a(:, 1)', a(end), a(2)];", [3, 4, 1, 3, 4, 3]),
    ("a = [5 6 7]; r = [a([1 1]), a(a > 5), a(logical([1 0 1]))];", [5, 5, 6, 7, 5, 7]),
    ("a = []; a(3) = 2; a(end + 1) = 5; a(1) = []; r = a;", [0, 2, 5]),
    ("a = []; a(:, 2) = [1; 2]; a(3, :) = 7; a(:, 1) = []; r = a;", [1, 2, 7]),
    ("a = magic3(); r = a \\ [1; 2; 3];\nfunction m = magic3(), m = [8 1 6; 3 5 7; 4 9 2];",
     [0.05, 0.3, 0.05]),
    ("r = [2 1; 0 1]^-2;", [0.25, 0, -0.75, 1]),
    ("r = [-2^2, 2^-1, ~0 + 1, 1:3 == 2, -[1 2]];", [-4, 0.5, 2, 0, 1, 0, -1, -2]),
    ("r = [0 && undefined(1), 1 || undefined];", [0, 1]),
    ((
"c = {1, 'ab'; [2 3], {4}}; "
"r = [size(c), c{2, 1}(2), c{4}{1}, numel(c{1, 2})];"), [2, 2, 3, 4, 2]),
    ("c = {}; c{3} = 5; c{1} = [1 2]; r = [c{:}];", [1, 2, 5]),
    ("s.a.b = 2; s.('c') = [1 2]; s.c(3) = 9; r = [s.a.b, s.c, isfield(s, 'd')];", [2, 1, 2, 9, 0]),
    ("s = struct('a', 1, 'b', 2); n = fieldnames(s); r = s.(n{2});", [2]),
    ("k = 2; g = @(x, y) k*x + y; k = 5; h = @(x) g(x, 1); r = h(3);", [7]),
    ("r = cellfun(@(x) 2*x, {1, 2}) + arrayfun(@sqrt, [4 9]) + feval('abs', -1);", [5, 8]),
    ((
"[a, ~, c] = three(); r = [a c];\nfunction [a, b, c] = three()\na = 1; b = 2; "
"c = nargout;"), [1, 3]),
    ("r = g(1, 2, 3);\nfunction y = g(a, varargin)\ny = nargin + varargin{end};", [6]),
    ("r = fact(5);\nfunction y = fact(n)\nif n < 2, y = 1; return; end\ny = n*fact(n - 1);", [120]),
    ("global g; g = 1; bump(); bump; r = g;\nfunction bump()\nglobal g\ng = 3*g;", [9]),
    ((
"n(); n(); r = n();\nfunction y = n()\npersistent k\nif isempty(k), k = 0; end\n"
"k = k + 1; y = k;"), [3]),
    ("r = 0; for x = [1 2; 3 4], r = 10*r + x(2); end", [34]),
    ("r = 0; while true, r = r + 1; if r < 3 continue; end\nbreak; end", [3]),
    ("switch 'b', case 'a', r = 1; case {'b', 'c'}, r = 2; otherwise, r = 3; end", [2]),
    ("try, error('a:b', 'no %d', 1); r = 1; catch failure, r = 2; end", [2]),
    ((
"names = {'a', 'b'}; for k = 1:2, eval([names{k} ' = ' int2str(k) ';']); "
"end, r = eval('a + b');"), [3]),
    ("r = find(ismember({'a', 'bet', 'b'}, 'bet'));", [2]),
    ("eval(sprintf('x_%02d = %g;', 7, 1.5e-3)); r = x_07;", [1.5e-3]),
    ((
"r = [strcmp(sprintf('%d,', [1 2]), '1,2,'), strcmp(num2str(pi), '3.1416'), "
"length(strcat('a ', 'b'))];"), [1, 1, 2]),
    ((
"r = [strmatch('b', {'ab', 'b', 'bc'})', find(strcmp({'a', 'b'}, 'b')), find([0 3 "
"4], 1)];"), [2, 3, 2, 2]),
    ((
"[m, i] = max([1 5 2]); [s, o] = sort([3 1 2], 'descend'); "
"r = [m i s o];"), [5, 2, 3, 2, 1, 1, 3, 2]),
    ((
"r = [kron([1 2], [1 -1]), repmat(3, 1, 2), diag([1 2; "
"3 4])', norm([3 4]), trace(eye(2))];"), [1, -1, 2, -2, 3, 3, 1, 4, 5, 2]),
    ("r = fzero(@(x) x^2 - 2, [0 3]) + fzero(@(x) x^2 - 2, -1);", [0]),
    ((
"r = fsolve(@(v) [v(1) + v(2) - 3; v(1)*v(2) - 2], [0; "
"5], optimset('TolFun', 1e-14, 'TolX', 1e-14));"), [1, 2]),
    ((
"z = roots([1 -1 1 -1]); "
"r = [real(z(abs(imag(z)) < 1e-9)), isreal(z), sum(abs(z))];"), [1, 0, 3]),
    ((
"r = [exist('r', 'var'), mod(-1, 3), sum([]), any([]), isempty(''), polyval([1 "
"2], 3)];"), [0, 2, 0, 0, 1, 5]),
    ("k = 1; r = inner(2) + k;\nfunction y = inner(x)\nk = k + x; y = 10*k;\nend\nend", [33]),
]  # fmt: skip


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("matlab")


def result_of(folder, body):
    """The value of a function with this body, or why it is not known."""
    (folder / "f.m").write_text(f"function r = f()\n{body}\n", encoding="utf-8")
    (folder / "m.mod").write_text("r = f();")
    session = Session(str(folder / "m.mod"), None, None)
    list(session.commands())
    return session.state.workspace["r"]


@pytest.mark.parametrize(("body", "expected"), PROGRAMS)
def test_the_result_is_octaves(folder, body, expected):
    assert_allclose(np.ravel(result_of(folder, body), order="F"), expected, atol=1e-10)


def test_a_line_that_is_not_understood_matters_only_to_what_depends_on_it(folder):
    assert result_of(folder, "a = mystery(1); b = a + 1; plot(b); r = 2;") == 2
    lost = result_of(folder, "x = 1;\na = mystery(1);\nb = a + 1; r = b;")
    assert (lost.place.line, os.path.basename(lost.place.file)) == (3, "f.m")
    assert "'mystery'" in lost.reason


@pytest.mark.parametrize(
    "body",
    [
        "r = 1; mystery",  # It may be a script that sets r.
        "r = 1; if mystery(1), r = 2; end",
        "r = 1; try, a = mystery(1); catch, r = 2; end",
        "global g; g = 1; a = mystery(@change); r = g;\nfunction change()\nglobal g; g = 2;",
        "r = 1; r += 1;",
        "r = (-8)^(1/3);",
        "r = 2i;",
        "r = fsolve(@(x) x^2 + 1, 1);",
        "r = fzero(@(x) 1/(x - 1), [0 2.5]);",
    ],
)
def test_no_number_is_given_where_matlab_could_give_another(folder, body):
    assert isinstance(result_of(folder, body), Unknown)


def test_a_function_that_takes_only_numbers_is_solved_by_differences(folder):
    assert_allclose(result_of(folder, "r = fsolve(@(x) gamma(x) - 24, 4.5);"), 5, rtol=1e-9)
    assert_allclose(result_of(folder, "r = fzero(@(x) gamma(x) - 24, [3 9]);"), 5, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "limit"),
    [
        ("r = f();", "32 levels"),
        ("s = 'eval(s)'; eval(s);", "32 levels"),
        ("g = @(g) g(g); r = g(g);", "nested too deeply"),
        ("r = 0; while true, end", "steps"),
        ("g = @(g, n) n < 1 || (g(g, n - 1) && g(g, n - 1)); r = g(g, 20);", "steps"),
        (
            "a = large(); for k = 1:1e6, a = inv(a); end\nfunction a = large(), a = eye(900);",
            "steps",
        ),
        ("r = 'ab'; for k = 1:99, r = [r r]; end", "limit"),
        ("r = {1}; for k = 1:99, r = [r r]; end", "limit"),
        ("r = sprintf('%999d', ones(2000));", "limit"),
    ],
)
def test_work_is_limited(folder, monkeypatch, body, limit):
    monkeypatch.setattr(limits, "MOST_STEPS", 5000)
    assert limit in result_of(folder, body).reason


def test_nothing_is_run_and_no_file_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    body = "r = 1; save('a.mat'); k = fopen('b', 'w'); fprintf(k, 'x'); s = system('touch c');"
    assert result_of(tmp_path, body) == 1
    assert isinstance(result_of(tmp_path, 'r = eval(\'__import__("os").mkdir("d")\');'), Unknown)
    assert sorted(os.listdir(tmp_path)) == ["f.m", "m.mod"]


WORDS = """
    x y ys params check M_.params M_.param_names oo_ a 0 1 2 0.5 1e9 NaN 'x' '%d' "y" [] {} ( ) [ ]
    { } , ; ; ; = = == < & && ~ + - * / \\ ^ .* ' : . @ @(x) @f end if else elseif for while
    switch case
    try catch break return function global eval feval fsolve fzero csolve roots sprintf struct cell
    zeros max sum inv size numel strcat num2str error nargin cellfun ... % arguments
""".split()  # noqa: SIM905
EXPRESSIONS = st.recursive(
    st.sampled_from(
        [
            "a",
            "x",
            "y",
            "ys",
            "params",
            "M_",
            "2",
            "0",
            "-1",
            "'x'",
            "[]",
            "{}",
            ":",
            "[1 2; 3 4]",
            "@sin",
        ]
    ),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(WORDS[20:42]), inner).map("({0[0]} {0[1]} {0[2]})".format),
        st.tuples(
            st.sampled_from([*FUNCTIONS, *WORDS[-20:-3], "x", "y", "M_.params"]),
            st.lists(inner, max_size=3).map(", ".join),
        ).map("{0[0]}({0[1]})".format),
        st.lists(inner, max_size=3)
        .map(" ".join)
        .flatmap(
            lambda text: st.sampled_from(
                [f"[{text}]", f"{{{text}}}", f"@(x) {text}", f"y{{{text}}}"]
            )
        ),
    ),
    max_leaves=6,
)
TARGETS = st.sampled_from(
    ["x", "y", "x(2)", "y{2}", "y.f", "[x, y]", "ys", "ys(1)", "params(1)", "check"]
)
STATEMENTS = st.one_of(
    st.tuples(TARGETS, EXPRESSIONS).map("{0[0]} = {0[1]};".format),
    st.tuples(
        st.sampled_from(["if", "while", "for x =", "switch"]), EXPRESSIONS, TARGETS, EXPRESSIONS
    ).map("{0[0]} {0[1]}\n{0[2]} = {0[3]}; end".format),
    st.lists(st.sampled_from(WORDS), max_size=10).map(" ".join),
    st.text(max_size=15),
)


@pytest.mark.slow
@settings(max_examples=400)
@given(st.lists(STATEMENTS, max_size=4).map("\n".join), st.booleans())
def test_any_text_gives_a_result_or_an_error_with_file_and_line(folder, text, in_function):
    head = "var z; varexo e; parameters a; a = 0.5; model; z = a*z(-1) + e; end;\n"
    function = "function [ys, params, check] = soup_steadystate(ys, exo, M_, options_)\n"
    function += "params = M_.params; check = 0; a = params(1); x = [a 1]; y = {a, 'b'};\n"
    lines = "" if in_function else f"verbatim;\nx = [a 1]; y = {{a, 'b'}};\n{text}\nend;\n"
    (folder / "soup.mod").write_text(head + lines, encoding="utf-8")
    (folder / "soup_steadystate.m").write_text(function + text * in_function, encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(limits, "MOST_STEPS", 2000)
        patch.setattr(flow, "MOST_REPEATS", 200)
        try:
            model = jaxre.load(folder / "soup.mod")
        except jaxre.ModelError as error:
            assert "soup" in str(error) and ", line " in str(error)
        else:
            assert jaxre.solve(model, throw=False).explain()
