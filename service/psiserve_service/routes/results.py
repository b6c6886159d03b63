"""A job's results, which can be read while it runs."""

from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse
from starlette.concurrency import run_in_threadpool

from psiserve_service import exports
from psiserve_service.backend import BackendOf, Id
from psiserve_service.pictures.stored import snapshot_png
from psiserve_service.problems import documented
from psiserve_service.process_pool import ProcessPool
from psiserve_service.ranges import whole_or_part
from psiserve_worker.shared.store.reader import served_key

router = APIRouter(prefix="/v1/jobs/{id}", tags=["results"], responses=documented(404, 410, 422))

DRAWING = ProcessPool(at_once=2, seconds=600)
_EXPORTING = ProcessPool(at_once=1, seconds=1800)
BYTES, _NETCDF = "application/octet-stream", "application/x-netcdf"


def offers(*media_types: str) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI entry of a reply that is a file."""
    return {200: {"content": {kind: {"schema": {"type": "string"}} for kind in media_types}}}


WHOLE_OR_PART = offers(BYTES) | {206: offers(BYTES)[200]} | documented(416)


def attachment(filename: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{filename}"'}


@router.get("/zarr/{key:path}", response_class=Response, responses=WHOLE_OR_PART)
@router.head("/zarr/{key:path}", include_in_schema=False)
def zarr_key(
    id: Id, key: Annotated[str, Path(examples=["zarr.json"])], backend: BackendOf, request: Request
) -> Response:
    """One key of the Zarr store, or a `Range` of it. xarray takes the URL that ends in `/zarr`."""
    data = served_key(backend.job_folder(id), key)
    return whole_or_part(request, data, BYTES, {"Cache-Control": "no-store"})


@router.get(
    "/diagnostics",
    response_model=dict[str, list[float | None] | list[list[float]]],
    responses=offers("text/csv"),
)
def diagnostics(
    id: Id,
    backend: BackendOf,
    format: Literal["json", "csv"] = "json",
    measure: Annotated[
        str | None, Query(max_length=100, description="One measure alone, with its axes, as CSV.")
    ] = None,
) -> Response:
    """One list for each diagnostic and each scalar measure, with a value for each sample."""
    store = backend.store(id)
    if measure is not None:
        return StreamingResponse(exports.measure_csv(store, measure), media_type="text/csv")
    series = store.diagnostics() | store.numbers()
    if format == "csv":
        return Response(exports.diagnostics_csv(series, store.components), media_type="text/csv")
    return JSONResponse({name: np.ma.masked_invalid(v).tolist() for name, v in series.items()})


@router.get(
    "/snapshots/{n}",
    response_class=Response,
    responses=offers(BYTES, "image/png") | documented(507),
)
async def snapshot(
    id: Id,
    n: int,
    backend: BackendOf,
    format: Literal["npy", "mat", "png"] = "npy",
    scale: Annotated[Literal["linear", "log"], Query(description="Of a png's density.")] = "linear",
) -> Response:
    """One field, indexed [x, y, z]. Snapshot 0 is the initial state and −1 the latest."""
    store = await run_in_threadpool(backend.store, id)
    index, folder = store.snapshot_index(n), backend.settings.job_folder(id)
    if format == "png":
        png = await DRAWING.run(snapshot_png, folder, index, is_log=scale == "log")
        return Response(png, media_type="image/png")
    content = exports.snapshot_npy(store, index)
    if format == "mat":
        with backend.uploads.draft() as scratch:  # the open file outlives it
            await DRAWING.run(exports.save_snapshot_mat, folder, index, scratch / "psi.mat")
            content = exports.pieces_of((scratch / "psi.mat").open("rb"))
    headers = attachment(f"psi-{index}.{format}")
    return StreamingResponse(content, media_type=BYTES, headers=headers)


@router.get(
    "/download",
    response_class=Response,
    responses=offers("application/zip", _NETCDF) | documented(507),
)
async def download(id: Id, backend: BackendOf, format: Literal["zip", "nc"] = "zip") -> Response:
    """The whole store: as a zip of a folder that `xarray.open_zarr` reads, or as netCDF-4."""
    store = await run_in_threadpool(backend.store, id)
    if format == "zip":
        headers = attachment(f"{id}.zarr.zip")
        return StreamingResponse(exports.store_zip(store), 200, headers, "application/zip")
    with backend.uploads.draft() as scratch:  # the open file outlives it
        await _EXPORTING.run(
            exports.save_store_netcdf, backend.settings.job_folder(id), scratch / "nc"
        )
        content = exports.pieces_of((scratch / "nc").open("rb"))
    return StreamingResponse(content, 200, attachment(f"{id}.nc"), _NETCDF)
