from pathlib import Path

import numpy as np
import pytest
import shapely
from PIL import Image

import hsi_lightning as hsi
from hsi_lightning.cli.predict import job
from tests.support import FILES, config, fields_scene, read_tif, train, write_layer, write_tif

INSIDE = np.zeros((36, 44), bool)
INSIDE[:24, :30] = True
BOX = shapely.box(0, 0, 30, 24)


def picture(name):
    Image.fromarray(np.dstack([INSIDE * np.uint8(255)] * 3)).save(name)
    return name


MASKS = {
    "array": lambda: INSIDE,
    "picture": lambda: picture("m.png"),
    "raster": lambda: write_tif("m.tif", np.where(INSIDE, 7, 255).astype("uint8"), nodata=255),
    "no fields": lambda: write_layer("m.gpkg", [BOX]),
    "overlapping, in degrees": lambda: write_layer(
        "m.geojson", [BOX, shapely.box(2, 2, 9, 9)], "EPSG:4326", label=["a", "b"]
    ),
}


@pytest.mark.parametrize("kind", MASKS)
def test_what_lies_outside_the_mask_is_neither_used_nor_mapped(kind):
    cube, labels = fields_scene()
    spoiled = np.where(INSIDE[..., None], cube, 30_000).astype(np.int16)
    scene = hsi.read_scene(write_tif("cube.tif", spoiled), labels, mask=MASKS[kind]())
    model, blanked = hsi.fit(scene, method="auto"), np.where(INSIDE[..., None], cube, np.nan)
    assert any("outside the mask" in note for note in model.notes)
    expected = hsi.fit(blanked, labels, method="auto").predict_proba(blanked)
    np.testing.assert_allclose(model.predict_proba(scene), expected, atol=1e-4)
    assert model.predict(cube).all()


def test_the_commands_take_a_mask_and_notice_that_it_has_changed(files):
    np.save("mask.npy", INSIDE)
    train("method=pca", *FILES, "data.mask=mask.npy")
    np.testing.assert_array_equal(read_tif("run/seed_0/map.tif") > 0, INSIDE)
    np.save("mask.npy", ~INSIDE)
    with pytest.raises(hsi.InputError, match="contents changed"):
        train("method=pca", *FILES, "data.mask=mask.npy")
    job(
        config(
            "model=run/seed_0/model.safetensors", "image=cube.npy", "mask=mask.npy", name="predict"
        )
    )
    np.testing.assert_array_equal(read_tif("map.tif") > 0, ~INSIDE)


def test_each_image_of_a_table_can_have_its_own_mask(files):
    np.save("mask.npy", INSIDE)
    np.save("other.npy", files[0])
    Path("t.csv").write_text("image,labels,mask\ncube.npy,labels.npy,\nother.npy,,mask.npy")
    scene = hsi.read_images("t.csv")
    assert [x.astype(bool).sum() for x in hsi.fit(scene, method="pca").predict(scene)] == [
        1584,
        720,
    ]


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (lambda: INSIDE.T, "The mask cannot be used.*44 x 36"),
        (lambda: write_layer("m.gpkg", [shapely.box(90, 90, 99, 99)]), "fall outside"),
        (lambda: write_layer("m.gpkg", [shapely.Point(3, 3)]), "only points"),
    ],
)
def test_a_mask_that_cannot_be_meant_is_refused(mask, message):
    with pytest.raises(hsi.InputError, match=message):
        hsi.read_scene(write_tif("cube.tif", fields_scene()[0]), mask=mask())


def test_a_class_that_lies_wholly_on_nodata_is_named_with_that_cause():
    cube, labels = fields_scene()
    cube[labels == 14] = 0
    labels[0, 0], cube[0, 0], labels[labels == 1] = 10, 0, 0
    scene = hsi.read_scene(cube, labels, nodata=0)
    notes = hsi.fit(scene, method="pca").notes
    assert any("all their labels lie on invalid pixels: Class 14." in note for note in notes)


def test_nodata_is_noted_once():
    cube, labels = fields_scene()
    cube[0, :3] = 0
    notes = hsi.fit(cube, labels * cube.any(2), method="pca").notes
    assert len([note for note in notes if "nodata" in note]) == 1


def named(*names, **options):
    boxes = [shapely.box(3 * i, 0, 3 * i + 2, 2) for i in range(len(names))]
    Path("l.gpkg").unlink(missing_ok=True)
    layer = write_layer("l.gpkg", boxes, label=list(names))
    return hsi.read_scene(write_tif("cube.tif", fields_scene()[0]), layer, **options)


def test_water_is_blue_and_forest_green_and_no_other_class_is():
    classes = named("Open water", "forest_old", "watermelon", "maize", "River").classes
    colours = {c.name: c.colour for c in classes}
    strongest = {name: "rgb"[np.argmax(colour)] for name, colour in colours.items()}
    assert [strongest[name] for name in ("Open water", "River", "forest_old")] == ["b", "b", "g"]
    assert len(set(colours.values())) == 5
    assert (
        colours["watermelon"]
        == named("watermelon", "rye").classes[1].colour
        != colours["Open water"]
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_table_names_and_colours_a_rasters_classes(files, encoding):
    rows = "ID;Name;Color\n0;none;\n1;Forêt;#102030\n10;b;1 2 3\n300;;olive\n"
    Path("classes.csv").write_text(rows, encoding=encoding)
    scene = hsi.read_scene(*files, classes="classes.csv")
    found = [(c.id, c.name, c.colour) for c in scene.classes]
    assert found[:2] == [(1, "Forêt", (16, 32, 48)), (10, "b", (1, 2, 3))]
    assert found[3] == (300, "Class 300", (128, 128, 0))
    assert "classes.csv has no row for 14." in scene.notes


def test_a_table_gives_named_classes_their_ids():
    Path("classes.csv").write_text("id,name\n41,rye\n7,Maize\n")
    scene = named("Rye", "maize", "oats", classes="classes.csv")
    assert [(c.id, c.name) for c in scene.classes] == [(7, "Maize"), (41, "rye"), (42, "oats")]
    assert scene.labels[0, :7:3].tolist() == [41, 7, 42]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,a,nope", "'nope' is not a colour"),
        ("1,a,300 0 0", "not a colour"),
        ("1.5,a,", "not a whole number"),
        ("1,a,\n1,b,", "more than one row for 1"),
        ("5,a,", "none of the labels' classes"),
    ],
)
def test_a_bad_class_table_is_refused(files, rows, message):
    Path("classes.csv").write_text("id,name,colour\n" + rows)
    with pytest.raises(hsi.InputError, match=message):
        hsi.read_scene(*files, classes="classes.csv")
