"""The generated pages are current and whole, and every link of the manual leads somewhere."""

import json
import re
from pathlib import Path

import pydantic

from docs import generate
from tests.support.site_keys import site_keys

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("config/**/*.md")]


def test_the_generated_pages_are_current():
    stale = [name for name, text in generate.pages().items() if (ROOT / "docs" / name).read_text() != text]
    if f"pydantic=={pydantic.VERSION}" not in (ROOT / "constraints.txt").read_text().split():
        # Other versions spell the same schemas differently, such as 0.0 for 0.
        stale = [name for name in stale if name not in ("asyncapi.json", "reference/messages.md")]
    assert stale == [], "run: make docs"


def test_the_installed_pydantic_gives_the_documented_defaults_and_required_fields():
    def facts(schema, path=""):
        inner = schema.items() if isinstance(schema, dict) else enumerate(schema)
        for key, value in inner:
            if key in ("default", "required"):
                yield f"{path}/{key}", value
            elif isinstance(value, dict | list):
                yield from facts(value, f"{path}/{key}")

    made, documented = generate.pages()["asyncapi.json"], (ROOT / "docs/asyncapi.json").read_text()
    assert dict(facts(json.loads(made))) == dict(facts(json.loads(documented)))


def test_every_setting_is_explained():
    explained = set()
    for section in (ROOT / "docs/reference/settings.md").read_text().split("\n## "):
        table = "" if section.startswith("<!--") else section.split()[0] + "."
        explained |= {table + key for key in re.findall(r"^\| `(\w+)` \|.*\S \|$", section, re.MULTILINE)}
    assert site_keys().keys() - explained == set()


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_index_names_every_page():
    index = (ROOT / "docs/README.md").read_text()
    names = {str(page.relative_to(ROOT / "docs")) for page in ROOT.glob("docs/**/*.md")} - {"README.md"}
    assert {name for name in names if f"]({name})" not in index} == set()


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {link}")
    assert broken == []
