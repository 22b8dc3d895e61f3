"""The widgets as a user meets them: in JupyterLab, in a real browser."""

import json
import os
import secrets
import subprocess
import sys
import time

import nbformat
import numpy as np
import pytest

PATIENCE = 300  # seconds; the first fit may have to compile its kernels
PICTURE = "img.widget-image, canvas.partrec-canvas"
# Each call, a slider of its widget, and words that appear once that slider is dragged
# to its right end.
WIDGETS = [
    ("explore()", "noise σ", "scenario(3), 3.0, rng=0"),
    (
        "explore(simulate(np.indices((8, 16, 16))[0] // 6, 0.1, rng=0))",
        "slice",
        "partrec.recover(y",
    ),
    (
        "explore(simulate(np.repeat([0, 3, 1], 50), 0.1, rng=0))",
        "contrast",
        "1 region on 150 cells",
    ),
    ("explore_dyadic()", "step", "This is the whole lattice"),
    ("explore_merging()", "λ₂", "has fused two true regions"),
    ("explore_lower_bound()", "N", "1,024 places"),
]
# three discs on a ground of 60 by 180 cells: bright, dim and bright
PAINTED = """
a, b = np.indices((60, 180))
y = simulate((np.hypot(a - 30, b % 60 - 30) < 15) * (10 - 5 * (b // 60 == 1)), 0.5, rng=0)
(w := explore(y, class_names=["rest", "bright"]))
"""
IMPORTS = """
import partrec
import numpy as np
from partrec.lessons import explore_dyadic
from partrec.lessons import explore_lower_bound
from partrec.lessons import explore_merging
from partrec.model import simulate
from partrec.widgets import explore
"""


@pytest.fixture(scope="module")
def lab(browser, tmp_path_factory):
    """A JupyterLab of its own on 127.0.0.1, as its folder and a function from a file
    name to an address.
    """
    home, token = tmp_path_factory.mktemp("lab"), secrets.token_hex()
    folders = (
        "JUPYTER_CONFIG_DIR",
        "JUPYTER_DATA_DIR",
        "JUPYTER_RUNTIME_DIR",
        "IPYTHONDIR",
    )
    environment = (
        os.environ
        | {name: str(home / name) for name in folders}
        | {"JUPYTER_TOKEN": token}
    )
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        "--LabApp.expose_app_in_browser=True",
        # this and the next two keep JupyterLab off the network
        "--LabApp.extension_manager=readonly",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    log = home / "server.log"
    with log.open("w") as output:
        command = [sys.executable, "-m", "jupyterlab", *options]
        server = subprocess.Popen(
            command, cwd=home, env=environment, stdout=output, stderr=output
        )
    try:
        deadline = time.monotonic() + PATIENCE
        while "is running at" not in log.read_text():
            assert server.poll() is None and time.monotonic() < deadline, (
                log.read_text()
            )
            time.sleep(0.2)
        [record] = (home / "JUPYTER_RUNTIME_DIR").glob("jpserver-*.json")
        port = json.loads(record.read_text())["port"]
        yield (
            home,
            lambda name: f"http://127.0.0.1:{port}/lab/tree/{name}?token={token}",
        )
    finally:
        server.terminate()  # JupyterLab then stops its kernels
        try:
            server.wait(60)
        finally:
            server.kill()


@pytest.fixture(scope="module")
def page(browser, lab):
    """A notebook that has been run, with a cell for each of WIDGETS and then one for a
    short series and one to paint on.
    """
    home, address = lab
    sources = [
        IMPORTS,
        *(call for call, _, _ in WIDGETS),
        "explore([0, 0, 5, 5]).set(estimator='two_step')",
        PAINTED,
    ]
    notebook = nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell(source) for source in sources]
    )
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, home / "widgets.ipynb")

    # JupyterLab draws only cells in view
    page = browser.new_page(viewport={"width": 1400, "height": 8000})
    page.set_default_timeout(1000 * PATIENCE)
    page.goto(address("widgets.ipynb"))
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status "
        "=== 'idle'"
    )
    page.evaluate("() => { jupyterapp.commands.execute('notebook:run-all-cells') }")
    errors = page.locator(
        "[data-mime-type='application/vnd.jupyter.stderr']:has-text('Traceback')"
    )
    page.locator(PICTURE).nth(len(WIDGETS) + 1).or_(errors).first.wait_for()
    assert not errors.all_inner_texts()
    yield page
    page.close()


def output_of(page, index):
    return page.locator(".jp-CodeCell").nth(index + 1).locator(".jp-OutputArea")


def drag(page, output, label, fraction):
    """Drag the slider with this label to a fraction of its length, and let go."""
    slider = output.locator(".widget-slider").filter(
        has=page.get_by_text(label, exact=True)
    )
    slider.locator(".noUi-handle").hover()
    track = slider.locator(".noUi-base").bounding_box()
    page.mouse.down()
    page.mouse.move(track["x"] + fraction * track["width"], track["y"], steps=4)
    page.mouse.up()


@pytest.mark.parametrize(
    "index",
    range(len(WIDGETS)),
    ids=["scenario", "volume", "contrast", "dyadic", "merging", "bound"],
)
def test_a_slider_changes_the_figure(page, index):
    _, label, words = WIDGETS[index]
    output = output_of(page, index)
    picture = output.locator(PICTURE)
    handle = picture.element_handle()
    page.wait_for_function("x => x.naturalWidth > 0 || x.style.width", arg=handle)
    before = picture.screenshot()

    drag(page, output, label, 1.1)

    output.get_by_text(words).wait_for()
    deadline = time.monotonic() + PATIENCE
    while picture.screenshot() == before:
        assert time.monotonic() < deadline


def test_a_bad_setting_is_explained_in_place(page):
    output = output_of(page, len(WIDGETS))
    drag(page, output, "η", 1.1)
    output.get_by_text("eta is 256, more than the 4 cells").wait_for()
    output.locator(PICTURE).wait_for(state="hidden")
    drag(page, output, "η", -0.1)
    output.get_by_text("by two_step").wait_for()
    output.locator(PICTURE).wait_for()


def in_kernel(page, home, expression):
    """The value of an array in the notebook, once the kernel has done what came before."""
    page.evaluate(
        "code => jupyterapp.shell.currentWidget.sessionContext.session.kernel"
        ".requestExecute({code}).done.then(() => {})",
        f"np.save('value.npy', {expression})",
    )
    return np.load(home / "value.npy")


def test_painting_with_the_mouse(page, lab):
    output, (home, _) = output_of(page, len(WIDGETS) + 1), lab
    canvas = output.locator(PICTURE)
    page.wait_for_function("x => x.style.width", arg=canvas.element_handle())
    canvas.scroll_into_view_if_needed()

    def move_to(row, column):
        "To the middle of a cell, as it lies in the unzoomed view."
        box = canvas.bounding_box()
        page.mouse.move(
            box["x"] + (column + 0.5) * box["width"] / 180,
            box["y"] + (row + 0.5) * box["height"] / 60,
            steps=3,
        )

    def stroke(tool, start, end, words=None):
        output.get_by_role("button", name=tool, exact=True).click()
        page.wait_for_timeout(500)  # the brush comes by way of the kernel
        move_to(*start)
        page.mouse.down()
        move_to(*end)
        page.mouse.up()
        page.wait_for_timeout(500)
        if words:
            output.get_by_text(words).wait_for()
        return in_kernel(page, home, "w.marks")

    marks = stroke("bright", (30, 25), (30, 35), "once two classes")
    assert (
        (marks[30, 25:36] == 2).all()
        and not marks[:27].any()
        and not marks[:, 39:].any()
    )
    marks = stroke("rest", (30, 58), (30, 90), "marks=marks")
    assert (marks[30, 58:91] == 1).all()
    assert in_kernel(page, home, "w.result.class_map[30, 30::30]").tolist() == [
        2,
        1,
        1,
        1,
        2,
    ]

    # four times as large, about cell (30, 150), and then moved left by ten cells
    move_to(30, 150)
    page.mouse.wheel(0, -800)
    stroke("move", (30, 150), (30, 110))
    new = stroke("rest", (10, 110), (10, 150), "regions") != marks
    assert new[25, 150:161].all() and new.sum() <= 13
    assert in_kernel(page, home, "w.result.class_map[25, 150:161] == 1").all()
    again = "eval(w.call, globals() | {'marks': w.marks}).labels == w.result.labels"
    assert in_kernel(page, home, again).all()

    assert not stroke("erase", (10, 100), (10, 160))[25, 150:161].any()
    for _ in range(2):
        output.get_by_role("button", name="undo").click()
    output.get_by_role("button", name="save calibration").click()
    output.get_by_text("Saved in calibration.json").wait_for()
    assert np.array_equal(in_kernel(page, home, "w.marks"), marks)
    saved = json.loads((home / "calibration.json").read_text())
    assert [each["name"] for each in saved["marks"]["classes"]] == ["rest", "bright"]
