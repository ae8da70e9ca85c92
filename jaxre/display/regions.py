"""Draw a grid of integer codes as labelled regions, which also differ when printed in grey."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxre.display.figures import LABEL, label, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The colour of each code. The first three codes are common, and differ most in lightness.
_FILLS = (
    "#56B4E9",
    "#FBEBC8",
    "#D55E00",
    "#CC79A7",
    "#888888",
    "#BBBBBB",
    "#009E73",
    "#F0E442",
    "#F5D9A8",
)
# The rarer codes are told apart by their hatches.
_HATCHES = ("", "", "", "//", "..", "\\\\", "xx", "--", "", "oo", "++", "/.", "\\.")

# A longer axis is thinned to this many cells, since no print could show more.
_MOST_CELLS = 2000

# A region is labelled only if the label's centre can be this far from its border, as a share of the
# length of the axes.
_LABEL_MARGIN = 0.035


def areas(
    panel: "Axes", axes: Mapping[str, np.ndarray], codes: np.ndarray, name_of: Callable[[int], str]
) -> dict[int, Any]:
    """Fill the plane by codes [x, y]. Returns a legend handle for each code that occurs."""
    (x_name, x), (y_name, y) = axes.items()
    across, upwards = _cells(x), _cells(y)
    label(panel, x=x_name, y=y_name)
    return _fill(
        panel, _edges(x[across]), _edges(y[upwards]), codes[np.ix_(across, upwards)], name_of
    )


def bands(
    panel: "Axes",
    axes: Mapping[str, np.ndarray],
    codes: np.ndarray,
    name_of: Callable[[int], str],
    heights: np.ndarray,
    y_label: str,
) -> dict[int, Any]:
    """Fill vertical bands by codes [x], under a curve. Returns legend handles, as `areas` does."""
    ((name, x),) = axes.items()
    across = _cells(x)
    top = 1.1 * heights[np.isfinite(heights)].max(initial=0) or 1.0
    panel.plot(x[across], heights[across], color="black", linewidth=1.2)
    label(panel, x=name, y=y_label)
    return _fill(panel, _edges(x[across]), np.array([0, top]), codes[across, None], name_of)


def _cells(values: np.ndarray) -> np.ndarray:
    """The indices of the distinct finite values in rising order, thinned if they are many."""
    distinct, places = np.unique(values, return_index=True)
    places = places[np.isfinite(distinct)]
    return places[
        np.linspace(0, len(places) - 1, min(len(places), _MOST_CELLS)).round().astype(int)
    ]


def _edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def _fill(
    panel: "Axes", x: np.ndarray, y: np.ndarray, codes: np.ndarray, name_of: Callable[[int], str]
) -> dict[int, Any]:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch, PathPatch

    colours: dict[str, Any] = {"cmap": ListedColormap(_FILLS), "vmin": 0, "vmax": len(_FILLS)}
    panel.pcolormesh(x, y, codes.T % len(_FILLS) + 0.5, rasterized=True, zorder=0, **colours)
    # Setting the limits keeps them, whatever is drawn over the map later.
    panel.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    _label_regions(panel, x, y, codes, name_of)
    handles = {}
    for code in np.unique(codes).tolist():
        style: dict[str, Any] = {"hatch": _HATCHES[code % len(_HATCHES)], "edgecolor": "0.25"}
        handles[code] = Patch(facecolor=_FILLS[code % len(_FILLS)], label=name_of(code), **style)
        if style["hatch"]:
            outline = _outline(x, y, codes == code)
            panel.add_artist(PathPatch(outline, fill=False, linewidth=0, zorder=0.5, **style))
    return handles


def _outline(x: np.ndarray, y: np.ndarray, inside: np.ndarray) -> Any:
    """One path around the cells [x, y] that are inside, as a rectangle for each vertical run."""
    from matplotlib.path import Path

    steps = np.diff(np.pad(inside, ((0, 0), (1, 1))).astype(np.int8), axis=1)
    (column, low), (_, high) = np.nonzero(steps == 1), np.nonzero(steps == -1)
    across, upwards = x[[column, column + 1, column + 1, column]], y[[low, low, high, high]]
    return Path.make_compound_path_from_polys(np.stack([across.T, upwards.T], axis=2))


def _label_regions(
    panel: "Axes", x: np.ndarray, y: np.ndarray, codes: np.ndarray, name_of: Callable[[int], str]
) -> None:
    """Write each connected region's name where it has most room, upright if it is narrow."""
    from scipy import ndimage

    shares = (np.arange(200) + 0.5) / 200
    across, upwards = (edges[0] + shares * (edges[-1] - edges[0]) for edges in (x, y))
    even = codes[np.ix_(np.searchsorted(x, across) - 1, np.searchsorted(y, upwards) - 1)]
    # Of the points far from a region's border, the label goes to the one nearest its centre.
    places = np.indices(even.shape)
    for code in np.unique(even).tolist():
        parts, count = ndimage.label(even == code)
        large = [k for k in range(1, count + 1) if (parts == k).mean() > 4 * _LABEL_MARGIN**2]
        for inside in (parts == k for k in large):
            offset = np.hypot(*(place - place[inside].mean() for place in places))
            for rotation, stretch in ((0, (0.25, 1)), (90, (1, 0.25))):
                room = ndimage.distance_transform_edt(np.pad(inside, 1), stretch)[1:-1, 1:-1]
                if room.max() >= _LABEL_MARGIN * len(shares):
                    roomy = room >= max(0.8 * room.max(), _LABEL_MARGIN * len(shares))
                    i, j = np.unravel_index(np.where(roomy, offset, np.inf).argmin(), room.shape)
                    box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 2}
                    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": LABEL}
                    text = plain(name_of(code))
                    panel.text(across[i], upwards[j], text, rotation=rotation, bbox=box, **style)
                    break
