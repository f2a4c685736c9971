"""Shapes as people draw them: inside each other, dissolved, to be ignored, and across 180 degrees."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import shapely
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st

import hsi_lightning as hsi
from tests.support import write_layer, write_tif

CUBE = np.random.default_rng(0).random((20, 24, 4), np.float32)
BOXES = [shapely.box(x, y, x + 3, y + 3) for x in (1, 9) for y in (1, 9)]


def read(labels, **options):
    return hsi.read_scene(write_tif("cube.tif", CUBE), labels, **options)


def legend(scene):
    return {c.id: c.name for c in scene.classes}


def drawn(*shapes):
    found = [{"label": n, "shape_type": "rectangle", "points": [b[:2], b[2:]]} for n, b in shapes]
    Path("l.json").write_text(json.dumps({"shapes": found}))
    return read("l.json")


@given(st.permutations(range(4)), st.lists(st.integers(1, 3), min_size=4, max_size=4))
def test_the_inner_shape_wins_in_any_order_and_at_any_depth(order, ids):
    boxes, wanted = [(i, i, 12 - i, 10 - i) for i in range(4)], np.zeros((20, 24))
    for (left, top, right, bottom), class_id in zip(boxes, ids, strict=True):
        wanted[top:bottom, left:right] = class_id
    np.testing.assert_array_equal(drawn(*((ids[i], boxes[i]) for i in order)).labels, wanted)


def test_shapes_that_only_overlap_or_coincide_still_conflict_and_a_lost_class_is_named():
    scene = drawn(
        ("a", (0, 0, 6, 4)), ("b", (4, 0, 8, 4)), ("c", (0, 9, 4, 12)), ("a", (0, 9, 4, 12))
    )
    np.testing.assert_array_equal(scene.labels[0, :9], [1, 1, 1, 1, 0, 0, 2, 2, 0])
    assert "leave no pixel of c." in scene.notes[-1]


@pytest.mark.parametrize("mark", ["__ignore__", "Ignore*", "ignore"])
def test_an_ignored_shape_is_no_class_and_clears_what_lies_under_it(mark):
    scene = drawn((mark, (2, 2, 4, 4)), ("7", (0, 0, 6, 6)), (mark, (9, 9, 12, 12)))
    assert (legend(scene), np.count_nonzero(scene.labels)) == ({7: "Class 7"}, 32)
    assert "2 features marked as to be ignored" in scene.notes[0]


def test_each_part_of_a_multipolygon_is_held_out_by_itself():
    dissolved = [shapely.MultiPolygon(BOXES[:2]), shapely.MultiPolygon(BOXES[2:])]
    scene = read(write_layer("l.gpkg", dissolved, crop=["a", "b"]))
    np.testing.assert_array_equal(np.bincount(scene.polygons.ravel())[1:], [9] * 4)
    np.testing.assert_array_equal(np.unique(scene.labels[scene.polygons > 0]), [1, 2])


@pytest.mark.parametrize(
    ("fields", "wanted"),
    [
        ({"Classcode": list("9898"), "Classvalue": [30, 4, 30, 4]}, {30: "oats", 4: "rye"}),
        ({"class_id": [5, 2, 5, 2]}, {5: "oats", 2: "rye"}),
        ({"id": [5, 2, 5, 2]}, {5: "oats", 2: "rye"}),
        ({"id": [5, 6, 7, 8], "height": [3, 9, 3, 9]}, {1: "oats", 2: "rye"}),
        ({"class_id": [5, 0, 5, 0]}, {1: "oats", 2: "rye"}),
    ],
)
def test_ids_beside_names_are_kept_if_they_are_the_classes(fields, wanted):
    fields = {"Classname": ["oats", "rye"] * 2} | fields
    rows = zip(range(4), range(4), *fields.values(), strict=True)
    lines = (",".join(map(str, row)) for row in [["row", "col", *fields], *rows])
    Path("l.csv").write_text("\n".join(lines))
    for path in (write_layer("l.gpkg", BOXES, **fields), "l.csv"):
        assert legend(read(path)) == wanted


def test_an_id_joins_stray_spellings_of_its_name_and_ids_that_clash_are_not_used():
    lines = "row,col,Class ID,Class Name\n1,1,5,Oats\n2,2,5,{}\n3,3,5,Oats\n4,4,9,Rye\n"
    Path("l.csv").write_text(lines.format("Oats."))
    assert legend(scene := read("l.csv")) == {5: "Oats", 9: "Rye"}
    assert "'Oats.' is 'Oats'" in scene.notes[0]
    Path("l.csv").write_text(lines.format("Maize"))
    assert legend(scene := read("l.csv")) == {1: "Maize", 2: "Oats", 3: "Rye"}
    assert "class id does not give each class one id" in scene.notes[0]


def test_ids_get_the_names_beside_them():
    path = write_layer("l.gpkg", BOXES, label=[5, 2] * 2, name=["oats", "rye"] * 2)
    assert legend(read(path)) == {5: "oats", 2: "rye"}
    assert legend(
        read(write_layer(path, BOXES, label=[5, 2] * 2, name=["oats", "ignore"] * 2))
    ) == {5: "oats"}
    remarks = write_layer(path, BOXES, label=[5, 2] * 2, info=["muddy", "", "", ""])
    assert legend(read(remarks)) == {5: "Class 5", 2: "Class 2"}


@pytest.mark.parametrize(
    ("a", "b", "is_told"),
    [
        ("Corn", "Corn.", True),
        ("Corn", "\uff23\uff4f\uff52\uff4e", True),
        ("Corn", "Corn\u200b", True),
        ("soy_bean", "Soy bean", True),
        ("CD4+", "CD4-", False),
        ("pH 1.5", "pH 15", False),
        ("\u0915\u093f", "\u0915\u0941", False),
    ],
)
def test_names_that_look_alike_are_both_named(a, b, is_told):
    scene = drawn((a, (0, 0, 3, 3)), (b, (5, 5, 8, 8)))
    assert len(scene.classes) == 2
    assert any(repr(a) in note and repr(b) in note for note in scene.notes) == is_told


@pytest.mark.parametrize(
    ("west", "lowest"), list(itertools.product([179.99, -180.01, 272.0, -88.0, -0.01], [-180, 0]))
)
def test_longitudes_meet_the_cube_however_either_counts_them(west, lowest):
    where = Affine(0.001, 0, west, 0, -0.001, -16.8)
    write_tif("cube.tif", CUBE, crs="EPSG:4326", transform=where)
    wanted = np.zeros((20, 24), np.uint8)
    wanted[2:5, 6:15] = 1

    def place(column, row, away=0):
        x, y = where @ (column, row)
        return [(x + away - lowest) % 360 + lowest, y]

    ring = shapely.box(6, 2, 15, 5).exterior.coords
    # The second lies on the far side of the globe.
    shapes = [{"type": "Polygon", "coordinates": [[place(*p, a) for p in ring]]} for a in (0, 180)]
    found = [
        {"type": "Feature", "properties": {"class": i}, "geometry": g}
        for i, g in enumerate(shapes, 1)
    ]
    Path("l.geojson").write_text(json.dumps({"features": found}))
    points = ("{},{},1".format(*place(c + 0.5, r + 0.5)) for r, c in np.argwhere(wanted))
    Path("l.csv").write_text("lon,lat,class\n" + "\n".join(points))
    moved = Affine.translation(place(0, 0)[0] - west, 0) @ where
    write_tif("l.tif", wanted, crs="EPSG:4326", transform=moved)
    for path in ("l.geojson", "l.csv", "l.tif"):
        np.testing.assert_array_equal(hsi.read_scene("cube.tif", path).labels, wanted, path)


def test_longitudes_to_360_on_a_projected_cube():
    path = Path(write_layer("l.geojson", BOXES, "EPSG:4326", label=[1, 2, 3, 4]))
    wanted, layer = read(path).labels, json.loads(path.read_text())
    for feature in layer["features"]:
        geometry = feature["geometry"]
        geometry["coordinates"] = np.add(geometry["coordinates"], [360, 0]).tolist()
    path.write_text(json.dumps(layer))
    np.testing.assert_array_equal(read(path).labels, wanted)
