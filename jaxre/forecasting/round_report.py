"""A forecast round, as the command line shows it."""

from collections.abc import Sequence

from jaxre.display.report import Report, Table
from jaxre.filtering.calendar import periods_in_a_year
from jaxre.filtering.joint_draws import JointDraws
from jaxre.filtering.series import LEVELS
from jaxre.forecasting.forecast import Forecast
from jaxre.forecasting.revision import Revision


def round_report(forecast: Forecast, draws: JointDraws, names: Sequence[str]) -> Report:
    """The bands of some variables by period and by year, and the shocks behind any conditions."""
    report = Report(data={"draws": len(draws.values)})
    _add_bands(report, "forecast", draws, names)
    per_year = periods_in_a_year(draws._periods) or 0
    if 1 < per_year <= draws.values.shape[1]:
        _add_bands(report, "annual", draws.annual(names), names)
    found = forecast.plausibility
    if found is not None:
        shocks = forecast.shocks.names
        frame = draws.bands(shocks, LEVELS)
        report.parts += [Table("shocks", frame), repr(found)]
        report.figures["shocks"] = lambda: draws.plot(shocks)
        report.data["plausibility"] = {
            name: getattr(found, name) for name in ("statistic", "df", "p_value", "largest_shift")
        }
    return report


def add_revision(report: Report, revision: Revision) -> None:
    """Add the new observations, and their effects and those of revised data."""
    frame, first = revision.to_frame(), revision._printed().groupby(level=0, sort=False).head(4)
    report.parts.append(Table("news", revision.news, "New observations", 3))
    report.parts.append(
        Table(
            "revision",
            frame,
            "Revision of the forecast without conditions, in its first periods",
            3,
            first,
        )
    )
    report.figures["revision"] = revision.plot
    report.data["revision"] = {
        "periods": [*map(str, revision._periods.index)],
        **{name: frame.loc[name].to_dict("list") for name in revision.variables},
    }


def _add_bands(report: Report, name: str, draws: JointDraws, names: Sequence[str]) -> None:
    frame = draws.bands(names, LEVELS)
    shown = frame[["mean", "5%", "16%", "median", "84%", "95%"]]
    report.parts.append(Table(name, frame, draws._title(), 3, shown))
    report.figures[name] = lambda: draws.plot(names)
    report.data[name] = {
        "periods": [*map(str, frame.loc[names[0]].index)],
        "series": {series: frame.loc[series].to_dict("list") for series in names},
    }
