"""The site, as a reader's browser shows it; and that each check on it can fail."""

import ast
import base64
import inspect
import io
import json
import re
import runpy
import subprocess
import sys
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urldefrag

import pytest
from PIL import Image

import partrec
from partrec._ui.docstrings import public_members

ROOT = Path(__file__).parents[1]
BUILD = ROOT / "tools" / "build_site.py"
NOTEBOOKS = runpy.run_path(str(BUILD))["notebooks"](ROOT / "nbs")
README = (ROOT / "README.md").read_text(encoding="utf-8")
KATEX = ROOT / "node_modules" / "katex" / "dist"
KATEX_URL = re.compile(rb"https://[\w.]+/npm/katex@([\d.]+)/dist/")
ONLY_THE_SITE = "default-src 'self' data: blob: 'unsafe-inline' 'unsafe-eval'"
DESKTOP, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 700}
FRAME = (
    '<iframe style="position: fixed; inset: 0; border: 0; width: 100%; height: 100%">'
)
# pixels to the inch, at which a title of 10 points is nearly 8 pixels high
LEGIBLE = 55

# Prose is the text outside code and typeset math.
NOT_IN_PROSE = {
    "raw LaTeX": r"\\[a-zA-Z(\[]+|\$[^$\n]+\$|\$\$",
    "raw docstring": r">>> |\b(?:Parameters|Returns|Examples)\s+[-–—]{2,}",
    "raw Markdown": r"`[^`\n]*`|\*\*\w|\]\([\w#]|:::|\| *--- *\|",
}
NOWHERE = {
    # the cells that call show_doc have `echo: false`
    "directive": r"(?m)^#\|.*|show_doc\(",
    "local path": r"(?<![\w.~])/(?:tmp|home|root|work|Users|var/folders)/\S+|site-packages",
    "error output": r"Traceback \(most recent call last\)",
}

READ_PAGE = """() => {
    const main = document.querySelector("main"), all = query => [...main.querySelectorAll(query)];
    const prose = main.cloneNode(true), text = element => element.textContent.trim().slice(0, 80);
    prose.querySelectorAll("pre, code, .katex, script, style").forEach(element => element.remove());
    const pictures = all("img"), name = picture => `picture ${pictures.indexOf(picture) + 1}`;
    const solutions = all("summary").filter(summary => text(summary) === "Solution");
    return {
        prose: prose.textContent,
        text: main.textContent + "\\n" + all("pre").map(block => block.textContent).join("\\n"),
        sizes: pictures.map(picture => [picture.src.slice(0, 1000), picture.width]),
        ids: [...document.querySelectorAll("[id]")].map(element => element.id),
        links: [...document.querySelectorAll("a[href]")].map(link => link.href),
        faults: {
            "bad LaTeX": all(".katex-error, .katex-html :is([style*='204, 0, 0'], [style*='#cc0000'])")
                .map(text),
            "missing image": pictures.filter(picture => !picture.naturalWidth).map(name),
            "no alt text": pictures.filter(picture => !picture.alt.trim()).map(name),
            "no caption": all(".cell-output img:not(figure:has(figcaption) img)").map(name),
            "hidden caption": all("figcaption")
                .filter(caption => caption.getBoundingClientRect().right > innerWidth).map(text),
            "wrapped output": all(".cell-output-stdout code")
                .filter(code => code.textContent.trim().includes("\\n"))
                .filter(code => getComputedStyle(code).whiteSpace !== "pre").map(text),
            "no hint to scroll": all("table, .cell-output pre, .cell-output-display, .figure-box")
                .filter(box => box.scrollWidth > box.clientWidth + 2 && box.checkVisibility())
                .filter(box => !box.previousElementSibling?.matches(".scroll-hint")).map(text),
            "error output": all(".cell-output-error, .cell-output-stderr").map(text)
                .filter(line => !line.startsWith("partrec: error: ")),  // the command's page shows its own
            "private API block": all("h3").map(text).filter(title => /^_|\\._[a-z]/.test(title)),
            "unfolded solution": solutions.filter(s => s.parentNode.open || !s.nextElementSibling).map(text),
        },
    };
}"""

# The layout clips what overflows it, so look at each element too: it must fit, or lie
# in a box that scrolls.
TOO_WIDE = """() => {
    const root = document.documentElement, wide = [];
    const visit = element => {
        if (element.getBoundingClientRect().right > root.clientWidth + 1) wide.push(element);
        else if (getComputedStyle(element).overflowX === "visible") [...element.children].forEach(visit);
    };
    document.querySelectorAll("main details").forEach(details => details.open = true);
    visit(document.querySelector("main"));
    if (!wide.length && root.scrollWidth > root.clientWidth) wide.push(root);
    return wide.map(element => `<${element.localName}> ${element.textContent.trim().slice(0, 60)}`);
}"""


class SiteHandler(SimpleHTTPRequestHandler):
    """Serves a site with the local KaTeX, and forbids its pages to load anything else.

    Playwright's routes could do both, but they turn off the browser's cache, and every
    page then fetches and parses the theme and the scripts again.
    """

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def translate_path(self, path):
        if asset := re.match(r"/katex/([^?#]+)", path):
            return str(KATEX / asset[1])
        return super().translate_path(path)

    def send_head(self):
        if self.path == "/favicon.ico":  # the browser asks for it unbidden
            return self.send_error(204)
        file = Path(self.translate_path(self.path))
        if file.suffix != ".html" or not file.is_file():
            return super().send_head()
        page = KATEX_URL.sub(b"/katex/", file.read_bytes())
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.send_header("Content-Length", str(len(page)))
        self.send_header("Content-Security-Policy", ONLY_THE_SITE)
        self.end_headers()
        return io.BytesIO(page)

    def end_headers(self):
        self.send_header("Cache-Control", "max-age=3600")
        super().end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def visiting(browser, site):
    "A browser tab and the address of `site`."
    with (
        ThreadingHTTPServer(
            ("127.0.0.1", 0), partial(SiteHandler, directory=site)
        ) as server,
        browser.new_context(viewport=PHONE) as context,
    ):
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield context.new_page(), f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def too_small(sizes):
    """The embedded figures that are shown at too few pixels to the inch to read."""
    small = []
    for number, (source, shown) in enumerate(sizes, 1):
        head = base64.b64decode(source.partition("image/png;base64,")[2][:800])
        if b"pHYs" in head:
            picture = Image.open(io.BytesIO(head))
            if (scale := shown / picture.width * picture.info["dpi"][0]) < LEGIBLE:
                small.append(f"picture {number} has {scale:.0f} pixels to the inch")
    return small


def faults(tab, address, site):
    """Everything wrong with the pages of `site` at phone width, as (page, kind,
    detail).
    """
    found, pages, errors = [], {}, []
    names = sorted(path.relative_to(site).as_posix() for path in site.rglob("*.html"))
    # A frame that fills the tab lays a page out alike, and turns pages far faster.
    tab.goto(address + names[0])
    tab.set_content(FRAME)
    [frame] = tab.main_frame.child_frames
    tab.on(
        "console",
        lambda message: message.type == "error" and errors.append(message.text),
    )
    tab.on("pageerror", lambda error: errors.append(error.message))
    for name in names:
        frame.goto(address + name)
        frame.evaluate(
            "Promise.all([document.fonts.ready, window.pageLaidOut]).then(() => {})"
        )
        page = pages[name] = frame.evaluate(READ_PAGE)
        seen = page["faults"] | {
            "sideways scroll": frame.evaluate(TOO_WIDE),
            "console error": errors,
        }
        seen["small figure"] = too_small(page["sizes"])
        for part, patterns in [("prose", NOT_IN_PROSE), ("text", NOWHERE)]:
            for kind, pattern in patterns.items():
                seen[kind] = seen.get(kind, []) + re.findall(pattern, page[part])
        found += [
            (name, kind, detail) for kind, details in seen.items() for detail in details
        ]
        errors.clear()
    assert frame.evaluate("({width: innerWidth, height: innerHeight})") == PHONE

    links = {name: page["links"] for name, page in pages.items()}
    if (index := site / "search.json").exists():
        links[index.name] = [
            address + entry["href"] for entry in json.loads(index.read_bytes())
        ]
    for name, targets in links.items():
        for link in sorted(
            {link.removeprefix(address) for link in targets if link.startswith(address)}
        ):
            target, anchor = map(unquote, urldefrag(link))
            target += "index.html" * (site / target).is_dir()
            if not (site / target).is_file():
                found.append((name, "broken link", link))
            elif anchor and target in pages and anchor not in pages[target]["ids"]:
                found.append((name, "broken anchor", link))
    return found


def page_of(notebook):
    """The page that a notebook becomes, from its path in the repository."""
    name = notebook.removeprefix("nbs/").removesuffix(".ipynb")
    return re.sub(r"^\d\d_", "", name) + ".html"


def missing_from(site, readme):
    """The pages and headings that `readme` links to and `site` lacks, as faults."""
    links = re.findall(r"\]\((nbs/[^)#]+\.ipynb)(?:#([^)]+))?\)", readme)
    assert links
    return [
        ("README.md", "broken link", f"{notebook}#{anchor}")
        for notebook, anchor in links
        if not (page := site / page_of(notebook)).is_file()
        or (anchor and f'id="{anchor}"' not in page.read_text(encoding="utf-8"))
    ]


def public_names():
    """Each public name, and each method and property of a public class."""
    for name in partrec.__all__:
        yield name
        yield from (f"{name}.{own}" for own in public_members(getattr(partrec, name)))


def visit(tab, url):
    """Open a page, and wait until its figures and hints are in place."""
    tab.goto("about:blank")
    tab.goto(url)
    tab.evaluate("window.pageLaidOut")


def search(tab, url, words):
    """The links that the search box of a page offers for `words`, from the site's top."""
    visit(tab, url)
    tab.locator("#quarto-search button").click()
    tab.locator(".aa-Input").fill(words)
    tab.locator("a.search-result-link").first.wait_for()
    links = tab.locator("a.search-result-link").evaluate_all(
        "links => links.map(link => new URL(link.href)).map(url => url.pathname + url.hash)"
    )
    return [link.removeprefix("/") for link in links]


@pytest.fixture(params=[DESKTOP, PHONE], ids=["desktop", "phone"])
def reader(request, browser, katex, site):
    """A tab of each width, and the site's address."""
    with visiting(browser, site) as (tab, address):
        tab.set_viewport_size(request.param)
        yield tab, address


def test_every_notebook_becomes_a_page(site):
    """It needs no browser, so a broken build is never skipped."""
    pages = {path.relative_to(site).as_posix() for path in site.rglob("*.html")}
    assert pages == {page_of(path.relative_to(ROOT).as_posix()) for path in NOTEBOOKS}


def test_the_site(browser, katex, site):
    with visiting(browser, site) as (tab, address):
        found = faults(tab, address, site) + missing_from(site, README)

        entries = []
        for notebook in sorted((ROOT / "nbs" / "reference").glob("*.ipynb")):
            if "show_doc(" not in notebook.read_text(encoding="utf-8"):
                continue
            tab.goto(f"{address}reference/{notebook.stem}.html")
            entries += [
                title.strip() for title in tab.locator("main h3").all_inner_texts()
            ]
        assert sorted(entries) == sorted(public_names())
        tab.goto(address + "reference/recover.html")
        terms = tab.locator("dl.parameters").first.locator("dt code").all_inner_texts()
        assert terms == list(inspect.signature(partrec.recover).parameters)

        tab.set_viewport_size(DESKTOP)
        tab.goto(address + "index.html")
        picture = tab.locator("main figure img").first.bounding_box()
        assert picture["y"] + picture["height"] < DESKTOP["height"]

        tab.goto(address + "constrained.html")
        assert (
            tab.locator("main .katex").count()
            and tab.locator("#constrained_dcart > h3").count()
        )
        solution = tab.locator(
            "details", has=tab.get_by_text("Solution", exact=True)
        ).first
        assert not solution.locator("p").first.is_visible()
        solution.locator("summary").click()
        assert solution.locator("p").first.is_visible()
    assert not found, "\n".join(": ".join(fault) for fault in found)


def test_search(reader):
    tab, address = reader
    home, deep = address + "index.html", address + "reference/files.html"
    for words in "confidence interval", "uncertainty":
        assert search(tab, home, words)[0].startswith("recover/error_bars.html")
    for name, page in ("recover", "recover"), ("Partition", "partition"):
        links = search(tab, deep, name)
        assert links[0].startswith(f"reference/{page}.html")
        assert f"reference/{page}.html#{name.lower()}" in links[:2]
    assert "reference/estimators.html#two_step" in search(tab, home, "two_step")[:2]
    for words in "GeoTIFF", "RGB":
        assert search(tab, home, words)[0].startswith(("guide/", "reference/"))
    assert any("lower_bound.html" in link for link in search(tab, deep, "Fano")[:3])
    tab.locator(".aa-Input").fill("qzxwvkjqzx")
    tab.locator("a.search-result-link").first.wait_for(state="detached")


def test_the_search_has_every_page_but_the_internals(site):
    entries = json.loads((site / "search.json").read_bytes())
    pages = {path.relative_to(site).as_posix() for path in site.rglob("*.html")}
    assert {urldefrag(entry["href"]).url for entry in entries} == {
        page for page in pages if not page.startswith("internals/")
    }
    assert {entry["section"] for entry in entries} >= set(public_names())


BOXES = """query => [...document.querySelectorAll(query)].filter(box => box.checkVisibility()).map(box => {
    const hint = box.previousElementSibling, place = hint?.getBoundingClientRect();
    box.scrollLeft = 1000;
    return {
        scrolls: box.scrollLeft > 2,
        hinted: !!hint?.matches(".scroll-hint") && place.height > 0 && place.right <= innerWidth,
    };
})"""


@pytest.mark.parametrize(
    ("page", "query"),
    [
        ("recover/accuracy.html", "main table"),
        ("reference/files.html", "main .cell-output-stdout pre"),
    ],
)
def test_a_table_has_a_hint_just_when_it_scrolls(reader, page, query):
    tab, address = reader
    visit(tab, address + page)
    boxes = tab.evaluate(BOXES, query)
    assert boxes and all(box["scrolls"] == box["hinted"] for box in boxes)
    assert tab.viewport_size == DESKTOP or any(box["scrolls"] for box in boxes)


def test_a_link_to_a_section_lands_below_the_navbar(reader):
    tab, address = reader

    def lands(anchor):
        tab.wait_for_timeout(600)  # the navbar slides in or out
        heading = tab.locator(f"[id='{anchor}'] > :is(h2, h3)").first.bounding_box()
        navbar = tab.locator("#quarto-header").bounding_box()
        return (
            max(navbar["y"] + navbar["height"], 0)
            <= heading["y"] + 1
            < PHONE["height"] / 2
        )

    for page, anchor, above in [
        ("reference/recover.html", "objects", "calibrate"),
        ("model.html", "the-induced-partition", "signal-plus-noise"),
    ]:
        visit(tab, f"{address}{page}#{anchor}")
        assert lands(anchor)
        tab.evaluate(
            "anchor => location.hash = anchor", above
        )  # brings the navbar back
        assert lands(above)


def test_a_defined_term_stands_out(reader):
    tab, address = reader
    visit(tab, address + "model.html")
    definition = tab.locator("main blockquote p", has_text="Definition.").first
    look = "e => (({fontStyle, fontWeight, color}) => [fontStyle, fontWeight, color])(getComputedStyle(e))"
    prose = tab.locator("main section > p").first.evaluate(look)
    term = definition.locator("em").first.evaluate(look)
    assert definition.evaluate(look) == prose
    assert all(a != b for a, b in zip(term, prose, strict=True))


def test_katex_is_pinned_to_the_version_tested(katex, site):
    tested = json.loads((KATEX.parent / "package.json").read_bytes())["version"]
    page = (site / "model.html").read_bytes()
    assert KATEX_URL.findall(page) == [tested.encode()] * page.count(b"npm/katex") != []


def test_without_quarto_the_build_says_how_to_get_it(tmp_path):
    run = subprocess.run(
        [sys.executable, BUILD],
        env={"PATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 1 and "conda-forge quarto" in run.stderr


HEAD = '<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,">'
PIXEL = "data:image/gif;base64,R0lGODlhAQABAAAAACH5BAEKAAEALAAAAAABAAEAAAICTAEAOw=="
TYPESET = (
    '<p id="math"></p><script src="npm/katex.js"></script>'
    '<script>katex.render(String.raw`%s`, document.getElementById("math"), {throwOnError: false})</script>'
)


def figure(inches):
    """A blank figure of this width, which shrinks to fit the page."""
    file = io.BytesIO()
    Image.new("L", (100 * inches, 20)).save(file, "png", dpi=(100, 100))
    source = "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
    return f'<img src="{source}" alt="blank" style="max-width: 100%">'


BROKEN = [
    ("small figure", figure(9)),
    ("hidden caption", '<figcaption style="width: 600px">wide</figcaption>'),
    ("raw docstring", "<p>Parameters ---------- y : array</p>"),
    ("broken link", '<a href="nowhere.html">on</a>'),
    ("broken anchor", '<a href="sound.html#nowhere">on</a>'),
    ("raw LaTeX", r"<p>\(x^2\)</p>"),
    ("raw LaTeX", "<p>$x^2$</p>"),
    ("bad LaTeX", TYPESET % r"\frac{1"),
    ("bad LaTeX", TYPESET % r"\nosuchcommand"),
    ("raw Markdown", "<p>`recover`</p>"),
    ("missing image", '<img src="data:image/png;base64,AAAA" alt="lost">'),
    ("no alt text", f'<img src="{PIXEL}">'),
    ("no caption", f'<div class="cell-output"><img src="{PIXEL}" alt="a dot"></div>'),
    ("error output", '<pre class="cell-output-error">ValueError</pre>'),
    ("error output", "<pre>Traceback (most recent call last):</pre>"),
    ("error output", '<pre class="cell-output-stderr">UserWarning</pre>'),
    ("console error", "<script>console.error('broken')</script>"),
    ("console error", "<script>throw new Error('broken')</script>"),
    ("sideways scroll", f"<pre>{'wide ' * 50}</pre>"),
    ("sideways scroll", '<div style="width: 600px">wide</div>'),
    ("wrapped output", '<div class="cell-output-stdout"><code>a  b\n1  2</code></div>'),
    (
        "no hint to scroll",
        f'<table style="display: block; overflow: auto"><td>{"w" * 99}</table>',
    ),
    ("directive", "<pre>#| echo: false</pre>"),
    ("directive", "<pre>show_doc(recover)</pre>"),
    ("local path", "<pre>wrote /home/me/labels.npy</pre>"),
    ("private API block", "<h3>_helper</h3>"),
    ("unfolded solution", "<details><summary>Solution</summary></details><p>42</p>"),
]
SOUND = (
    f'<a href="#math">on</a><pre style="overflow-x: auto">{"$wide$ " * 50}</pre>{TYPESET % "x^2"}'
    f'<img src="{PIXEL}" alt="a dot"><details><summary>Solution</summary><p>42</p></details>'
    + figure(5)
)


def test_each_check_can_fail(browser, katex, tmp_path):
    (tmp_path / "npm").mkdir()
    (tmp_path / "npm" / "katex.js").write_bytes((KATEX / "katex.min.js").read_bytes())
    pages = {f"{i}.html": body for i, (_, body) in enumerate(BROKEN)} | {
        "sound.html": SOUND
    }
    for name, body in pages.items():
        (tmp_path / name).write_text(f"{HEAD}<main>{body}</main>", encoding="utf-8")
    with visiting(browser, tmp_path) as (tab, address):
        found = {(name, kind) for name, kind, _ in faults(tab, address, tmp_path)}
    assert found >= {(f"{i}.html", kind) for i, (kind, _) in enumerate(BROKEN)}
    assert "sound.html" not in dict(found)


def test_a_page_can_load_from_its_own_site_only(browser, tmp_path):
    Image.new("L", (1, 1)).save(tmp_path / "dot.png")
    with (
        visiting(browser, tmp_path) as (tab, address),
        visiting(browser, tmp_path) as (_, elsewhere),
    ):
        for name, host in ("own.html", address), ("other.html", elsewhere):
            picture = f'<img src="{host}dot.png" alt="a dot">'
            (tmp_path / name).write_text(f"{HEAD}<main>{picture}</main>")
        found = {(name, kind) for name, kind, _ in faults(tab, address, tmp_path)}
    assert found == {("other.html", "missing image"), ("other.html", "console error")}


def cells_of(path):
    return json.loads(path.read_bytes())["cells"]


def mixes_imports(cell):
    """Whether nbdev would run this cell for its imports, although it has code that may
    need earlier cells.
    """
    source = "".join(cell["source"])
    if cell["cell_type"] != "code" or re.search(
        r"^#\| *(export|eval: *false)", source, re.MULTILINE
    ):
        return False
    tree, imports = (
        ast.parse(re.sub(r"(?m)^[%!].*", "", source)),
        (ast.Import, ast.ImportFrom),
    )
    has_import = any(isinstance(node, imports) for node in ast.walk(tree))
    return has_import and not all(isinstance(node, imports) for node in tree.body)


def test_imports_have_cells_of_their_own():
    """nbdev's build runs each cell that has an import, without the cells before it:
    split these.
    """
    assert mixes_imports({"cell_type": "code", "source": "import math\nmath.log(y)"})
    mixed = [
        (p.name, i)
        for p in NOTEBOOKS
        for i, cell in enumerate(cells_of(p))
        if mixes_imports(cell)
    ]
    assert not mixed


def test_a_missing_page_or_heading_is_found(tmp_path):
    (tmp_path / "model.html").write_text('<h2 id="noise">Noise</h2>')
    readme = "[a](nbs/01_model.ipynb#noise) [b](nbs/01_model.ipynb#x) [c](nbs/y.ipynb)"
    lost = [detail for _, _, detail in missing_from(tmp_path, readme)]
    assert lost == ["nbs/01_model.ipynb#x", "nbs/y.ipynb#"]


def test_every_public_name_is_on_one_page_and_in_the_index():
    folder, entries = ROOT / "nbs" / "reference", []
    for page in folder.glob("*.ipynb"):
        code = "\n".join("".join(cell["source"]) for cell in cells_of(page))
        names = re.findall(r"(?m)^show_doc\(partrec\.(\w+)\)", code)
        entries += [(name, page.name) for name in names]
    assert sorted(name for name, _ in entries) == partrec.__all__
    index = (folder / "index.ipynb").read_text(encoding="utf-8")
    assert sorted(re.findall(r"\[`(\w+)`\]\((\w+\.ipynb)#", index)) == sorted(entries)
