import pytest

from vkpipeline.web.data.spelling import NameIndex

NAMES = ["Lindenau Nord", "Lindau Nord", "Am Mühlenberg 1204", "Hohe Au"]
PLACES = [["Oberbarnim"], [], [], ["Lindenau"]]


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("Lindenow", ["Lindenau Nord", "Hohe Au"]),
        ("Nord Oberbranim", ["Lindenau Nord"]),
        ("mulenberg", ["Am Mühlenberg 1204"]),
        ("1204", ["Am Mühlenberg 1204"]),
        ("1205", []),
        ("Süd Lindenau", []),
        ("Nod", []),
    ],
)
def test_one_word_of_a_name_or_its_place_may_be_misspelt_unless_it_is_short_or_a_number(typed, expected):
    scores = NameIndex(NAMES, PLACES).scores(typed)
    assert [NAMES[index] for index in (-scores).argsort() if scores[index]] == expected
