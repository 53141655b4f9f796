import numpy as np
from plotly.graph_objects import Figure

from hrvstream.research.studies.findings import Findings
from hrvstream.research.studies.panels import Panels
from tests.support.browser import chromium, tab

NAME = "</script><b>a & b"
VALUES = "(plot) => plot._fullData.map((trace) => trace.z?.length ?? [...trace.y].join())"


def test_each_kind_of_plot_is_drawn_offline_in_its_own_panel_and_names_stay_text(tmp_path):
    flat, solid = Panels(NAME, ["One", "Two", NAME, "Four"], columns=2), Panels("Solid", "ab", solid=True)
    flat.line(0, NAME, range(3), [1, np.nan, 3])
    flat.reference(0, (0, 2), (0, 4))
    flat.points(1, "b", np.arange(2), np.array([10, 1000]))
    flat.axes(1, "x", "y", log_y=True)
    flat.box(2, NAME, [4.0, 5.0, 6.0])
    flat.heatmap(3, np.ones((2, 5)))
    solid.cloud(1, "b", np.arange(12).reshape(4, 3), joined=True)
    # plotly refuses a field that it does not know. The solid one is not drawn, as WebGL would take seconds.
    assert [Figure(one.figure).data[-1].type for one in (flat, solid)] == ["heatmap", "scatter3d"]
    path = Findings("Study", "None", figures=[flat.figure]).write(tmp_path, [])
    with chromium() as browser, tab(browser, allowed=["Canvas2D"], offline=True) as page:
        page.goto(path.as_uri())
        page.wait_for_selector("#figure-1 .hm image")
        values = page.locator("#figure-1").evaluate(VALUES)
        stroke = page.locator("#figure-1 .xy .js-line").first.evaluate("(line) => line.style.stroke")
        texts = page.locator("#figure-1 .legendtext").all_text_contents()
        one, two, three = (
            page.locator(f".{name} .gridlayer").bounding_box() for name in ("xy", "x2y2", "x3y3")
        )
        assert page.locator("#figure-1 .x2y2 .point").count() == 2
    assert values == ["1,NaN,3", "0,4", "10,1000", "4,5,6", 2]
    assert stroke == "rgb(0, 114, 178)"
    assert texts == [NAME, "b"]
    assert two["x"] > one["x"] + one["width"]
    assert three["y"] > one["y"] + one["height"]
