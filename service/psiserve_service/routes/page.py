"""The files of the web page and of the OpenAPI browser. None comes from the internet."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException
from fastapi.responses import FileResponse

router = APIRouter(include_in_schema=False)

_WEB = Path(__file__).parents[1] / "web"
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data: blob:; style-src 'self' 'unsafe-inline'; "
        "base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
}


def _shipped(package: str, path: str) -> Path:
    """Without importing the package, which is only there for this file."""
    found = find_spec(package)
    assert found and found.origin
    return Path(found.origin).parent / path


_LIBRARIES = {
    "plotly.js": _shipped("plotly", "package_data/plotly.min.js"),
    "swagger.js": _shipped("fastapi_swagger", "resources/swagger-ui-bundle.js"),
    "swagger.css": _shipped("fastapi_swagger", "resources/swagger-ui.css"),
}
_FILES = {path.name: path for path in _WEB.iterdir()} | _LIBRARIES


@router.get("/static/{name}")
def static_file(name: str) -> FileResponse:
    if name not in _FILES:
        raise HTTPException(404, "The page has no such file.")
    cache = "max-age=86400" if name in _LIBRARIES else "no-cache"
    return FileResponse(_FILES[name], headers=_HEADERS | {"Cache-Control": cache})


@router.get("/")
def home() -> FileResponse:
    return static_file("index.html")


@router.get("/docs")
def openapi_browser() -> FileResponse:
    return static_file("docs.html")
