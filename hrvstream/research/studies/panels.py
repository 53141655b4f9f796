"""A figure as a grid of panels, in which each group of records keeps one colour."""

from collections.abc import Sequence
from html import escape
from typing import Any

import plotly.graph_objects as go
from numpy.typing import ArrayLike
from plotly.subplots import make_subplots

from hrvstream.research.studies.findings import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")  # Okabe and Ito's.


class Panels:
    """Panels are numbered from 0, along the rows. Names are escaped, since plotly reads tags in them."""

    def __init__(self, title: str, titles: Sequence[str], columns: int = 3, *, solid: bool = False) -> None:
        self._columns = min(columns, len(titles))
        self._names: list[str] = []
        rows = -(-len(titles) // self._columns)
        self.figure: Figure = make_subplots(
            rows,
            self._columns,
            specs=[[{"type": "scene" if solid else "xy"}] * self._columns] * rows,
            subplot_titles=[escape(one, quote=False) for one in titles],
            vertical_spacing=0.3 / rows,
            horizontal_spacing=0.02 if solid else 0.08,
        )
        self.figure.update_layout(
            title=title, template="plotly_white", height=140 + rows * (380 if solid else 300)
        )
        self.figure.update_annotations(font_size=13)

    def axes(self, panel: int, x: str = "", y: str = "", *, log_x: bool = False, log_y: bool = False) -> None:
        self.figure.update_xaxes(title_text=x, title_standoff=4, **self._place(panel))
        self.figure.update_yaxes(title_text=y, title_standoff=4, **self._place(panel))
        if log_x:
            self.figure.update_xaxes(type="log", dtick=1, exponentformat="power", **self._place(panel))
        if log_y:
            self.figure.update_yaxes(type="log", dtick=1, exponentformat="power", **self._place(panel))

    def line(self, panel: int, name: str, x: ArrayLike, y: ArrayLike) -> None:
        self._add(panel, go.Scatter(x=x, y=y, mode="lines", **self._style(name)))

    def points(self, panel: int, name: str, x: ArrayLike, y: ArrayLike, colour: str | None = None) -> None:
        self._add(panel, go.Scatter(x=x, y=y, mode="markers", marker_size=5, **self._style(name, colour)))

    def box(self, panel: int, name: str, values: ArrayLike) -> None:
        self._add(panel, go.Box(y=values, boxpoints="all", pointpos=0, marker_size=3, **self._style(name)))

    def reference(self, panel: int, x: ArrayLike, y: ArrayLike) -> None:
        line = {"color": "#999999", "dash": "dot", "width": 1}
        self._add(panel, go.Scatter(x=x, y=y, mode="lines", line=line, showlegend=False, hoverinfo="skip"))

    def heatmap(self, panel: int, values: ArrayLike) -> None:
        """Rows and columns are numbered from 1."""
        self._add(panel, go.Heatmap(z=values, x0=1, y0=1, colorscale="Viridis", showscale=False))

    def cloud(self, panel: int, name: str, xyz: Any, *, joined: bool) -> None:
        x, y, z = xyz.astype("float32").T
        style = self._style(name)
        line = {"color": style["marker_color"], "width": 1}
        mode = "lines" if joined else "markers"
        self._add(panel, go.Scatter3d(x=x, y=y, z=z, mode=mode, marker_size=1.5, line=line, **style))
        self.figure.update_scenes(aspectmode="cube", camera_eye={"x": 1.9, "y": -1.2, "z": 0.9})

    def _style(self, name: str, colour: str | None = None) -> dict[str, Any]:
        first = name not in self._names
        self._names += [name] * first
        colour = colour or COLOURS[self._names.index(name) % len(COLOURS)]
        shown = escape(name, quote=False)
        return {"name": shown, "legendgroup": shown, "showlegend": first, "marker_color": colour}

    def _place(self, panel: int) -> dict[str, int]:
        return {"row": panel // self._columns + 1, "col": panel % self._columns + 1}

    def _add(self, panel: int, trace: Any) -> None:
        self.figure.add_trace(trace, **self._place(panel))
