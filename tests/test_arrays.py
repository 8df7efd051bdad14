from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

RANDOM = np.random.default_rng(1)


def start(run, file, cells, more=""):
    run(f"initial.phi={{ file = {file!r}{more} }}", f"grid.cells={list(cells)}")
    return np.load("o/phi_0000.npy")


def refusal(run, file, *overrides):
    message = run(f"initial.phi.file={file}", *overrides, status=2)
    assert not Path("o").exists()
    return message


@pytest.mark.parametrize("backend", ["gpu", "cpu"])
@pytest.mark.parametrize("scheme", ["sbdf1", "lie"])
@pytest.mark.parametrize("cells", [(6, 4, 5), (1, 4, 5), (6, 1, 5)])
def test_numpy_finds_each_cell_at_its_indices(run, backend, scheme, cells):
    run(
        "initial.phi=x + 10*y + 100*z",
        f"grid.cells={list(cells)}",
        "grid.size=[3, 1, 2]",
        "grid.origin=[-1, 0, 0.5]",
        f"time.scheme={scheme}",
        f"compute.backend={backend}",
        "compute.precision=f32",
    )
    axes = [o + (np.arange(n) + 0.5) * size / n for o, n, size in zip([-1, 0, 0.5], cells, [3, 1, 2], strict=True)]
    x, y, z = np.meshgrid(*axes, indexing="ij")
    field = np.load("o/phi_0000.npy")
    assert field.dtype == np.float32
    np.testing.assert_allclose(field, x + 10 * y + 100 * z, rtol=2e-6)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", ["?", "u1", "i1", "<i2", ">u2", ">i4", "<u8", "<i8", "<f2", ">f4", ">f8", "g"])
def test_any_array_type_is_read(run, kind, order):
    values = RANDOM.uniform(0 if "u" in kind else -9, 9, (6, 4, 5))
    array = np.asarray(values > 0 if kind == "?" else values, dtype=kind, order=order)
    np.save("a.npy", array)
    np.testing.assert_array_equal(start(run, "a.npy", array.shape), array.astype(float))


@pytest.mark.parametrize("shape", [(7,), (5, 3), (5, 1, 3), (200, 190, 130)])
def test_c_order_is_read_for_any_shape_and_in_batches(run, shape):
    array = RANDOM.uniform(-1, 1, shape).astype("f4")
    np.save("a.npy", array)
    np.testing.assert_array_equal(start(run, "a.npy", shape), array)


def test_resampling_keeps_a_linear_field(run):
    def linear(cells):
        x, y, z = np.meshgrid(*[(np.arange(n) + 0.5) / n for n in cells], indexing="ij")
        return x - 2 * y + 3 * z

    np.save("a.npy", linear((4, 9, 5)))
    assert all(part in refusal(run, "a.npy") for part in ["4 x 9 x 5", "6 x 4 x 5", "resample = true"])
    found = start(run, "a.npy", (8, 3, 7), ", resample = true")
    np.testing.assert_allclose(found[1:-1, :, 1:-1], linear((8, 3, 7))[1:-1, :, 1:-1], atol=1e-14)


def test_faulty_arrays_are_named(run):
    array = np.zeros((6, 4, 5))
    array[2, 3, 1] = np.nan
    np.save("nan.npy", array)
    np.save("complex.npy", array.astype(complex))
    np.save("records.npy", np.zeros(3, dtype=[("a", "f4")]))
    np.save("flat.npy", array[0])
    np.savez("zipped.npz", array)
    Path("zipped.npz").rename("zipped.npy")
    whole = Path("nan.npy").read_bytes()
    Path("cut.npy").write_bytes(whole[:-8])
    Path("head.npy").write_bytes(whole[:40])
    Path("huge.npy").write_bytes(whole.replace(b"(6, 4, 5), }" + b" " * 15, b"(600000, 400000, 500000), }"))
    for file, cause in [
        ("nan.npy", "NaN in cell [2, 3, 1]"),
        ("complex.npy", "<c16"),
        ("records.npy", "it holds records"),
        ("flat.npy", "number of axes"),
        ("zipped.npy", "it is an archive"),
        ("cut.npy", "truncated"),
        ("head.npy", "truncated"),
        ("huge.npy", "truncated"),
    ]:
        assert cause in refusal(run, file)


def as_field(pixels, white=255):
    """Rows run down a picture, and y runs up."""
    return 2 * pixels[..., ::-1, :].T.astype(float) / white - 1


@pytest.mark.parametrize("name, mode", [("a.png", "L"), ("a.PNG", "RGBA"), ("a.png", "P"), ("a.tif", "RGB")])
def test_a_picture_is_read_with_x_right_and_y_up(run, name, mode):
    pixels = RANDOM.integers(0, 256, (4, 6), dtype="u1")
    Image.fromarray(pixels).convert(mode).save(name)
    np.testing.assert_allclose(start(run, name, (6, 4)), as_field(pixels), atol=1e-3)


def test_jpeg_follows_its_orientation_and_range_is_honoured(run):
    pixels = np.add.outer(np.arange(16) * 4, np.arange(24) * 8).astype("u1")
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(pixels)).save("a.jpg", quality=100, exif=exif)
    np.testing.assert_allclose(start(run, "a.jpg", (24, 16), ", range = [0, 255]"), pixels[::-1].T, atol=2)


@pytest.mark.parametrize("options", [{}, {"bigtiff": True}, {"byteorder": ">", "compression": "zlib"}])
def test_a_tiff_stack_is_read_along_z(run, options):
    pages = RANDOM.integers(0, 65536, (5, 4, 6), dtype="u2")
    tifffile.imwrite("a.tiff", pages, photometric="minisblack", **options)
    np.testing.assert_allclose(start(run, "a.tiff", (6, 4, 5)), as_field(pages, 65535), atol=1e-6)


def test_numbered_pictures_stack_in_numeric_order(run):
    pages = RANDOM.integers(0, 256, (12, 4, 6), dtype="u1")
    for number, page in enumerate(pages):
        Image.fromarray(page).save(f"slice{number}.png")
    np.testing.assert_allclose(start(run, "slice*.png", (6, 4, 12)), as_field(pages), atol=1e-6)
    np.testing.assert_allclose(start(run, ["slice3.png", "slice1.png"], (6, 4, 2)), as_field(pages[[3, 1]]), atol=1e-6)


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif"])
def test_a_truncated_picture_is_named_as_such(run, name):
    Image.fromarray(RANDOM.integers(0, 256, (64, 64), dtype="u1")).save(name)
    Path(name).write_bytes(Path(name).read_bytes()[:1500])
    assert "it is truncated" in refusal(run, name, "grid.cells=[64, 64]")


def test_an_enormous_picture_is_refused_unread(run):
    Image.new("1", (20_000, 20_000)).save("a.png")
    assert "the limit is" in refusal(run, "a.png")
