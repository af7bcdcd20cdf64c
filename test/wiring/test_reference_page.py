"""docs/reference.md says what the code does."""

import re

import pytest
from reference_tables import GENERATED, GROUPS, REFERENCE, ROOT, message_fields, regenerate


def test_the_tables_equal_the_code():
    text = REFERENCE.read_text("utf-8")
    assert {name for _, name, _ in GENERATED.findall(text)} == {*GROUPS, "messages"}
    assert text == regenerate(text), "Run: ./run exec python test/wiring/reference_tables.py"


@pytest.mark.parametrize("path", sorted((ROOT / "msg").glob("*.msg")), ids=lambda path: path.stem)
def test_each_message_field_has_a_comment_with_its_unit(path):
    for _, name, comment in message_fields(path):
        assert re.search("stamp" if name == "header" else r"\(.+\)", comment), name
