"""images.csv: a row for each of many images, with its classes' pixels and areas."""

from collections.abc import Sequence

from hsi_lightning.evaluation import tables
from hsi_lightning.evaluation.records import Record

FILE = "images.csv"


def image_table(images: Sequence[Record]) -> str:
    return tables.comma_separated([_row(image) for image in images])


def is_unlike(image: Record) -> bool:
    return (image.get("unlikeness") or 0) > 1


def _row(image: Record) -> Record:
    failure, score = image.get("failure"), image.get("unlikeness")
    row = {
        "image": image["image"],
        "map": image.get("map"),
        "status": "failed" if failure else "mapped",
    }
    row |= {
        "cause": failure,
        "unlike": None if score is None else "yes" if is_unlike(image) else "no",
    }
    row |= {"unlikeness": score and round(score, 2), "unmapped_pixels": image.get("unmapped")}
    row |= {key: image[key] for key in ("n_train", "n_test", "oa", "aa") if key in image}
    areas = image.get("areas", ())
    names = [area["name"] for area in areas]
    for area in areas:
        name = area["name"] if names.count(area["name"]) == 1 else f"{area['name']} ({area['id']})"
        row[f"{name} pixels"] = area["pixels"]
        if area["square_metres"] is not None:
            row[f"{name} m2"] = round(area["square_metres"], 3)
    return row
