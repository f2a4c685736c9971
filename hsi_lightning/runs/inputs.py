"""Opens the scene and the split that a config names."""

from hsi_lightning.data.reading import LabelOptions, read_scene
from hsi_lightning.data.scene import Scene
from hsi_lightning.data.split_choices import Splitter, make_splitter, resolve_name
from hsi_lightning.data.standard import load_scene
from hsi_lightning.errors import InputError
from hsi_lightning.runs.config import DataConfig, RunConfig, SplitConfig

READER_KEYS = DataConfig.model_fields.keys() - {"name", "image", "labels"}


def open_scene(config: RunConfig) -> tuple[Scene, Splitter, SplitConfig]:
    """Also returns the split's config, with ``auto`` settled."""
    data, split = config.data, config.split
    options = data.model_dump(include=READER_KEYS)
    labels = data.labels or (split.plain().get("train") if split.name == "masks" else None)
    if data.name != "file":
        scene = load_scene(data.name, data.image, data.labels, **options)
    elif data.image is None or (labels is None and split.name != "masks"):
        missing = "data.image" if data.image is None else "data.labels"
        raise InputError(
            f"data=file needs {missing}=FILE, as in: data.image=cube.hdr data.labels=fields.gpkg"
        )
    else:
        scene = read_scene(data.image, labels, **options)
        if data.labels is None:
            scene.annotation = None  # The training mask was read only to find the band axis.
    split = split.but(name=resolve_name(scene, split.name))
    reader = LabelOptions(None, data.label_field, data.label_nodata, data.encoding)
    return scene, make_splitter(scene, split.plain(), reader), split
