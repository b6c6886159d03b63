"""Pictures of a result that xarray has opened, from a service or from the disk."""

import errno
import io
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import typer
import xarray
from PIL import Image
from zarr.storage import ZipStore

from psiserve.progress import is_watched, progress_bar
from psiserve_numerics.field.grid import Grid
from psiserve_service.pictures.curves import charts_of
from psiserve_service.pictures.figures import as_png, diagnostics_figure, snapshot_figure
from psiserve_service.pictures.view import View, view_of

_MOST_FRAMES = 200
_SLAB_POINTS = 2**21
_GIF_MILLISECONDS = 6000


def open_store(path: Path) -> xarray.Dataset:
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "No such file or folder", str(path))
    with suppress(OSError, ValueError, KeyError, zipfile.BadZipFile):
        store = path if path.is_dir() else ZipStore(path, mode="r")
        data: xarray.Dataset = xarray.open_zarr(store, consolidated=True, zarr_format=3)
        if "psi" in data and "spec" in data.attrs:
            return data
    raise typer.BadParameter(f"{path} is not a result; `psiserve run` or `fetch` makes one")


def save_snapshot(data: xarray.Dataset, n: int, out: Path, *, is_log: bool) -> None:
    history = _frames(data) if data.psi.ndim == 2 else []
    name = data.attrs["spec"]["name"]
    snapshot_figure(_view(data, n), name, is_log=is_log, others=history).savefig(out)


def save_animation(data: xarray.Dataset, out: Path, *, is_log: bool) -> None:
    views, name = _frames(data) or [_view(data, 0)], data.attrs["spec"]["name"]
    frames: list[Image.Image] = []
    with progress_bar(visible=is_watched()) as show:
        for view in views:
            figure = snapshot_figure(view, name, is_log=is_log, others=views, is_frame=True)
            frames.append(Image.open(io.BytesIO(as_png(figure))).convert("RGB").quantize())
            show("drawing", {"fraction": len(frames) / len(views), "t": view.t})
    first, *rest = frames
    pause = min(max(_GIF_MILLISECONDS // len(views), 40), 400)
    first.save(out, save_all=True, append_images=rest, duration=pause, loop=0)


def save_diagnostics(data: xarray.Dataset, out: Path) -> None:
    charts = charts_of({str(name): v.values for name, v in data.items() if "sample" in v.dims})
    if not charts:
        raise typer.BadParameter("this result has no steps, so there are no diagnostics to draw")
    diagnostics_figure(charts, data.attrs["spec"]["name"]).savefig(out)


def _frames(data: xarray.Dataset) -> list[View]:
    count = data.sizes["time"]
    picks = np.linspace(0, count - 1, min(count, _MOST_FRAMES)).round()
    return [_view(data, int(n)) for n in picks]


def _view(data: xarray.Dataset, n: int) -> View:
    if not -(count := data.sizes["time"]) <= n < count:
        raise typer.BadParameter(f"there is no snapshot {n}: this result has {count}, from 0")
    grid = Grid(data.psi.shape[1:], tuple(data.attrs["spec"]["grid"]["length"]))
    rows = max(_SLAB_POINTS * grid.points[0] // grid.size, 1)
    slabs = (data.psi[n, start : start + rows].values for start in range(0, grid.points[0], rows))
    return view_of(grid, float(data.time[n]), slabs)
