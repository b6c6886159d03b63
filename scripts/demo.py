"""Runs the soliton example through the API, the broker and a worker, checks it, and draws it.

It uses only the `psiserve` command and the stored result, as any program of yours can.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import xarray


def psiserve(*arguments: str) -> Any:
    """What the command prints as JSON. Its progress and its errors go to the terminal."""
    command = [str(Path(sys.executable).with_name("psiserve")), *arguments, "--json"]
    # Without a URL, `run` starts a service of its own.
    environment = {name: value for name, value in os.environ.items() if name != "PSISERVE_URL"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        try:
            output, _ = process.communicate()
        except KeyboardInterrupt:  # the command has had it too, and stops its service
            process.communicate()
            sys.exit(130)
    if process.returncode:
        sys.exit(process.returncode)
    return json.loads(output)


def relative_error(data: xarray.Dataset) -> float:
    """The largest over all snapshots, against ψ = √2 sech(√2 x) exp(it)."""
    exact = np.sqrt(2) / np.cosh(np.sqrt(2) * data.x) * np.exp(1j * data.time)
    return float(abs(data.psi - exact).max(skipna=False) / abs(exact).max())


def main() -> None:
    print("Starting the service. The first start compiles the kernels.", flush=True)
    job = psiserve("run", "soliton")
    folder, summary, tolerance = job["result"], job["summary"], job["spec"]["method"]["tolerance"]
    data = xarray.open_zarr(folder)
    error = relative_error(data)
    picture = psiserve("plot", folder, "--out", str(Path(folder).with_suffix(".png")))["path"]
    print(f"The soliton reached t = {data.time.values[-1]:g} in {summary['solve_seconds']:.2f} s.")
    print(f"Relative error against the exact solution: {error:.1e}, of {tolerance:.1e} allowed")
    print(f"The solver's own estimate of it: {summary['error_estimate']:.1e}")
    print(f"The result is in {folder}; open it with xarray.open_zarr.")
    print(f"Its picture is {picture}")
    if not error <= tolerance:
        sys.exit("The check failed: the error is larger than the tolerance.")


if __name__ == "__main__":
    main()
