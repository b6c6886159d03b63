"""Pictures of a result that xarray has opened, from a service or from the disk."""

import errno
import io
import zipfile
from contextlib import suppress
from pathlib import Path

import typer
import xarray
from PIL import Image
from zarr.storage import ZipStore

from psiserve.progress import is_watched, progress_bar
from psiserve_numerics.present.drawing import NothingToDrawError, film, picture
from psiserve_numerics.present.stored import Arrays, Stored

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


def save(
    data: xarray.Dataset, out: Path, n: int, *, log: bool, diagnostics: bool, measure: str | None
) -> None:
    stored = Arrays.of(data)
    try:
        if out.suffix.lower() == ".gif":
            _save_film(stored, out, log=log, measure=measure)
        else:
            picture(stored, n, log=log, diagnostics=diagnostics, measure=measure).savefig(out)
    except NothingToDrawError as error:
        raise typer.BadParameter(str(error)) from None


def _save_film(stored: Stored, out: Path, *, log: bool, measure: str | None) -> None:
    count, pictures = film(stored, log=log, measure=measure)
    frames: list[Image.Image] = []
    with progress_bar(visible=is_watched()) as show:
        for each in pictures:
            frames.append(Image.open(io.BytesIO(each.png())).convert("RGB").quantize())
            show("drawing", {"fraction": len(frames) / count})
    first, *rest = frames
    pause = min(max(_GIF_MILLISECONDS // count, 40), 400)
    first.save(out, save_all=True, append_images=rest, duration=pause, loop=0)
