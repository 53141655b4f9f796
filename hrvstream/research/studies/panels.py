"""A figure as a grid of panels, in which each group of records keeps one colour."""

from base64 import b64encode
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hrvstream.research.studies.findings import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")  # Okabe and Ito's.

_AXIS = {"gridcolor": "#e5eaf2", "zerolinecolor": "#e5eaf2", "zerolinewidth": 2}
_LOGARITHMIC = {"type": "log", "dtick": 1, "exponentformat": "power"}
_SCENE = {"aspectmode": "cube", "camera": {"eye": {"x": 1.9, "y": -1.2, "z": 0.9}}}
_ABOVE_A_PANEL = {"xref": "paper", "yref": "paper", "xanchor": "center", "yanchor": "bottom"}


class Panels:
    """Panels are numbered from 0, along the rows. Names are escaped, since plotly reads tags in them."""

    def __init__(self, title: str, titles: Sequence[str], columns: int = 3, *, solid: bool = False) -> None:
        columns = min(columns, len(titles))
        rows = -(-len(titles) // columns)
        self._names: list[str] = []
        self._layout: dict[str, Any] = {
            "title": {"text": escape(title, quote=False), "x": 0.05},
            "height": 140 + rows * (380 if solid else 300),
            "annotations": [],
        }
        self.figure: Figure = {"data": [], "layout": self._layout}
        for panel, text in enumerate(titles):
            row, column = divmod(panel, columns)
            across = _share(column, columns, gap=0.02 if solid else 0.08)
            up = _share(rows - 1 - row, rows, gap=0.3 / rows)
            heading = {"text": escape(text, quote=False), "x": sum(across) / 2, "y": up[1]}
            self._layout["annotations"].append(heading | _ABOVE_A_PANEL | {"showarrow": False})
            if solid:
                self._layout[_id("scene", panel)] = _SCENE | {"domain": {"x": across, "y": up}}
            else:
                self._layout[_id("xaxis", panel)] = _AXIS | {"domain": across, "anchor": _id("y", panel)}
                self._layout[_id("yaxis", panel)] = _AXIS | {"domain": up, "anchor": _id("x", panel)}

    def axes(self, panel: int, x: str = "", y: str = "", *, log_x: bool = False, log_y: bool = False) -> None:
        for name, title, is_logarithmic in (("xaxis", x, log_x), ("yaxis", y, log_y)):
            axis = self._layout[_id(name, panel)]
            axis["title"] = {"text": title, "standoff": 4}
            axis |= _LOGARITHMIC if is_logarithmic else {}

    def line(self, panel: int, name: str, x: ArrayLike, y: ArrayLike) -> None:
        self._add(panel, "scatter", x=_array(x), y=_array(y), mode="lines", **self._style(name))

    def points(self, panel: int, name: str, x: ArrayLike, y: ArrayLike, colour: str | None = None) -> None:
        self._add(panel, "scatter", x=_array(x), y=_array(y), mode="markers", **self._style(name, 5, colour))

    def box(self, panel: int, name: str, values: ArrayLike) -> None:
        self._add(panel, "box", y=_array(values), boxpoints="all", pointpos=0, **self._style(name))

    def reference(self, panel: int, x: ArrayLike, y: ArrayLike) -> None:
        line = {"color": "#999999", "dash": "dot", "width": 1}
        unnamed = {"showlegend": False, "hoverinfo": "skip"}
        self._add(panel, "scatter", x=_array(x), y=_array(y), mode="lines", line=line, **unnamed)

    def heatmap(self, panel: int, values: ArrayLike) -> None:
        """Rows and columns are numbered from 1."""
        self._add(panel, "heatmap", z=_array(values), x0=1, y0=1, colorscale="Viridis", showscale=False)

    def cloud(self, panel: int, name: str, xyz: ArrayLike, *, joined: bool) -> None:
        x, y, z = (_array(column, "f4") for column in np.transpose(xyz))
        style = self._style(name, 1.5)
        line = {"color": style["marker"]["color"], "width": 1}
        self._add(
            panel, "scatter3d", x=x, y=y, z=z, mode="lines" if joined else "markers", line=line, **style
        )

    def _style(self, name: str, size: float = 3, colour: str | None = None) -> dict[str, Any]:
        first = name not in self._names
        self._names += [name] * first
        marker = {"color": colour or COLOURS[self._names.index(name) % len(COLOURS)], "size": size}
        shown = escape(name, quote=False)
        return {"name": shown, "legendgroup": shown, "showlegend": first, "marker": marker}

    def _add(self, panel: int, kind: str, **trace: Any) -> None:
        if kind == "scatter3d":
            trace["scene"] = _id("scene", panel)
        else:
            trace |= {"xaxis": _id("x", panel), "yaxis": _id("y", panel)}
        self.figure["data"].append({"type": kind, **trace})


def _id(name: str, panel: int) -> str:
    """As plotly.js counts them: x, x2, x3."""
    return f"{name}{panel + 1}" if panel else name


def _share(index: int, count: int, gap: float) -> list[float]:
    """From where to where one of `count` panels lies, as shares of the figure."""
    step = (1 + gap) / count
    return [round(index * step, 6), round((index + 1) * step - gap, 6)]


def _array(values: ArrayLike, dtype: str = "f8") -> dict[str, str]:
    """A typed array of plotly.js, which is shorter than JSON's numbers, and can hold NaN."""
    array = np.asarray(values, f"<{dtype}")
    shape = ",".join(map(str, array.shape))
    return {"dtype": dtype, "shape": shape, "bdata": b64encode(array.tobytes()).decode()}
