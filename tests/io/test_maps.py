import errno
import os
from pathlib import Path

import numpy as np
import pytest
import rasterio
import spectral
from PIL import Image

import hsi_lightning as hsi
from hsi_lightning.io.georeference import Georeference
from hsi_lightning.io.labels.common import Grid
from hsi_lightning.io.maps.writers import MapLayout, open_map, write_map
from tests.support import UTM

GRID = Grid("cube", (300, 20), Georeference(UTM["transform"], UTM["crs"]))


def write(name, top=300):
    legend = {1: ("Blé <b>", (1, 2, 3)), top: ("Oak, wet", (200, 100, 0))}
    values = np.random.default_rng(0).choice([0, 1, top], GRID.shape)
    with open_map(Path(name), MapLayout(GRID, legend)) as append:
        for strip in np.array_split(values, 7):
            append(strip)
    return values


@pytest.mark.parametrize("top", [14, 300])
@pytest.mark.parametrize("name", ["map.tif", "map.img"])
def test_gdal_opens_the_map_in_its_place_with_its_colours(name, top):
    values = write(name, top)
    with rasterio.open(name) as file:
        np.testing.assert_array_equal(file.read(1), values)
        assert (file.crs.to_epsg(), file.transform, file.nodata) == (32616, UTM["transform"], 0)
        assert file.colormap(1)[top][:3] == (200, 100, 0)
        assert name != "map.tif" or (file.profile["tiled"], file.profile["compress"]) == (
            True,
            "deflate",
        )


def test_a_map_reads_back_as_labels_with_its_names():
    write("map.tif")
    write("map.hdr")
    cube = np.ones((*GRID.shape, 2))
    assert [c.name for c in hsi.read_scene(cube, "map.tif").classes] == ["Blé <b>", "Oak, wet"]
    assert [c.name for c in hsi.read_scene(cube, "map.hdr").classes] == ["Blé <b>", "Oak; wet"]
    assert spectral.envi.open("map.hdr").metadata["file type"] == "ENVI Classification"
    assert "<Category>Blé &lt;b&gt;</Category>" in Path("map.tif.aux.xml").read_text()


def test_npy_png_and_ids_too_large_for_a_table():
    np.testing.assert_array_equal(write("map.npy"), np.load("map.npy"))
    np.testing.assert_array_equal(write("map.png", 14), Image.open("map.png"))
    np.testing.assert_array_equal(
        write("map.png") == 300, np.array(Image.open("map.png"))[..., 0] == 200
    )
    np.testing.assert_array_equal(
        write("map.tif", 70_000), hsi.read_scene("map.tif").cube[:, :][..., 0]
    )


@pytest.mark.parametrize("name", ["map.tif", "map.hdr", "map.png", "map.npy"])
def test_a_full_disk_leaves_the_old_file_and_nothing_else(name, monkeypatch, tmp_path):
    write(name)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(hsi.InputError, match="could not be written: No space left"):
        write_map(Path(name), MapLayout(GRID), np.zeros(GRID.shape))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
