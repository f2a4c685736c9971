"""Each labelling tool's file of the same two fields, and files that must not be followed."""

import json
import re
import shutil
import socket
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pyogrio
import pyproj
import pytest
import roifile
import shapely

import hsi_lightning as hsi
from hsi_lightning.io.files import archives, markup
from hsi_lightning.runs.folder.identity import file_hashes
from tests.io.test_labels import CUBE, LABELS
from tests.support import UTM, write_envi, write_layer, write_tif

FIELDS = {"Blé": (1, 1, 4, 3), "Wald": (6, 5, 9, 7)}  # Left, top, right and bottom.
PIXELS = [(r, c, list(FIELDS)[LABELS[r, c] - 1]) for r, c in np.argwhere(LABELS).tolist()]
TO_DEGREES = pyproj.Transformer.from_crs(UTM["crs"], "EPSG:4326", always_xy=True).transform


def ring(name, place=lambda x, y: (x, y)):
    return [place(*point) for point in shapely.box(*FIELDS[name]).exterior.coords]


def metres(column, row):
    return UTM["transform"] @ (column, row)


def degrees(column, row):
    return TO_DEGREES(*metres(column, row))


def roi_text():
    head = "; ENVI Output of ROIs (5.6)\n; Number of ROIs: 2\n; File Dimension: 10 x 8\n"
    head += "".join(f";\n; ROI name: {name}\n; ROI npts: 6\n" for name in FIELDS)
    rows = (f"{i % 6 + 1:6} {c + 1:3} {r + 1:3} 0.25\n" for i, (r, c, _) in enumerate(PIXELS))
    return head + ";   ID   X   Y    B1\n" + "".join(rows)


def roi_xml():
    system = pyproj.CRS(UTM["crs"]).to_wkt("WKT1_ESRI")
    regions = (
        f'<Region name="{name}" color="255,{i},0">\n<GeometryDef><CoordSysStr>{system}</CoordSysStr>'
        "<Polygon><Exterior><LinearRing><Coordinates>\n"
        + " ".join(f"{x} {y}" for x, y in ring(name, metres))
        + "\n</Coordinates></LinearRing></Exterior></Polygon></GeometryDef></Region>\n"
        for i, name in enumerate(FIELDS)
    )
    return f'<?xml version="1.0"?>\n<RegionsOfInterest>{"".join(regions)}</RegionsOfInterest>'


def kml(by_folder=False, extra=""):
    def placemark(name):
        points = " ".join(f"{x},{y},0" for x, y in ring(name, degrees))
        mark = (
            f"<Placemark><name>{'Untitled Polygon' if by_folder else name}</name>\n<Polygon>"
            f"<outerBoundaryIs><LinearRing><coordinates>\n{points}\n</coordinates></LinearRing>"
            "</outerBoundaryIs></Polygon></Placemark>\n"
        )
        return f"<Folder><name>{name}</name>{mark}</Folder>" if by_folder else mark

    body = "".join(map(placemark, FIELDS)) + extra
    return f'<kml xmlns="http://www.opengis.net/kml/2.2">\n<Document>{body}</Document></kml>'


def labelme():
    shapes = [
        {"label": "Blé", "shape_type": "polygon", "points": ring("Blé")},
        {"label": "Wald", "shape_type": "rectangle", "points": [[9, 7], [6, 5]]},
    ]
    content = {"shapes": shapes, "imageHeight": 8, "imageWidth": 10}
    return json.dumps(content, indent=1, ensure_ascii=False)


def coco(counts=(53, 2, 6, 2, 6, 2, 9)):
    content = {
        "images": [
            {"id": 4, "file_name": "other.png", "height": 8, "width": 10},
            {"id": 5, "file_name": "rgb\\Cube.png", "height": 8, "width": 10},
        ],
        "categories": [{"id": 1, "name": "Blé"}, {"id": 2, "name": "Wald"}],
        "annotations": [
            {"image_id": 4, "category_id": 2, "bbox": [0, 0, 5, 5]},
            {"image_id": 5, "category_id": 1, "segmentation": [np.ravel(ring("Blé")).tolist()]},
            {"image_id": 5, "category_id": 2, "segmentation": {"size": [8, 10], "counts": counts}},
        ],
    }
    return json.dumps(content, indent=1, ensure_ascii=False)


def field_notes():
    """A trial's own rows and columns, which are not pixels, stand beside the coordinates."""
    points = ((degrees(c + 0.5, r + 0.5), name) for r, c, name in PIXELS)
    rows = ([0, 0, latitude, longitude, name] for (longitude, latitude), name in points)
    return [["Row", "Col", "Latitude", "Longitude", "Class"], *rows]


def delimited(separator=",", decimal="."):
    lines = (separator.join(map(str, row)).replace(".", decimal) for row in field_notes())
    return "\n".join(lines)


def cvat():
    points = ";".join(f"{x},{y}" for x, y in ring("Blé"))
    return (
        '<annotations>\n<image name="other.png" width="10" height="8"/>\n'
        f'<image name="day/cube.png" width="10" height="8">\n<polygon label="Blé" points="{points}"/>\n'
        '<mask label="Wald" rle="1, 3, 1, 3" left="5" top="5" width="4" height="2"/>\n'
        '<tag label="sunny"/></image></annotations>'
    )


def features(fields, place=lambda x, y: (x, y)):
    outlines = (shapely.Polygon(ring(name, place)).__geo_interface__ for name in FIELDS)
    pairs = zip(FIELDS, outlines, strict=True)
    return [{"type": "Feature", "properties": fields(n), "geometry": g} for n, g in pairs]


def qupath():
    found = features(lambda n: {"classification": {"name": n, "color": [len(n), 0, 200]}})
    return json.dumps(found, indent=1, ensure_ascii=False)


def esri_json():
    found = [{"attributes": {"class": n}, "geometry": {"rings": [ring(n, metres)]}} for n in FIELDS]
    fields = [{"name": "class", "type": "esriFieldTypeString"}]
    head = {"geometryType": "esriGeometryPolygon", "spatialReference": {"wkid": 32616}}
    return json.dumps(head | {"fields": fields, "features": found}, indent=1, ensure_ascii=False)


TEXTS = {
    "cvat.xml": cvat(),
    "qupath.geojson": qupath(),
    "esri.json": esri_json(),
    "lines.geojsonl": "\n".join(map(json.dumps, features(lambda n: {"class": n}, degrees))),
    "rois.txt": roi_text(),
    "rois.xml": roi_xml(),
    "names.kml": kml(),
    "folders.kml": kml(by_folder=True),
    "labelme.json": labelme(),
    "coco.json": coco(),
    "packed_coco.json": coco("e1260003"),
    "quoted_coco.json": re.sub(r"(?<= )([\d.]+)(?=,?\n)", r'"\1"', coco()),
    "decimal_coco.json": re.sub(r"(?<= )(\d+)(?=,?\n)", r"\1.0", coco()),
    "points.csv": delimited(),
    "european.csv": delimited(";", ","),
}


@pytest.fixture(autouse=True)
def _cube():
    write_tif("cube.tif", CUBE)


def assert_labels(path):
    scene = hsi.read_scene("cube.tif", path)
    np.testing.assert_array_equal(scene.labels, LABELS)
    assert [c.name for c in scene.classes] == list(FIELDS)
    return scene


@pytest.mark.parametrize("name", TEXTS)
def test_each_text_format_however_saved(name):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"):
        for newline, path in (("\n", name), ("\r\n", name.upper()), ("\r", name)):
            Path(path).write_bytes(TEXTS[name].replace("\n", newline).encode(encoding))
            assert_labels(path)


def test_a_workbook_with_a_title_and_its_coordinates_win():
    book = openpyxl.Workbook()
    for row in [["Survey"], [], *field_notes()]:
        book.active.append(row)
    book.save("points.xlsx")
    assert "row and col are not used" in assert_labels("points.xlsx").notes[0]


def test_kmz_and_a_shapefile_zipped_with_its_folder():
    with zipfile.ZipFile("fields.kmz", "w") as archive:
        archive.writestr("doc.kml", kml())
    assert_labels("fields.kmz")
    write_layer("fields.shp", [shapely.box(*box) for box in FIELDS.values()], crop=list(FIELDS))
    with zipfile.ZipFile("fields.zip", "w") as archive:
        for path in Path().glob("fields.[spdc]??"):
            archive.write(path, f"My fields/{path}")
            archive.writestr(f"__MACOSX/My fields/._{path}", "")
    assert_labels("fields.zip")


@pytest.mark.parametrize("name", ["rois.xml", "names.kml", "points.csv"])
def test_placed_labels_are_refused_on_a_cube_with_no_grid(name):
    Path(name).write_text(TEXTS[name], "utf-8")
    with pytest.raises(hsi.InputError, match="is not georeferenced"):
        hsi.read_scene(CUBE, name)


def test_a_placed_raster_needs_the_size_of_a_cube_with_no_grid():
    scene = hsi.read_scene(CUBE, write_tif("labels.tif", LABELS))
    assert "taken to cover the same ground" in scene.notes[0]
    with pytest.raises(hsi.InputError, match="cannot be placed"):
        hsi.read_scene(CUBE, write_tif("labels.tif", LABELS[:7]))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.txt", roi_text().rpartition("\n     6")[0], "promises 12 points, but holds 11"),
        ("a.txt", roi_text().replace("10 x 8", "20 x 16"), "16 x 20 but cube.tif is 8 x 10"),
        ("a.json", labelme().replace(": 10", ": 640"), "drawn on a picture of 8 x 640"),
        ("a.json", coco().replace("Cube", "third"), "data.labels_key"),
        ("a.json", '{"name": 1}', "not GeoJSON, LabelMe or COCO"),
        ("a.kml", kml()[:-20], "not well-formed XML"),
        ("a.json", "[" * 100_000, "nested too deeply"),
        ("a.kml", "<kml>" + "<Folder>" * 100_000, "nested more than 100 levels"),
        ("a.kml", '<!DOCTYPE kml [<!ENTITY a "aa">]>' + kml(), "defines XML entities"),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_is_refused_with_its_cause(name, text, cause):
    Path(name).write_text(text, "utf-8")
    with pytest.raises(hsi.InputError, match=cause):
        hsi.read_scene("cube.tif", name)


def test_oversized_files_are_refused_unread(monkeypatch):
    with Path("large.kml").open("wb") as file:
        file.write(b"<kml>".ljust(4096))
        file.truncate(markup.MAX_BYTES + 1)
    with pytest.raises(hsi.InputError, match="the limit for such a file"):
        hsi.read_scene("cube.tif", "large.kml")
    monkeypatch.setattr(archives, "MAX_BYTES", 10_000)
    with zipfile.ZipFile("large.kmz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", " " * 10_001)
    with pytest.raises(hsi.InputError, match="would unpack to 10,001 bytes"):
        hsi.read_scene("cube.tif", "large.kmz")


@pytest.fixture
def address(monkeypatch):
    """Of a server of the test's own, which nothing may call."""
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"http://127.0.0.1:{server.getsockname()[1]}/x"
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def vrt(path, source):
    Path(path).write_text(
        '<VRTDataset rasterXSize="10" rasterYSize="8"><VRTRasterBand dataType="Float32" band="1">'
        f'<SimpleSource><SourceFilename relativeToVRT="1">{source}</SourceFilename></SimpleSource>'
        "</VRTRasterBand></VRTDataset>"
    )
    return path


def test_a_vrt_reads_only_files_on_this_machine(address):
    np.testing.assert_array_equal(hsi.read_scene(vrt("a.vrt", "cube.tif")).cube, CUBE[..., :1])
    for source in (address, f"/vsicurl/{address}", vrt("inner.vrt", address)):
        with pytest.raises(hsi.InputError, match="Nothing is fetched"):
            hsi.read_scene(vrt("a.vrt", source))
    with pytest.raises(hsi.InputError, match="refers to itself"):
        hsi.read_scene(vrt("a.vrt", "a.vrt"))


def test_links_in_label_files_are_not_followed(address):
    link = f"<NetworkLink><Link><href>{address}</href></Link></NetworkLink>"
    Path("a.kml").write_text(f'<!DOCTYPE kml SYSTEM "{address}">' + kml(extra=link), "utf-8")
    assert "left out 1 feature that could not be read" in assert_labels("a.kml").notes[0]
    crs = {"type": "link", "properties": {"href": address}}
    Path("a.geojson").write_text(json.dumps({"crs": crs, "features": []}))
    with pytest.raises(hsi.InputError, match="not fetched"):
        hsi.read_scene("cube.tif", "a.geojson")


@pytest.mark.parametrize("name", ["a.tab", "a.gmt", "a.dxf", "a.unknown"])
def test_a_layer_that_only_points_elsewhere_is_not_followed_under_any_name(address, name):
    Path(name).write_text(
        f'x<OGRVRTDataSource><OGRVRTLayer name="a"><SrcDataSource>{address}</SrcDataSource>'
        "</OGRVRTLayer></OGRVRTDataSource>"
    )
    with pytest.raises(hsi.InputError, match=r"not followed|text file"):
        hsi.read_scene("cube.tif", name)


@pytest.mark.parametrize(
    ("name", "driver"),
    [
        ("l.gdb", "OpenFileGDB"),
        ("l.sqlite", "SQLite"),
        ("l.db", "SQLite"),
        ("l.tab", "MapInfo File"),
        ("l.mif", "MapInfo File"),
        ("l.gmt", "OGR_GMT"),
        ("l.jml", "JML"),
        ("l.gml", "GML"),
        ("l.fgb", "FlatGeobuf"),
    ],
)
def test_whatever_gdal_reads_and_the_same_in_a_zip_file(name, driver):
    Path("in").mkdir()
    boxes = shapely.to_wkb([shapely.Polygon(ring(field, metres)) for field in FIELDS])
    options = {"driver": driver, "crs": UTM["crs"], "geometry_type": "Polygon"}
    pyogrio.raw.write(f"in/{name}", boxes, [np.array([1, 2], "i4")], ["class"], **options)
    paths = [f"in/{name}"]
    if name in ("l.gdb", "l.tab", "l.sqlite"):
        paths.append(shutil.make_archive("packed", "zip", ".", "in"))
    for path in paths:
        np.testing.assert_array_equal((scene := hsi.read_scene("cube.tif", path)).labels, LABELS)
        assert len(file_hashes(scene)) > 1


def test_a_shapefile_without_its_cpg_is_utf8_or_says_what_was_guessed():
    write_layer("l.shp", [shapely.box(*box) for box in FIELDS.values()], crop=list(FIELDS))
    Path("l.cpg").unlink()
    assert not assert_labels("l.shp").notes
    Path("l.dbf").write_bytes(Path("l.dbf").read_bytes().replace("é".encode(), b"\xe9 "))
    assert "data.encoding" in assert_labels("l.shp").notes[0]


def roi_set(names=("Blé-1", "Wald-12")):
    polygon = roifile.ImagejRoi.frompoints(np.array(ring("Blé"), int))
    left, top, right, bottom = FIELDS["Wald"]
    box = roifile.ImagejRoi(
        roitype=roifile.ROI_TYPE.RECT, left=left, top=top, right=right, bottom=bottom
    )
    with zipfile.ZipFile("RoiSet.zip", "w") as archive:
        for roi, name in zip((polygon, box), names, strict=True):
            roi.name = name
            archive.writestr(f"{name}.roi", roi.tobytes())
    return "RoiSet.zip"


def test_imagejs_rois_are_classes_by_their_names():
    assert_labels(roi_set())
    with pytest.raises(hsi.InputError, match=r"ImageJ's ROIs, but none is named"):
        hsi.read_scene("cube.tif", roi_set(["0002-0002", "0006-0007"]))


def test_qupaths_colours_are_kept():
    Path("q.geojson").write_text(qupath(), "utf-8")
    assert [c.colour for c in assert_labels("q.geojson").classes] == [(3, 0, 200), (4, 0, 200)]


def test_a_spectral_library_is_named_as_one():
    write_envi("lib.hdr", CUBE[..., :1].astype("f4"), "file type = ENVI Spectral Library")
    Path("lib.img").rename("lib.sli")
    Path("lib.csv").write_text("Wavelength,oats,rye\n400,0.1,0.2\n")
    for name in ("lib.sli", "lib.hdr", "lib.csv"):
        with pytest.raises(hsi.InputError, match="is a spectral library"):
            hsi.read_scene("cube.tif", name)
