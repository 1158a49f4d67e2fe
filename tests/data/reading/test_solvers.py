"""OpenFOAM cases, field files and probes, and Exodus files."""

import gzip
import sys

import netCDF4
import numpy as np
import pytest

from keras_pae.data import load_snapshots
from keras_pae.errors import InputError

EDGES = np.array([0.0, 1, 3, 4, 8])  # of four boxes in a row
TIMES = ["0", "0.5", "2", "10"]
U = np.random.default_rng(0).normal(size=(4, 4, 3)).astype(np.float32).astype(float)
U[0] = [1, 0, 0]
BANNER = "/*" + "-" * 700 + "*/\n"


def foam_file(path, kind, body, binary=False):
    path.parent.mkdir(parents=True, exist_ok=True)
    header = f"version 2.0; format {'binary' if binary else 'ascii'}; class {kind}; object {path.name};"
    path.write_bytes(f"{BANNER}FoamFile\n{{\n{header}\n}}\n".encode() + (body if binary else body.encode()))


def listed(rows):
    items = (f"({' '.join(map(str, row))})" if np.ndim(row) else str(row) for row in rows)
    return f"{len(rows)}\n(\n" + "\n".join(items) + "\n)\n"


def write_case(case, cells=slice(0, 4), binary=False, mesh=True):
    edges = EDGES[cells.start : cells.stop + 1]
    count = len(edges) - 1
    foam_file(case / "system/controlDict", "dictionary", "application icoFoam;")
    if mesh:
        points = [[x, y, z] for x in edges for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))]
        faces = [4 * i + np.arange(4) for i in range(1, count + 1)] + [np.arange(4)[::-1]]
        faces += [
            4 * i + np.array([k, (k + 1) % 4, 4 + (k + 1) % 4, 4 + k]) for i in range(count) for k in range(4)
        ]
        folder = case / "constant/polyMesh"
        foam_file(folder / "points", "vectorField", listed(points))
        foam_file(
            folder / "faces", "faceList", listed(faces).replace("\n(", "\n4(").replace("\n4(\n", "\n(\n")
        )
        foam_file(folder / "owner", "labelList", listed([*range(count), 0, *np.arange(count).repeat(4)]))
        foam_file(folder / "neighbour", "labelList", listed(range(1, count)))
        walls = f"1(walls {{ type wall; nFaces {4 * count + 2}; startFace {count - 1}; }})"
        foam_file(folder / "boundary", "polyBoundaryMesh", walls)
    for time, state in zip(TIMES, U[:, cells], strict=True):
        for name, kind, values in (("U", "Vector", state), ("p", "Scalar", state[:, 0])):
            start = f"dimensions [0 1 -1 0 0 0 0];\ninternalField nonuniform List<{kind.lower()}>\n"
            end = ";\nboundaryField { walls { type zeroGradient; } }\n"
            if time == "0":
                body = (
                    start.partition("nonuniform")[0]
                    + ("uniform (1 0 0)" if name == "U" else "uniform 1")
                    + end
                )
            elif binary:
                body = f"{start}{count}\n(".encode() + values.tobytes() + f"){end}".encode()
            else:
                body = start + listed(values) + end
            foam_file(case / time / name, f"vol{kind}Field", body, binary and time != "0")


@pytest.mark.parametrize("form", ["ascii", "binary", "compressed", "decomposed"])
def test_a_case_gives_cell_values_and_volumes(tmp_path, form):
    write_case(tmp_path, binary=form == "binary")
    if form == "compressed":
        for file in list(tmp_path.glob("[0-9]*/*")):
            file.with_suffix(".gz").write_bytes(gzip.compress(file.read_bytes()))
            file.unlink()
    if form == "decomposed":
        for number, cells in enumerate((slice(0, 2), slice(2, 4))):
            write_case(tmp_path / f"processor{number}", cells)
        for file in (file for time in TIMES[1:] for file in (tmp_path / time).iterdir()):
            file.unlink()
    data = load_snapshots(tmp_path, field="U")
    np.testing.assert_array_equal(data.domain.fields(data.values), U)
    np.testing.assert_allclose(data.mass.diagonal()[:4], np.diff(EDGES), rtol=1e-6)
    assert data.times.tolist() == [0, 0.5, 2, 10] and "single precision" in " ".join(data.notes)
    (tmp_path / "open.foam").touch()
    assert load_snapshots(tmp_path / "open.foam", field="U,p").domain.component_names[2:] == ("U_z", "p")
    with pytest.raises(InputError, match="U, p.*--field"):
        load_snapshots(tmp_path)


def test_cases_side_by_side_are_runs_and_need_the_extra(tmp_path, monkeypatch):
    for name in ("Re20", "Re100"):
        write_case(tmp_path / name)
    assert load_snapshots(tmp_path, field="p").parameters[:, 0].tolist() == [20] * 4 + [100] * 4
    monkeypatch.setitem(sys.modules, "vtkmodules.vtkCommonCore", None)
    with pytest.raises(InputError, match="needs the extra vtk"):
        load_snapshots(tmp_path / "Re20", field="p")


@pytest.mark.parametrize("binary", [False, True])
def test_field_files_without_a_mesh(tmp_path, binary):
    write_case(tmp_path, binary=binary, mesh=False)
    for data in (load_snapshots(tmp_path, field="U"), load_snapshots(tmp_path / "*" / "U")):
        np.testing.assert_array_equal(data.domain.fields(data.values), U[1:])
        assert data.times.tolist() == [0.5, 2, 10]


def test_probes_of_a_restarted_run_with_one_probe_outside(tmp_path):
    values = U.copy()
    values[:, 2] = -1e300
    header = (
        "".join(f"# Probe {i} ({x} {x**2} 0)\n" for i, x in enumerate(EDGES[:4]))
        + "# Probe 0 1 2 3\n# Time\n"
    )
    for rows in (slice(0, 2), slice(2, 4)):
        lines = (
            f"{t} {' '.join(listed(row).split()[2:-1])}\n"
            for t, row in zip(TIMES[rows], values[rows], strict=True)
        )
        (tmp_path / TIMES[rows][0]).mkdir()
        (tmp_path / TIMES[rows][0] / "U").write_text(header + "".join(lines))
    data = load_snapshots(tmp_path)
    np.testing.assert_array_equal(data.domain.fields(data.values), U[:, [0, 1, 3]])
    assert data.nodes.tolist() == [[0, 0], [1, 1], [4, 16]] and data.runs is None


def test_exodus_as_vtk_writes_it(flow, tmp_path):
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import VTK_QUAD, vtkUnstructuredGrid
    from vtkmodules.vtkIOExodus import vtkExodusIIWriter

    grid, points = vtkUnstructuredGrid(), vtkPoints()
    points.SetData(numpy_to_vtk(np.pad(flow.nodes, ((0, 0), (0, 1))), deep=True))
    grid.SetPoints(points)
    for cell in flow.quads.tolist():
        grid.InsertNextCell(VTK_QUAD, 4, cell)
    centres = flow.nodes[flow.quads].mean(axis=1)
    for attributes, name, places in (
        (grid.GetPointData(), "h", flow.nodes),
        (grid.GetCellData(), "c", centres),
    ):
        array = numpy_to_vtk(flow.at(places)[0, :, 0].copy(), deep=True)
        array.SetName(name)
        attributes.AddArray(array)
    writer = vtkExodusIIWriter()
    writer.SetFileName(str(tmp_path / "out.e"))
    writer.SetInputData(grid)
    writer.SetStoreDoubles(1)
    writer.Write()
    for field in ("h", "c", None):
        data = load_snapshots(tmp_path / "out.e", field=field)
        np.testing.assert_allclose(data.values[0], flow.at(data.nodes)[0, :, 0])
        assert data.mass.sum() == pytest.approx(flow.area)


@pytest.mark.parametrize("form", ["NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_the_pieces_of_a_parallel_exodus_run(flow, tmp_path, form):
    for number, cells in enumerate(np.split(flow.quads, 2)):
        used, local = np.unique(cells, return_inverse=True)
        with netCDF4.Dataset(tmp_path / f"out.e.2.{number}", "w", format=form) as file:
            sizes = {
                "time_step": None,
                "num_nodes": len(used),
                "num_el_blk": 1,
                "el": 24,
                "four": 4,
                "two": 2,
            }
            for name, size in sizes.items():
                file.createDimension(name, size)
            file.createVariable("time_whole", "f8", "time_step")[:] = flow.times
            file.createVariable("connect1", "i4", ("el", "four"))[:] = local.reshape(-1, 4) + 1
            file["connect1"].elem_type = "QUAD4"
            file.createVariable("name_nod_var", "S1", ("two", "four"))[:] = [list("v_x\0"), list("v_y\0")]
            for axis, letter in enumerate("xy"):
                file.createVariable(f"coord{letter}", "f8", "num_nodes")[:] = flow.nodes[used, axis]
                values = file.createVariable(f"vals_nod_var{axis + 1}", "f8", ("time_step", "num_nodes"))
                values[:] = flow.fields[:, used, axis]
    data = load_snapshots(tmp_path)
    flow.check(data)
    assert data.domain.component_names == ("v_x", "v_y") and data.mass.sum() == pytest.approx(2 * flow.area)


def test_an_initial_state_with_directives_that_vtk_lacks_is_left_out(tmp_path):
    write_case(tmp_path)
    body = 'internalField uniform (1 0 0);\nboundaryField { #includeEtc "caseDicts/setConstraintTypes"\n }'
    foam_file(tmp_path / "0/U", "volVectorField", body)
    data = load_snapshots(tmp_path, field="U")
    np.testing.assert_array_equal(data.domain.fields(data.values), U[1:])
    notes = " ".join(data.notes)
    assert "initial state is left out" in notes and "includeEtc" in notes and "damaged" not in notes


def test_probes_of_old_versions(tmp_path):
    lines = ["#  x 0 1 3 4", "#  y 0 1 0 1", "#  z 0 0 0 0", "#  Time"]
    for time, state in zip(TIMES, U, strict=True):
        lines.append(time + "".join(f" ({u} {v} {w})" for u, v, w in state))
    (tmp_path / "U").write_text("\n".join(lines))
    data = load_snapshots(tmp_path / "U")
    np.testing.assert_array_equal(data.domain.fields(data.values), U)
    assert data.nodes.tolist() == [[0, 0], [1, 1], [3, 0], [4, 1]]


def test_exodus_bodies_in_contact_keep_their_nodes_and_a_piece_may_lack_a_block(tmp_path):
    values = np.random.default_rng(0).random((2, 3, 4))
    for number in range(2):
        with netCDF4.Dataset(tmp_path / f"out.e.2.{number}", "w", format="NETCDF3_64BIT_OFFSET") as file:
            for name, size in {"time_step": None, "num_nodes": 4, "num_el_blk": 2, "one": 1}.items():
                file.createDimension(name, size)
            arrays = {
                "time_whole": ("f8", "time_step", [0, 1, 2]),
                "node_num_map": ("i4", "num_nodes", 4 * number + np.arange(1, 5)),
                "coordx": ("f8", "num_nodes", number + np.array([0, 1, 1, 0])),
                "coordy": ("f8", "num_nodes", [0, 0, 1, 1]),
                f"connect{number + 1}": ("i4", ("one", "num_nodes"), [[1, 2, 3, 4]]),
                "name_nod_var": ("S1", ("one", "one"), [["T"]]),
                "name_elem_var": ("S1", ("one", "one"), [["s"]]),
                "vals_nod_var1": ("f8", ("time_step", "num_nodes"), values[number]),
            } | ({"vals_elem_var1eb2": ("f8", ("time_step", "one"), [[7], [8], [9]])} if number else {})
            for name, (kind, dims, array) in arrays.items():
                file.createVariable(name, kind, dims)[:] = array
            file[f"connect{number + 1}"].elem_type = "QUAD4"
    np.testing.assert_array_equal(load_snapshots(tmp_path).values, np.hstack(values))
    assert load_snapshots(tmp_path, field="s").values.tolist() == [[7], [8], [9]]


def test_a_copy_or_a_renamed_file_does_not_hide_a_field(tmp_path):
    write_case(tmp_path)
    (tmp_path / "2/p.orig").write_bytes((tmp_path / "10/p").read_bytes())
    for time in TIMES:
        (tmp_path / time / "q").write_bytes((tmp_path / time / "p").read_bytes())  # its header says p
    for field in ("p", "q"):
        np.testing.assert_array_equal(load_snapshots(tmp_path, field=field).values, U[..., 0])
