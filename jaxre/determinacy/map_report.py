"""A determinacy map as `jaxre map` prints and saves it."""

from typing import TYPE_CHECKING

from jaxre.display.report import Report, Table
from jaxre.status import Status

if TYPE_CHECKING:
    from jaxre.determinacy.map_result import DeterminacyMap


def map_report(found: "DeterminacyMap", every_point: bool) -> Report:
    """The share of each status; with `every_point`, also a table of all points, to be saved."""
    summary = found.summary()
    title = f"Determinacy of '{found.model_name}' at {found.status.size:,} points"
    report = Report([Table("summary", summary, title)], {"map": found.plot})
    if every_point:
        report.parts.append(Table("map", found.to_frame()))
    report.data = {
        "model": found.model_name,
        "device": found.device,
        "summary": summary.to_dict("index"),
        "grid": found.grid,
        "status_names": {int(status): status.name for status in Status},
        "status": found.status,
        "distance": found.distance,
    }
    return report
