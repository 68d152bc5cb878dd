import re
import runpy
from pathlib import Path

import pytest

from tests.homes import compute, hours, make_home, published

ROOT = Path(__file__).parents[2]
QUERIES = dict(
    re.findall(r"## (.*?)\n.*?```sql\n(.*?)```", (ROOT / "docs/tasks/sql.md").read_text(), re.DOTALL)
)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("docs"))
    compute(home, hours(0, 48))
    return home


@pytest.mark.parametrize("title", QUERIES)
def test_each_useful_query_gives_rows(home, title):
    assert len(published(home, QUERIES[title]))


def test_the_generated_pages_are_current():
    for file, text in runpy.run_path(ROOT / "docs/generate.py")["pages"]().items():
        assert file.read_text(encoding="utf-8") == text, "Run `make docs`."


def test_every_link_leads_to_a_file():
    links = [
        page.parent / target
        for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"))
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    assert links
    assert [link for link in links if not link.exists()] == []


def test_every_table_and_column_has_a_comment(home):
    bare = "SELECT table_name FROM duckdb_{}() WHERE NOT internal AND comment IS NULL"
    assert published(home, f"{bare.format('tables')} UNION {bare.format('columns')}").is_empty()
