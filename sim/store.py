"""Runs as NetCDF files, which hold the model, the options and the seed beside the numbers."""

import io
from importlib.metadata import version
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..model import Refusal, dumps, loads
from ..model.errors import within

if TYPE_CHECKING:
    from .result import Simulation

FORMAT_VERSION = 1


def encode(run: "Simulation") -> bytes:
    data = run.data.assign_attrs(
        format_version=FORMAT_VERSION,
        doipeliti_version=version("doipeliti"),
        model=dumps(run.model),
        seed=str(run.seed),  # it may have more than 64 bits
    )
    if "modes" in data:  # NetCDF has no complex numbers
        modes = data["modes"]
        data = data.drop_vars("modes").assign(modes_real=modes.real, modes_imag=modes.imag)
    buffer = io.BytesIO()  # HDF5 does not survive a full disk, so it never sees one
    data.to_netcdf(buffer, engine="h5netcdf")  # pyright: ignore[reportCallIssue, reportArgumentType]
    return buffer.getvalue()


def load_run(path: str | PathLike[str]) -> "Simulation":
    """Open a run that `save` or a command's `--out` wrote."""
    from .result import Simulation
    from .steps import Steps

    with within(str(path)):
        try:
            with open(path, "rb") as file, xr.open_dataset(file, engine="h5netcdf") as opened:
                data = opened.load()
        except FileNotFoundError:
            raise Refusal("there is no such file") from None
        except Exception:  # HDF5 has many ways to say so
            raise Refusal("this is not a NetCDF-4 file, or it is damaged") from None
        if not {"format_version", "model", "seed"} <= data.attrs.keys() or "counts" not in data:
            raise Refusal("this NetCDF file is not a saved run")
        if (found := data.attrs.pop("format_version")) != FORMAT_VERSION:
            raise Refusal(f"format version {found} needs a newer doipeliti")
        model, seed = loads(data.attrs.pop("model")), int(data.attrs.pop("seed"))
        if data["species"].values.tolist() != list(model.species):
            raise Refusal("its species are not those of its model")
    if "modes_real" in data:
        data["modes"] = data["modes_real"] + np.complex128(1j) * data["modes_imag"]
        data = data.drop_vars(["modes_real", "modes_imag"])
    return (Steps if "clock" in data else Simulation)(model, seed, data)
