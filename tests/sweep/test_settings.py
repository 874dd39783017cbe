import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from em_sparse import InputError
from em_sparse.sweep.settings import Setting, apply, combinations, folder_name


def edited(*options):
    masks = [{"upper_db": -20, "u": [0.2, 1]}, {"lower_db": -3}, {"upper_db": -30}]
    values = {"array": {"group": [{"count": 5, "element": "cosine"}]}, "beam": [{"mask": masks}, {"mask": [{}]}]}
    apply(combinations(options)[0], values)
    return values


def of_masks(values, key):
    return [mask.get(key) for beam in values["beam"] for mask in beam["mask"]]


def test_keys_reach_their_places():
    assert of_masks(edited("beam.mask.upper_db=-9"), "upper_db") == [-9, None, -9, None]
    assert of_masks(edited("beam.mask.field=total"), "field") == ["total"] * 4
    assert of_masks(edited("beam.1.mask.2.upper_db=1"), "upper_db") == [-20, 1, -30, None]
    assert of_masks(edited("beam.mask.u.1=0.4"), "u") == [[0.4, 1], None, None, None]
    assert edited("limits.min_spacing=0.5")["limits"] == {"min_spacing": 0.5}
    assert edited('array.loads."A.1"=open', "array.loads.3=50")["array"]["loads"] == {"A.1": "open", "3": 50}
    assert edited("array.group.element.power=2")["array"]["group"][0]["element"] == {"model": "cosine", "power": 2}
    assert edited("array.group.count.2=3", "array.group.count=[2,2]")["array"]["group"][0]["count"] == [2, 3]
    assert "seed" not in edited("seed=3")


def test_values_and_their_product():
    points = combinations(["a=3.5 GHz, [1, 2],'x,y',true,2020-01-01", "b=1,-2e1"])
    assert [a.value for a, _ in points[::2]] == ["3.5 GHz", [1, 2], "x,y", True, "2020-01-01"]
    assert [b.value for _, b in points] == [1, -20.0] * 5


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["seed"], "needs KEY=A,B,C"),
        (["seed=1,,2"], "a value is missing"),
        (["seed=1,1"], "listed twice"),
        (["seed=-1"], "whole number"),
        (["seed=1", "seed=2"], "names seed twice"),
        (["a=[1,2"], "brackets"),
        (["beam[0].theta=1"], "is not a key"),
        (["beam.0.theta=1"], "no beam 0: they count from 1 to 2"),
        (["beam.2.mask.2.u=1"], "no mask 2"),
        (["array.group.count.x=1"], "count is not a table"),
        (["beam.mask.upper_db=1", "beam.1.mask.1.upper_db=2"], "set the same value"),
        ([f"{key}=1,2,3,4,5,6,7" for key in "abcde"], "16,807 points"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        edited(*options)


@given(st.lists(st.text("aA/\\.,:[]' *$", max_size=120), min_size=1, max_size=6, unique=True))
def test_any_text_arrives_whole_in_a_safe_folder_of_its_own(texts):
    points = combinations(["key=" + ",".join(map(json.dumps, texts))])
    assert [setting.value for (setting,) in points] == texts
    names = {folder_name(each).lower() for each in [*points, (Setting("key", "a"),), (Setting("key", "A"),)]}
    assert len(names) == len(texts) + 2
    assert all(re.fullmatch(r"key=[\w.=+-]{0,100}\w", name) for name in names)
