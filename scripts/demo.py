"""Runs the soliton example through the API, the broker and a worker, checks it, and draws it."""

import numpy as np

from psiserve.cli.drawing import open_store, save_snapshot
from psiserve.cli.shared import RESULTS, connect
from psiserve_service.examples import example_specs


def main() -> None:
    print("Starting the service. The first start compiles the kernels, which takes a while.")
    with connect(None, RESULTS, slots=1) as client:
        job = client.submit(example_specs()["soliton"]).wait(progress=True)
        data = job.dataset()
        x, t = data.x.values, data.time.values[-1]
        exact = np.sqrt(2) / np.cosh(np.sqrt(2) * x) * np.exp(1j * t)
        error = np.abs(data.psi[-1].values - exact).max()
        folder = job.download(RESULTS / f"{job.id}.zarr")
    picture = folder.with_suffix(".png")
    save_snapshot(open_store(folder), -1, picture, is_log=False)
    summary = job.state["summary"]
    print(f"The soliton reached t = {t:g} in {summary['solve_seconds']:.2f} s.")
    print(f"Relative error against the exact solution: {error / np.abs(exact).max():.1e}")
    print(f"The solver's own estimate of it: {summary['error_estimate']:.1e}")
    print(f"The result is in {folder}; open it with xarray.open_zarr.")
    print(f"Its picture is {picture}")


if __name__ == "__main__":
    main()
