"""Driving the explorer's page in Debian's Chromium, as a user would."""

import contextlib
import shutil
import time

import numpy as np
from playwright.sync_api import sync_playwright

PATIENCE = 180  # seconds, as a first picture must compile its kernels

# Widgets that were replaced stay in the document for a while.
_MODEL = "[...Bokeh.documents[0].all_models].findLast(each => each.name == name)"
_VIEW = f"Bokeh.index.get_one({_MODEL})"


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield browser
        browser.close()


class Page:
    """One tab. It notes each error in its console, and each address that it loads."""

    def __init__(self, browser, url, size=(1440, 900)):
        self.tab = browser.new_page(viewport=dict(zip(("width", "height"), size, strict=True)))
        self.errors = []
        self.loaded = []
        self.tab.on("pageerror", lambda error: self.errors.append(str(error)))
        self.tab.on("console", lambda said: said.type == "error" and self.errors.append(said.text))
        self.tab.on("request", lambda request: self.loaded.append(request.url))
        self.tab.goto(url)
        self.wait_until_drawn()

    def wait_until_drawn(self):
        ready = "window.Bokeh?.documents[0]?.is_idle && Bokeh.index.roots.length"
        self.tab.wait_for_function(ready, timeout=1000 * PATIENCE)

    def get(self, name, expression):
        """Evaluate an expression of `m`, which is the part of the page with this name."""
        return self.tab.evaluate(f"name => {{const m = {_MODEL}; return {expression}}}", name)

    def text(self, name):
        return self.get(name, "m.text")

    def column(self, name, column):
        values = self.get(name, f"Array.from(m.data.{column})")
        return np.array(values, float)

    def image(self):
        shape, pixels = self.get("image", "[m.data.image[0].shape, Array.from(m.data.image[0])]")
        return np.array(pixels, np.uint32).reshape(shape)

    def wait_for(self, name, *words):
        """Wait until a text has all of these words, and return it."""
        deadline = time.monotonic() + PATIENCE
        while not all(word in (said := self.text(name)) for word in words):
            assert time.monotonic() < deadline, (
                name,
                self.text(name),
                self.text("notes"),
                self.errors,
            )
            self.tab.wait_for_timeout(20)
        return said

    def wait_until_done(self, *words):
        """Wait for the last pass of the view whose Python has these words."""
        self.wait_for("python large", "jc.", *words)
        self.wait_for("status", "Done")
        self.wait_for("python member", "jc.")

    def element(self, name):
        return self.tab.evaluate_handle(f"name => {_VIEW}.el", name).as_element()

    def type_in(self, name, value):
        box = self.element(name).query_selector("input")
        box.fill(str(value))
        box.press("Enter")

    def slide(self, name, share):
        track = self.element(f"slider {name}").query_selector(".noUi-base")
        place = track.bounding_box()
        track.click(position={"x": share * place["width"], "y": place["height"] / 2})

    def press(self, label):
        self.tab.get_by_role("button", name=label).click()

    def place_of(self, x, y):
        """Return where on the screen the large plot has this point."""
        code = (
            f"([name, x, y]) => {{const view = {_VIEW}; "
            "const box = view.el.getBoundingClientRect();"
            "return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)]}"
        )
        return self.tab.evaluate(code, ["large", x, y])

    def click_at(self, x, y):
        self.tab.mouse.click(*self.place_of(x, y))

    def zoom(self, corner, other_corner):
        self.tab.mouse.move(*self.place_of(*corner))
        self.tab.mouse.down()
        self.tab.mouse.move(*self.place_of(*other_corner), steps=5)
        self.tab.mouse.up()

    def download(self, part, file):
        with self.tab.expect_download(timeout=1000 * PATIENCE) as download:
            self.element(f"links {part}").query_selector(f"a[download='{file}']").click()
        return download.value.path()
