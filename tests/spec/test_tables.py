import re

import pytest

from dsarc.format.schemas import SCHEMAS
from spec.reference.deflate import LEVELS
from spec.reference.raster import RISES
from tools.spec_tables import SPEC, TABLE, pages, refreshed


@pytest.mark.parametrize("page", pages(), ids=lambda page: page.name)
def test_tables_match_the_schemas(page):
    assert page.read_text() == refreshed(page.read_text()), "run `python -m tools.spec_tables`"


def test_every_schema_has_one_table():
    shown = [name for page in pages() for name in TABLE.findall(page.read_text())]
    assert sorted(shown) == sorted([*SCHEMAS, "limits"])


def test_every_field_is_explained():
    assert all(field.docs for schema in SCHEMAS.values() for field in schema.subcons if field.name)


def test_prose_has_the_constants_of_the_reference():
    rises = re.search(r"RISES = ([\d\s]+)", (SPEC / "raster.md").read_text())[1]
    assert [*map(int, rises.split())] == RISES.tolist()
    for level, row in LEVELS.items():
        assert "| {} | {} | {} | {} | {} |".format(level, *row) in (SPEC / "deflate.md").read_text()
