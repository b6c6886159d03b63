#!/usr/bin/env bash
# Installs psiserve outside the checkout and runs an example there.
# With no argument it installs a freshly built wheel; with `git`, the checkout's HEAD by URL.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

if [ "${1:-wheel}" = git ]; then
    source="git+file://$root"
else
    "$root/.venv/bin/python" -m build --wheel --outdir "$work" "$root" >/dev/null
    source=$(echo "$work"/psiserve-*.whl)
fi
"$root/.venv/bin/python" -m venv venv
venv/bin/pip install --quiet --constraint "$root/constraints.txt" "$source"

venv/bin/psiserve examples soliton-collision >spec.json
venv/bin/psiserve run spec.json --out result.zarr
venv/bin/psiserve plot result.zarr
venv/bin/python - <<'PYTHON'
import xarray

from psiserve_service.routes.page import static_file

assert all(static_file(name).path.is_file() for name in ("main.js", "plotly.js", "swagger.js"))
data = xarray.open_zarr("result.zarr")
assert data.attrs["status"] == "succeeded" and data.psi.shape == (101, 1024), data
assert abs(data.mass - 4).max() < 1e-5, data.mass.values
PYTHON

# The schema depends on pydantic's internals, so try the oldest release that is allowed.
oldest=$(sed -n 's/.*"pydantic>=\(.*\)",/\1/p' "$root/pyproject.toml")
venv/bin/pip install --quiet "pydantic==$oldest"
venv/bin/python - <<'PYTHON'
from pathlib import Path

from psiserve_service.app import create_app
from psiserve_service.routes.catalogue import get_schema
from psiserve_worker.shared.settings import Settings

assert "grid" in get_schema()["properties"]
settings = Settings(data_dir=Path("data"), broker_url="redis+socket://unused", database_url=None)
assert "/v1/jobs" in create_app(settings, bool).openapi()["paths"]
PYTHON
echo "psiserve runs from ${1:-wheel}"
