"""Masks as painting tools save them, and labels that were drawn on a preview."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import hsi_lightning as hsi
from tests.support import write_envi

MASK = np.zeros((60, 60), np.uint8)
MASK[5:27, 6:25], MASK[5:27, 25:50], MASK[36:55, 13:41] = 1, 2, 3
CUBE = ndimage.gaussian_filter(np.random.default_rng(0).random((60, 60, 5), np.float32), (2, 2, 0))
GREYS = np.array([0, 80, 160, 240], np.uint8)
COLOURS = np.array([[0, 0, 0], [20, 60, 220], [40, 200, 40], [230, 30, 30]], np.uint8)
# As PIL makes each picture from the cube.
TURNS = {
    "left": Image.Transpose.ROTATE_270,
    "right": Image.Transpose.ROTATE_90,
    "half": Image.Transpose.ROTATE_180,
    "mirror": Image.Transpose.FLIP_LEFT_RIGHT,
    "flip": Image.Transpose.FLIP_TOP_BOTTOM,
    "transpose": Image.Transpose.TRANSPOSE,
    "transverse": Image.Transpose.TRANSVERSE,
}


def read(picture, name="mask.png", cube=CUBE, **options):
    (picture if isinstance(picture, Image.Image) else Image.fromarray(picture)).save(name)
    return hsi.read_scene(cube, name, **options)


def assert_nearly(scene):
    ranks = np.searchsorted([0, *(c.id for c in scene.classes)], scene.labels)
    assert len(scene.classes) == 3
    assert (ranks == MASK)[MASK > 0].mean() > 0.6
    assert ((ranks != MASK) & (ranks > 0)).mean() < 0.002


@pytest.mark.parametrize("quality", [60, 75, 95])
@pytest.mark.parametrize(
    "palette", [GREYS, COLOURS, np.vstack([[255] * 3, COLOURS[1:]]).astype("u1")]
)
def test_jpegs_ringing_makes_no_classes_even_if_it_is_saved_as_png_again(palette, quality):
    Image.fromarray(palette[MASK]).save("mask.jpg", quality=quality)
    with Image.open("mask.jpg") as file:
        for scene in (hsi.read_scene(CUBE, "mask.jpg"), read(file)):
            assert_nearly(scene)
            assert "compression" in " ".join(scene.notes)


def test_smoothed_edges_make_no_classes():
    assert_nearly(read(ndimage.gaussian_filter(GREYS[MASK], 0.6)))


@pytest.mark.parametrize("step", [1, 8])
def test_classes_that_jpeg_has_mixed_are_refused(step):
    with pytest.raises(hsi.InputError, match="compression"):
        read(MASK * step, "mask.jpg")


def test_many_classes_of_single_pixels_are_no_ringing():
    labels = MASK.copy()
    labels[58, 1:60:2] = np.arange(100, 130)
    np.testing.assert_array_equal(read(labels).labels, labels)


def test_a_void_border_is_no_class_but_an_area_of_255_is():
    rimmed = np.where(ndimage.binary_dilation(MASK, iterations=2) & (MASK == 0), 255, MASK)
    voc = np.zeros((256, 3), np.uint8)
    voc[[1, 2, 3, 255]] = [0, 0, 128], [0, 128, 0], [128, 0, 0], [224, 224, 192]
    for scene in (read(rimmed), read(voc[rimmed])):
        np.testing.assert_array_equal(scene.labels, MASK)
        assert "void border" in scene.notes[0]
    np.testing.assert_array_equal(read(rimmed, label_nodata=0).labels, rimmed)
    area = read(np.where(MASK == 3, 255, MASK))
    assert (area.classes[-1].id, "data.label_nodata=255" in area.notes[0]) == (255, True)
    assert not read(255 * (MASK > 0).astype("u1")).notes


def test_a_mask_at_another_scale_is_fitted_with_a_note_and_a_crop_is_refused():
    scene = read(Image.fromarray(MASK).resize((150, 150), Image.Resampling.NEAREST))
    np.testing.assert_array_equal(scene.labels, MASK)
    assert "150 x 150" in scene.notes[0]
    for crop in (MASK[:58, :58], MASK[:, :40]):
        with pytest.raises(hsi.InputError, match="of the cube's size"):
            read(crop)


@pytest.mark.parametrize("turn", TURNS)
def test_the_key_turns_a_mask_back(turn):
    picture = Image.fromarray(MASK[:, :45]).transpose(TURNS[turn])
    np.testing.assert_array_equal(
        read(picture, cube=CUBE[:, :45], label_turn=turn).labels, MASK[:, :45]
    )
    if picture.width != 45:
        with pytest.raises(hsi.InputError, match=r"data\.label_turn"):
            read(picture, cube=CUBE[:, :45])


def save_preview(turn=None, side=60):
    shown = (CUBE[..., :3] - CUBE.min()) / np.ptp(CUBE) * 255
    picture = Image.fromarray(shown.astype("u1")).resize((side, side))
    (picture.transpose(TURNS[turn]) if turn else picture).save("scan.png")


@pytest.mark.parametrize("turn", TURNS)
def test_a_turned_preview_beside_the_cube_gets_a_note_and_nothing_is_guessed(turn):
    save_preview(turn)
    scene = read(MASK, cube=write_envi("scan.hdr", CUBE))
    np.testing.assert_array_equal(scene.labels, MASK)
    assert f"data.label_turn={turn}." in scene.notes[0]
    assert not read(MASK, cube="scan.hdr", label_turn="none").notes


def test_specim_iq_gets_that_note_unless_its_preview_agrees():
    write_envi("scan.hdr", CUBE, "sensor type = SPECIM IQ")
    assert "data.label_turn=left" in read(MASK, cube="scan.hdr").notes[0]
    save_preview()
    assert not read(MASK, cube="scan.hdr").notes


def test_shapes_that_name_their_picture_are_turned_and_scaled_with_it():
    save_preview("left", 120)
    shape = {"label": "a", "shape_type": "rectangle", "points": [[100, 0], [120, 40]]}
    content = {"shapes": [shape], "imagePath": "scan.png", "imageHeight": 120, "imageWidth": 120}
    Path("l.json").write_text(json.dumps(content))
    scene = hsi.read_scene(CUBE, "l.json")
    assert scene.labels[:10, :20].sum() == scene.labels.sum() == 200
    assert "data.label_turn=left" in scene.notes[1]
