from pathlib import Path

import numpy as np
import pytest
import shapely
from affine import Affine
from PIL import Image

import hsi_lightning as hsi
from tests.support import UTM, write_layer, write_tif

CUBE = np.random.default_rng(0).random((8, 10, 3)).astype(np.float32)
LABELS = np.zeros((8, 10), np.int32)
LABELS[1:3, 1:4], LABELS[5:7, 6:9] = 1, 2


@pytest.fixture
def read():
    write_tif("cube.tif", CUBE)
    return lambda labels, **options: hsi.read_scene("cube.tif", labels, **options)


def names(scene):
    return [c.name for c in scene.classes]


@pytest.mark.parametrize(("dtype", "nodata"), [("uint8", 255), ("int16", -1), ("float32", np.nan)])
def test_declared_nodata_is_unlabelled(read, dtype, nodata):
    path = write_tif("l.tif", np.where(LABELS, LABELS, nodata).astype(dtype), nodata=nodata)
    np.testing.assert_array_equal(read(path).labels, LABELS)


def test_sparse_ids_stored_as_floats(read):
    assert [c.id for c in read(LABELS * 35_000.0).classes] == [35_000, 70_000]


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (LABELS / 4, "fractional labels such as 0.25"),
        (LABELS - 1, "data.label_nodata=-1"),
        (LABELS * 0, "has no labels"),
        (LABELS.T, "10 x 8 but cube.tif is 8 x 10.*transposed"),
        (LABELS[:4], "4 x 10 but cube.tif is 8 x 10"),
        (LABELS.clip(0, 1), "one class only"),
    ],
)
def test_bad_labels_are_refused(read, labels, cause):
    np.save("l.npy", labels)
    with pytest.raises(hsi.InputError, match=f"l.npy.*{cause}"):
        hsi.fit(read("l.npy"), method="pca")


def test_too_many_classes_are_refused():
    with pytest.raises(hsi.InputError, match="limit is 1,000 classes"):
        hsi.read_scene(np.ones((40, 41, 2)), np.arange(1640).reshape(40, 41))


@pytest.mark.parametrize("mode", ["P", "RGB", "RGBA", "white"])
def test_png(read, mode):
    image = Image.fromarray(LABELS.astype(np.uint8))
    image.putpalette([255 * (mode == "white")] * 3 + [0, 0, 200, 200, 0, 0])
    image.convert("RGB" if mode == "white" else mode).save("l.png")
    scene = read("l.png")
    np.testing.assert_array_equal(scene.labels, LABELS)
    assert [c.colour for c in scene.classes] == [(0, 0, 200), (200, 0, 0)]


def test_a_raster_on_another_grid_is_aligned(read):
    finer = np.kron(np.pad(LABELS, ((0, 0), (2, 0)), constant_values=1), np.ones((2, 2), np.int32))
    transform = UTM["transform"] @ Affine.translation(-2, 0) @ Affine.scale(0.5)
    scene = read(write_tif("l.tif", finer, transform=transform))
    np.testing.assert_array_equal(scene.labels, LABELS)
    assert "64 of its labelled pixels fall outside" in scene.notes[0]


def test_a_shifted_raster_of_the_same_size_is_not_assumed_to_fit(read):
    path = write_tif("l.tif", LABELS, transform=UTM["transform"] @ Affine.translation(1, 0))
    np.testing.assert_array_equal(read(path).labels, np.roll(LABELS, 1, 1))


BOXES = [shapely.box(1, 1, 4, 3), shapely.box(6, 5, 9, 7)]


@pytest.mark.parametrize("path", ["l.gpkg", "l.geojson", "l.shp"])
@pytest.mark.parametrize("crs", ["EPSG:32616", "EPSG:4326"])
def test_polygons_are_reprojected(read, path, crs):
    scene = read(write_layer(path, BOXES, crs, id=[7, 8], crop=["Blé", "Maïs"]))
    np.testing.assert_array_equal(scene.labels, LABELS)
    assert (names(scene), scene.notes) == (["Blé", "Maïs"], [])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_however_saved(read, encoding):
    path = Path(write_layer("l.geojson", BOXES, crop=["Blé", "Maïs"]))
    path.write_bytes(path.read_text("utf-8").encode(encoding))
    scene = read(path)
    np.testing.assert_array_equal(scene.labels, LABELS)
    assert names(scene) == ["Blé", "Maïs"]


def test_a_malformed_geojson_feature_is_counted(read):
    path = Path(write_layer("l.geojson", BOXES, crop=["a", "b"]))
    path.write_text(path.read_text().replace('"Feature"', '"FEATURE"', 1))
    assert read(path).notes == ["l.geojson: left out 1 feature that could not be read."]


def test_control_characters_make_no_new_class(read):
    Path("l.csv").write_text("row,col,class\n1,2,Oats\0\n2,2,\x1b[32mOats\x1b[0m\n6,7,Rye\n")
    assert names(read("l.csv")) == ["Oats", "Rye"]


def test_points_with_a_number_field_keep_their_ids(read):
    points = [shapely.Point(1.5, 2.5), shapely.Point(9.9, 0.1)]
    scene = read(write_layer("l.gpkg", points, Class=[300, 14], note=["a", "b"]))
    assert (scene.labels[2, 1], scene.labels[0, 9], np.count_nonzero(scene.labels)) == (300, 14, 2)


def test_every_lost_polygon_is_counted(read):
    extra = [(3, 1, 5, 2), (50, 50, 60, 60), (9, 7, 12, 9), (0, 7, 1, 8), (0.1, 0.1, 0.2, 0.2)]
    shapes = BOXES + [shapely.box(*corners) for corners in extra]
    scene = read(write_layer("l.gpkg", shapes, label=[1, 2, 2, 1, 2, 0, 2]))
    assert (scene.labels[1, 3], scene.labels[1, 4], scene.labels[0, 0]) == (0, 2, 2)
    for part in (
        "1 feature outside",
        "1 feature with class 0",
        "1 feature partly",
        "1 pixel where",
    ):
        assert part in " ".join(scene.notes)


def test_an_unclear_field_or_layer_names_the_key(read):
    write_layer("l.gpkg", BOXES, layer="one", crop=["a", "b"], owner=["c", "d"])
    with pytest.raises(hsi.InputError, match=r"crop, owner.*data.label_field"):
        read("l.gpkg")
    write_layer("l.gpkg", BOXES, layer="two", crop=["a", "b"])
    with pytest.raises(hsi.InputError, match=r"one, two.*data.labels_key"):
        read("l.gpkg")
    assert names(read("l.gpkg", labels_key="one", label_field="OWNER")) == ["c", "d"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("row,col,class\n1,2,Blé\n6,7,Maïs\n", "utf-8-sig"),
        ("ROW\tCol\tClass\r\n1\t2\tBlé\r\n6\t7\tMaïs", "utf-16"),
        (
            "Survey, June;;\n;;\nX;Y;Class\n500050,5;4479970,25;Blé\n;;\n500150;4479870;Maïs\n",
            "cp1252",
        ),
        ('class, y, x\n"Blé","4,479,970.0","500,050.5"\n Maïs ,4479870,500150\n', "utf-8"),
        ("sep=;\nx;y;crop\n500.050,5;4.479.970;Blé\n500 150;4 479 870;Maïs\n", "utf-8"),
    ],
)
def test_csv_as_spreadsheets_save_it(read, text, encoding):
    Path("l.csv").write_bytes(text.encode(encoding))
    scene = read("l.csv")
    assert np.argwhere(scene.labels).tolist() == [[1, 2], [6, 7]]
    assert (scene.labels[1, 2], names(scene)) == (1, ["Blé", "Maïs"])


def test_a_guessed_code_page_is_admitted_and_can_be_given(read):
    Path("l.csv").write_bytes("row,col,class\n1,2,Лес\n6,7,Поле\n".encode("cp1251"))
    assert "data.encoding=" in read("l.csv").notes[0]
    assert names(read("l.csv", encoding="cp1251")) == ["Лес", "Поле"]


def test_every_lost_point_is_counted(caplog):
    Path("l.csv").write_text(
        "row,col,class\n0,0,1\n1,1,2\n1,1,2\n2,2,1\n2,2,2\n-1,0,1\n3,3,\n4,4,2\n"
    )
    cube = CUBE.copy()
    cube[4, 4] = np.nan
    scene = hsi.read_scene(cube, "l.csv")
    assert np.count_nonzero(hsi.split(scene, "all").train) == 2
    for part in (
        "1 point outside",
        "2 points in conflict",
        "1 point with class 0",
        "1 label on invalid",
    ):
        assert part in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,3\n", "no heading line"),
        ("row,col,class\n", "nothing under"),
        ("row,col,class\n1,2,1\n3,n/a,2\n", "line 3.*'n/a'"),
        ("x,y,class\n500050,5,4479970,5,1\n", "line 2, has 5 values"),
        ("x;y;class\n500,050;479,970;1\n", "decimals or thousands"),
        ("x,y,class\n-87,40,1\n", "fall outside"),
    ],
)
def test_an_unclear_csv_names_the_cause(read, text, cause):
    Path("l.csv").write_text(text)
    with pytest.raises(hsi.InputError, match=cause):
        read("l.csv")
