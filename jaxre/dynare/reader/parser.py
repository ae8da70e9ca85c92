"""Parse a .mod file into Dynare's statements and the lines of MATLAB between them."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxre.dynare.reader import (
    estimate_restrictions,
    model_statements,
    path_statements,
    problem_statements,
    sample_statements,
    tagged_bounds,
    value_statements,
    vocabulary,
)
from jaxre.dynare.reader.declarations import Declared
from jaxre.dynare.reader.expressions import Expressions
from jaxre.dynare.reader.options import read_options, refuse_others
from jaxre.dynare.reader.scanner import Scanner
from jaxre.dynare.reader.value_statements import DISCOUNT, Action
from jaxre.errors import ModelError, notice
from jaxre.matlab.source import Place, Source
from jaxre.matlab.statements import Block, Native, nested, read_line
from jaxre.symbolic.graph import ONE


class Step(NamedTuple):
    """A Dynare statement that changes the state: only `parameter`, if it is an assignment."""

    run: Action
    place: Place
    parameter: str = ""


class Call(NamedTuple):
    """A Dynare command.

    Attributes:
        by_function: whether MATLAB code calls Dynare's function of this name.
        in_matlab: whether it is called so, or stands in a MATLAB loop or condition.
        unread: for a command that only reports, why its options could not be read, if so.
        info: the MATLAB variable that gets the verdict of a call of Dynare's `steady_`, if any.
    """

    name: str
    options: dict[str, Any]
    variables: tuple[str, ...]
    place: Place
    by_function: bool = False
    in_matlab: bool = False
    unread: str = ""
    info: str = ""


Statement = Step | Call | Native | Block

_READERS: dict[str, Callable[[Scanner, Declared, str, Place], Action | None]] = {
    **dict.fromkeys(
        ("var", "varexo", "varexo_det", "parameters", "trend_var", "log_trend_var"),
        model_statements.declaration,
    ),
    **dict.fromkeys(("varobs", "predetermined_variables"), model_statements.name_list),
    "change_type": model_statements.change_type,
    "external_function": model_statements.external_function,
    "model": model_statements.model,
    "model_options": model_statements.model_options,
    "steady_state_model": model_statements.steady_state_model,
    "planner_objective": model_statements.planner_objective,
    **dict.fromkeys(("initval", "endval"), value_statements.initval),
    "shocks": value_statements.shocks,
    "mshocks": path_statements.mshocks,
    "histval": path_statements.histval,
    "conditional_forecast_paths": path_statements.conditional_forecast_paths,
    "occbin_constraints": tagged_bounds.occbin_constraints,
    "ramsey_constraints": tagged_bounds.ramsey_constraints,
    "data": sample_statements.data,
    "heteroskedastic_shocks": sample_statements.heteroskedastic_shocks,
    "filter_initial_state": sample_statements.filter_initial_state,
    "set_time": sample_statements.set_time,
    "shock_groups": sample_statements.shock_groups,
    **dict.fromkeys(("irf_calibration", "moment_calibration"), estimate_restrictions.ranges),
    "homotopy_setup": value_statements.homotopy_setup,
    "load_params_and_steady_state": value_statements.load_values,
    "estimated_params": problem_statements.estimated_params,
    "estimated_params_init": problem_statements.estimated_changes,
    "estimated_params_bounds": problem_statements.estimated_changes,
    "observation_trends": problem_statements.observation_trends,
    "osr_params": problem_statements.osr_params,
    "osr_params_bounds": problem_statements.osr_params_bounds,
    "optim_weights": problem_statements.optim_weights,
}
_REGIMES = {
    "ramsey_model": "commitment",
    "ramsey_policy": "commitment",
    "discretionary_policy": "discretion",
}
_SIGMA_E = re.compile(r"Sigma_e\s*=\s*\[")
_VERBATIM_END = re.compile(r"\s*end\s*;")


def parse(source: Source, declared: Declared) -> list[Statement]:
    """The statements of a .mod file. Names and equations go into `declared`."""
    scanner, flat = Scanner(source), list[Statement]()
    while scanner.text:
        if not scanner.accept(";"):
            flat += _statement(scanner, declared)
    return nested(flat)


def _statement(scanner: Scanner, declared: Declared) -> list[Statement]:
    """As in Dynare, the first word decides: a line that starts with any other is MATLAB's."""
    place, name, word = scanner.place, scanner.text, scanner.text.lower()
    following, found = scanner.following, list[Statement]()
    if following == "=" and name in declared.kinds:
        declared.read_name(scanner, "parameters")
        scanner.take()
        node = Expressions(scanner, declared).read()
        scanner.expect(";")
        return [Step(value_statements.setting(name, node, place), place, name)]
    if _SIGMA_E.match(scanner.source.text, scanner.start):
        return [Step(value_statements.sigma_e(scanner, declared, scanner.take(), place), place)]
    if following in ("=", "."):
        word = ""
    if word in _READERS:
        scanner.take()
        action = _READERS[word](scanner, declared, word, place)
        return [Step(action, place)] if action else []
    if word in vocabulary.CARRIED_OUT or word == "ramsey_model":
        return _command(scanner, declared)
    if word in vocabulary.REPORTING_COMMANDS:
        return _reporting(scanner, declared)
    if word in vocabulary.SKIPPED_COMMANDS or word in vocabulary.SKIPPED_BLOCKS:
        return _skipped(scanner)
    if word in vocabulary.UNSUPPORTED_COMMANDS or word in vocabulary.UNSUPPORTED_BLOCKS:
        _skip_rest(scanner, word, place)
        found = [Step(lambda state: state.skip_unsupported(place, word), place)]
    elif word == "verbatim" and following == ";":
        scanner.take()
        offset = scanner.end
        while not (end := _VERBATIM_END.match(scanner.source.text, offset)):
            if offset >= len(scanner.source.text):
                raise place.error("This verbatim block has no 'end;'.")
            offset = read_line(scanner.source, offset, found)
        scanner.seek(end.end())
    else:
        scanner.seek(read_line(scanner.source, scanner.start, found))
    return found


def _reporting(scanner: Scanner, declared: Declared) -> list[Statement]:
    """A command that only reports. One that cannot be read does not stop the others."""
    start, place, word = scanner.start, scanner.place, scanner.text.lower()
    try:
        return _command(scanner, declared)
    except ModelError as cause:
        scanner.seek(start)
        scanner.skip_statement()
        return [Call(word, {}, (), place, unread=str(cause))]


def _skipped(scanner: Scanner) -> list[Statement]:
    """A statement that is not carried out, with those of its options that may last."""
    place, word, options = scanner.place, scanner.take().lower(), {}
    if word == "save_params_and_steady_state":
        name = value_statements.file_argument(scanner)
        note = Step(
            lambda state: state.files_of_skipped_code.update({state.path_of(name): place}), place
        )
        return [note, Call(word, {}, (), place)]
    if word == "periods":
        scanner.accept("=")
        options = {word: int(scanner.text) if scanner.text.isdecimal() else scanner.text}
    elif word in vocabulary.LASTING_OPTIONS:
        options = read_options(scanner)
    _skip_rest(scanner, word, place)
    return [Call(word, options, (), place)]


def _skip_rest(scanner: Scanner, word: str, place: Place) -> None:
    scanner.skip_statement()
    if word in vocabulary.SKIPPED_BLOCKS or word in vocabulary.UNSUPPORTED_BLOCKS:
        for _ in scanner.rows(word, place):
            scanner.skip_statement()


def _command(scanner: Scanner, declared: Declared) -> list[Statement]:
    place, word = scanner.place, scanner.take().lower()
    if word in ("resid", "model_diagnostics", *vocabulary.LATEX_COMMANDS):
        # These are or were MATLAB functions, as in resid(1), and may have no semicolon.
        while scanner.text not in (";", "") and scanner.place[:2] == place[:2]:
            scanner.take()
        return [Call(word, {}, (), place)]
    options = read_options(scanner, Expressions(scanner, declared))
    variables, kinds = [], ("var", "varexo") if word in ("rplot", "occbin_graph") else ("var",)
    declared.commands.add(word)
    while not scanner.accept(";"):
        if scanner.kind != "name" and scanner.text != ",":
            raise scanner.unexpected("';'")
        at, name = scanner.place, scanner.take()
        if name not in declared.kinds and name.startswith(("AUX_", "MULT_", "LOG_")):
            notice(f"{at}: {name} is one of Dynare's own variables, so it is not shown.")
        elif name != ",":
            variables.append(declared.require(name, at, *kinds))
    steps: list[Statement] = []
    if word in _REGIMES:
        if declared.regime and declared.regime[0] != _REGIMES[word]:
            raise place.error("One file cannot have both commitment and discretion.")
        discount = options.pop("planner_discount", None)
        if discount is True:
            raise place.error("planner_discount needs a value.")
        if discount or DISCOUNT not in declared.kinds:
            declared.declare(DISCOUNT, "parameters", place)
            steps.append(Step(value_statements.setting(DISCOUNT, discount or ONE, place), place))
        names = options.get("instruments", declared.instruments)
        names = names if isinstance(names, list | tuple) else [names]
        declared.instruments = tuple(declared.require(str(k), place, "var") for k in names)
        declared.regime = _REGIMES[word], place
    if word == "ramsey_model":
        refuse_others(options, ("instruments", "planner_discount_latex_name"), word, place)
    else:
        steps.append(Call(word, options, tuple(variables), place))
    return steps
