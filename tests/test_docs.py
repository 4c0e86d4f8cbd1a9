import re

from tests.graph import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def leads_somewhere(link, page):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors(target))


def test_every_link_within_the_manual_leads_somewhere():
    links = [
        (link, page) for page in PAGES for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text())
    ]
    assert links
    assert [f"{page.name}: {link}" for link, page in links if not leads_somewhere(link, page)] == []
