"""Opens the scene and the split that a config names."""

from hsi_lightning.data.reading import LabelOptions, read_scene
from hsi_lightning.data.scene import Scene
from hsi_lightning.data.splitters import Splitter, make_splitter, resolve_name
from hsi_lightning.data.standard import load_scene
from hsi_lightning.errors import InputError
from hsi_lightning.runs.config import Config

READER_KEYS = (
    "image_key",
    "labels_key",
    "band_axis",
    "drop_bands",
    "nodata",
    "label_field",
    "label_nodata",
    "encoding",
)


def open_scene(config: Config) -> tuple[Scene, Splitter, Config]:
    """Also returns the split's config, with ``auto`` settled."""
    data, split = config["data"], config["split"]
    options = {key: data[key] for key in READER_KEYS}
    for key in ("image_key", "labels_key", "label_field", "encoding"):
        options[key] = None if data[key] is None else str(data[key])
    image, labels = (None if data[key] is None else str(data[key]) for key in ("image", "labels"))
    if data["name"] != "file":
        scene = load_scene(data["name"], image, labels, **options)
    elif image is None or (labels is None and split["name"] != "masks"):
        missing = "data.image" if image is None else "data.labels"
        raise InputError(
            f"data=file needs {missing}=FILE, as in: data.image=cube.hdr data.labels=fields.gpkg"
        )
    else:
        scene = read_scene(image, split["train"] if labels is None else labels, **options)
        if labels is None:
            scene.annotation = None  # The training mask was read only to find the band axis.
    split = split | {"name": resolve_name(scene, split["name"])}
    reader = LabelOptions(None, options["label_field"], data["label_nodata"], options["encoding"])
    return scene, make_splitter(scene, split, reader), split
