"""XDMF files that show ParaView and PyVista where the stored arrays are, without copying them."""

import os
from html import escape
from pathlib import Path

from stochsoil.storage import npy
from stochsoil.storage.files import read_json, write_atomically
from stochsoil.storage.layout import INDEX, Folder

_POSITION = "<>"  # which no escaped name can hold


def write_series(folder: Folder, which: int | str) -> None:
    """One time series, of a realisation or of the "mean" or the "variance"."""
    name = which if isinstance(which, str) else f"realisation-{which:06d}"
    target, source = folder.path / "paraview" / f"{name}.xdmf", folder.fields(which)
    mesh, index = read_json(folder.mesh / "mesh.json"), read_json(source / INDEX)

    def item(path: Path, per_time: bool = False) -> str:
        """An array's XML; for a series, with a place for the position of one time."""
        array = npy.load(path)
        shape = " ".join(map(str, array.shape[per_time:]))
        kind = "Float" if array.dtype.kind == "f" else "Int"
        return (
            f'<DataItem Format="Binary" Endian="Little" NumberType="{kind}" Precision="{array.itemsize}" '
            f'Dimensions="{shape}" Seek="{_POSITION if per_time else npy.HEADER_BYTES}">'
            f"{escape(os.path.relpath(path, target.parent))}</DataItem>"
        )

    def attribute(name: str, per_time: bool) -> str:
        kind = "Vector" if name == "darcy_flux" else "Scalar"
        opening = f'<Attribute Name="{escape(name)}" AttributeType="{kind}" Center="Node">'
        return f"{opening}{item(source / f'{name}.npy', per_time)}</Attribute>"

    n_cells, corners = npy.load(folder.mesh / "cells.npy").shape
    cell_type = "Polyline" if mesh["dim"] == 1 else mesh["cell_type"].title()
    shared = (
        f'<Topology TopologyType="{cell_type}" NumberOfElements="{n_cells}" NodesPerElement="{corners}">'
        f"{item(folder.mesh / 'cells.npy')}</Topology>"
        f'<Geometry GeometryType="XYZ">{item(folder.mesh / "points.npy")}</Geometry>'
    ) + "".join(attribute(name, False) for name in index["timeless"])
    arrays = {name: npy.load(source / f"{name}.npy") for name in index["series"]}
    series = {attribute(name, True): array.strides[0] for name, array in arrays.items()}
    times = mesh["times"][: min(map(len, arrays.values()))] if arrays else []
    with write_atomically(target, sync=False) as file:
        file.write('<?xml version="1.0"?>\n<Xdmf Version="2.0"><Domain>\n')
        file.write(f'<Grid Name="{name}" GridType="Collection" CollectionType="Temporal">\n')
        for row, time in enumerate(times or mesh["times"][-1:]):
            starts = {text: npy.HEADER_BYTES + row * stride for text, stride in series.items() if times}
            values = (text.replace(_POSITION, str(start)) for text, start in starts.items())
            file.write(f'<Grid Name="soil"><Time Value="{time!r}"/>{shared}{"".join(values)}</Grid>\n')
        file.write("</Grid></Domain></Xdmf>\n")
