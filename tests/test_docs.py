"""The manual's examples run and draw its pictures, its links hold, and its references are fresh."""

import re
import sys
from pathlib import Path

import jax
import pytest

sys.path.insert(0, str(Path(__file__).parents[1] / "tools"))

import make_references
from page_examples import (
    DOCS,
    PAGES,
    PAGES_WITH_BORROWED_PICTURES,
    PAGES_WITH_EXAMPLES,
    PICTURES,
    ROOT,
    picture_written,
    pictures_shown,
    prose_of,
    run_examples,
)

import jaxchain as jc


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def anchors_of(page):
    """Return the anchor of each heading, as both MkDocs and GitHub spell it."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.fixture
def readers_settings():
    """Optax needs JAX's usual promotion. A page may switch on float64, but for no other test."""
    before = jax.config.jax_enable_x64
    with jax.numpy_dtype_promotion("standard"):
        yield
    jax.config.update("jax_enable_x64", before)


@pytest.mark.usefixtures("readers_settings")
@pytest.mark.parametrize("page", PAGES_WITH_EXAMPLES, ids=page_name)
def test_the_examples_print_and_draw_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example in run_examples(page, small=True):
        assert "failed" not in example.printed, example.code
        assert " ".join(example.excerpt.split()) in " ".join(example.printed.split()), example.code
    if page not in PAGES_WITH_BORROWED_PICTURES:
        for picture in pictures_shown(page):
            assert picture_written(picture.name).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_each_link_has_its_target(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose_of(page)):
        target = (page.parent / file).resolve() if file else page
        assert target.exists(), file
        if anchor:
            assert anchor in anchors_of(target), f"{file}#{anchor}"
        if page.is_relative_to(DOCS):
            assert target.is_relative_to(DOCS), f"the site cannot serve {file}"


def test_each_picture_is_shown_and_has_only_one_source():
    shown = {picture for page in PAGES for picture in pictures_shown(page)}
    assert shown == set(PICTURES.iterdir())
    drawn = [
        picture
        for page in PAGES_WITH_EXAMPLES
        if page not in PAGES_WITH_BORROWED_PICTURES
        for picture in pictures_shown(page)
    ]
    assert len(drawn) == len(set(drawn))
    assert set(pictures_shown(DOCS / "index.md")) <= set(drawn)


@pytest.mark.parametrize("name", make_references.GENERATORS)
def test_the_generated_reference_is_up_to_date(name):
    committed = (make_references.FOLDER / name).read_text("utf-8")
    if committed != make_references.GENERATORS[name]():
        pytest.fail(
            f"docs/reference/{name} is out of date. "
            "Run `make references` (or `python tools/make_references.py`), and commit the page."
        )


def test_the_api_reference_has_every_public_name():
    names = {name.lower() for name in jc.__all__ if callable(getattr(jc, name))}
    assert {"scan", "model"} <= names <= anchors_of(DOCS / "reference" / "api.md")


def test_the_api_reference_keeps_a_functions_own_wording_of_a_shared_keyword():
    page = make_references.GENERATORS["api.md"]()
    simulate = page.partition("### simulate\n")[2].partition("\n### ")[0]
    assert "- `solver`: " in simulate
    assert "- `threads`: " not in simulate
    assert "`threads`" in simulate
