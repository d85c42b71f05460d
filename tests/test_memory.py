"""The estimate of a case's memory."""

import pytest

import stochsoil as ss
from stochsoil.memory import bulk


@pytest.mark.parametrize(
    "lengths, cells, expected", [([1, 1, 1], "tensor", 1), ([1, 1, 1], "simplex", 2), ([1, 1], "simplex", 1)]
)
def test_only_tetrahedra_make_a_box_bulky(lengths, cells, expected):
    assert bulk(ss.Box(lengths, 0.5, cells).summary()) == expected


def test_hexahedra_from_a_file_are_bulky(tmp_path):
    script = tmp_path / "block.geo"
    script.write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1};\n'
        "Transfinite Curve{1:4} = 3; Transfinite Surface{1}; Recombine Surface{1};\n"
        "Extrude{0.2, 0, 1}{Surface{1}; Layers{2}; Recombine;}\n"
    )
    summary = ss.MeshFile(script).summary()
    assert (summary.cell_type, bulk(summary)) == ("hexahedron", 2)
