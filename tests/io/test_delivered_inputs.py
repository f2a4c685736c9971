"""The reference collection of files as sensors and tools deliver them, each beside its clean twin."""

import json

import numpy as np
import pytest
from rasterio.crs import CRS

import hsi_lightning as hsi
from tests.support import SHARED

REFUSALS = {
    "envi_file_longer_than_header": "192,000 bytes, 2 times the 96,000 bytes",
    "lonlat_geojson_on_swath": "lon/lat degrees, but .* is not georeferenced",
    "enmap_empty_band_in_new_scene": r"no readings in band 14.*data.drop_bands=\[14\]",
    "other_sensor_same_band_count": "nm, not",
    "micasense_two_captures": r"2 captures of 5 bands.*IMG_0000_\*.tif",
    "spectral_library": "is a spectral library",
}
# What the user is told, and the option that it names.
NOTES = {
    "specim_iq_mask_on_preview": ("data.label_turn=left", {"label_turn": "left"}),
    "specim_iq_labelme_on_preview": ("data.label_turn=left", {}),
    "mask_saved_as_jpeg": ("JPEG's compression", {}),
    "voc_mask_with_void_border": ("void border", {}),
    "lowest_int16_border": ("-32768 in every band", {}),
}
COUNTS = ("scan.hdr", "clip.hdr", "flight.hdr")  # These headers state no gain.
CASES = [
    pytest.param(path.parent, expected | other, id=f"{path.parent.name}-{number}")
    for path in sorted(SHARED.glob("*inputs/*/expected.json"))
    for expected in [json.loads(path.read_text())]
    for number, other in enumerate([{}, *expected.get("also", ())])
]


def read(folder, case, image="image"):
    options = {key: case[key] for key in ("image_key", "label_field", "label_turn") if key in case}
    if folder.name == "specim_capture":
        options = {
            name: folder / f"capture/{name.upper()}REF_scan.hdr" for name in ("white", "dark")
        }
    return hsi.read_scene(folder / case[image], folder / case["labels"], **options)


def read_and_map(folder, case):
    scene = read(folder, case)
    if "train_image" in case:
        model = hsi.fit(read(folder, case, "train_image"), method="pca", head="knn")
        assert (model.predict(scene) == model.predict(folder / case["train_image"])).mean() > 0.999
    return scene


@pytest.mark.parametrize(("folder", "case"), CASES)
def test_each_gives_its_twin_or_names_the_cause(folder, case):
    if folder.name in REFUSALS:
        with pytest.raises(hsi.InputError, match=REFUSALS[folder.name]):
            read_and_map(folder, case)
        return
    scene = read_and_map(folder, case)
    if case["image"].endswith("B010_L1T.TIF"):
        assert "one band only" in scene.notes[0]
        return
    if folder.name in NOTES:
        note, options = NOTES[folder.name]
        assert scene.survey
        assert note in " ".join(scene.notes)
        scene = read(folder, case | options)
    twin, labels = (np.load(folder / f"twin_{name}.npy") for name in ("cube", "labels"))
    used = [band for band in range(twin.shape[2]) if band + 1 not in (case.get("bad_bands") or ())]
    assert scene.survey.bands == used
    values = scene.cube.floats((slice(None), slice(None)))
    twin = (
        twin * 10_000 if case["image"] in COUNTS and folder.parent.name == "more_inputs" else twin
    )
    np.testing.assert_allclose(values[..., used], twin[..., used], atol=5e-4 * np.nanmax(twin))
    if case.get("wavelengths"):
        np.testing.assert_allclose(scene.wavelengths, case["wavelengths"], atol=0.01)
    if case.get("crs"):
        assert CRS.from_user_input(scene.georeference.crs) == CRS.from_user_input(case["crs"])
        np.testing.assert_allclose(scene.georeference.transform[:6], case["transform"], atol=1e-6)
    else:
        assert scene.georeference is None

    if case["labels"] == "points.csv":
        labels = labels * (scene.labels > 0)
    if (folder.name, case["labels"]) == (
        "neon_h5",
        "fields.gpkg",
    ):  # The twin is the shifted raster's.
        labels = np.load(folder.parent / "netcdf_plain" / "twin_labels.npy")
    if case.get("keeps_ids") or not case["class_names"]:
        assert np.mean(scene.labels == labels) >= (1 if case.get("keeps_ids") else 0.95)
        assert not ((scene.labels > 0) & (scene.labels != labels)).any()
    if not (names := case["class_names"]):
        return
    found = {
        c.id: names[str(c.id)] if c.name.startswith("Class ") else c.name for c in scene.classes
    }
    ids = {name: int(i) for i, name in names.items()}
    np.testing.assert_array_equal(np.vectorize(lambda i: i and ids[found[i]])(scene.labels), labels)
