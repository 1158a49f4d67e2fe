"""Files that VTK itself writes, read with VTK and, where the base install can, without it."""

import json
import sys

import numpy as np
import pytest
from vtkmodules import vtkCommonDataModel as model
from vtkmodules import vtkIOHDF, vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkIdList, vtkPoints

from keras_pae.data import load_snapshots
from keras_pae.errors import InputError

STEPS = [0, 4, 9]  # of the flow's times
vtkHDFWriter = getattr(vtkIOHDF, "vtkHDFWriter", None)
writes_hdf = pytest.mark.skipif(vtkHDFWriter is None, reason="VTK writes VTKHDF from version 9.4")


@pytest.fixture(params=["with vtk", "without vtk"])
def has_vtk(request, monkeypatch):
    if request.param == "without vtk":
        monkeypatch.setitem(sys.modules, "vtkmodules.vtkCommonCore", None)
    return request.param == "with vtk"


def attach(attributes, **arrays):
    for name, values in arrays.items():
        array = numpy_to_vtk(np.ascontiguousarray(values), deep=True)
        array.SetName(name)
        attributes.AddArray(array)


def place(dataset, nodes):
    points = vtkPoints()
    points.SetData(numpy_to_vtk(np.pad(nodes, ((0, 0), (0, 3 - nodes.shape[1]))), deep=True))
    dataset.SetPoints(points)
    return dataset


def unstructured(nodes, *blocks):
    grid = place(model.vtkUnstructuredGrid(), nodes)
    for kind, cells in blocks:
        for cell in np.asarray(cells).tolist():
            grid.InsertNextCell(kind, len(cell), cell)
    return grid


def mesh_of(flow, suffix):
    if suffix == "vtu":
        return unstructured(flow.nodes, (model.VTK_QUAD, flow.quads))
    if suffix == "vtp":
        surface = place(model.vtkPolyData(), flow.nodes)
        surface.SetPolys(unstructured(flow.nodes, (model.VTK_QUAD, flow.quads)).GetCells())
        return surface
    grid = {"vti": model.vtkImageData, "vtr": model.vtkRectilinearGrid, "vts": model.vtkStructuredGrid}[
        suffix
    ]()
    grid.SetDimensions(9, 7, 1)
    if suffix == "vti":
        grid.SetOrigin(0, -1, 0)
        grid.SetSpacing(1 / 4, 1 / 6, 1)
    elif suffix == "vtr":
        for axis, ticks in zip("XYZ", (flow.x, flow.y, np.zeros(1)), strict=True):
            getattr(grid, f"Set{axis}Coordinates")(numpy_to_vtk(ticks, deep=True))
    else:
        place(grid, flow.nodes)
    return grid


def filled(flow, dataset, step):
    """The flow as `u` at the points and `c` in the cells, among other arrays of the same sizes."""
    nodes = np.array([dataset.GetPoint(i)[:2] for i in range(dataset.GetNumberOfPoints())])
    bounds = np.array([dataset.GetCell(i).GetBounds() for i in range(dataset.GetNumberOfCells())])
    centres = bounds.reshape(-1, 3, 2).mean(axis=2)[:, :2]
    u = flow.at(nodes)[step]
    attach(dataset.GetPointData(), a=u + 1, b=u + 2, u=u, d=u + 3, e=u + 4)
    attach(dataset.GetCellData(), c=flow.at(centres)[step])
    attach(dataset.GetFieldData(), TimeValue=flow.times[[step]])
    return dataset


def write(path, dataset, *settings):
    writer = {
        ".vtk": vtkIOLegacy.vtkDataSetWriter,
        ".vtm": vtkIOXML.vtkXMLMultiBlockDataWriter,
        ".vtkhdf": vtkHDFWriter,
    }.get(path.suffix, vtkIOXML.vtkXMLDataSetWriter)()
    for setting, *arguments in map(str.split, settings):
        getattr(writer, setting)(*map(int, arguments))
    writer.SetFileName(str(path))
    writer.SetInputData(dataset)
    assert writer.Write()
    return path


def check(flow, path, atol=1e-6):
    for field, count in (("u", 63), ("c", 48)):
        data = load_snapshots(path, field=field)
        assert data.nodes.shape == (count, 2)
        np.testing.assert_allclose(data.domain.fields(data.values), flow.at(data.nodes)[STEPS], atol=atol)
        assert data.mass.sum() == pytest.approx(2 * flow.area, rel=atol)
    return data


RAW = ("SetDataModeToAppended", "EncodeAppendedDataOff")


@pytest.mark.parametrize(
    "settings",
    [
        ("SetDataModeToAscii",),
        ("SetDataModeToBinary", "SetCompressorTypeToLZMA"),
        ("SetDataModeToAppended", "SetHeaderTypeToUInt64"),
        RAW,
        (*RAW, "SetCompressorTypeToNone"),
        (*RAW, "SetCompressorTypeToNone", "SetHeaderTypeToUInt64", "SetByteOrderToBigEndian"),
        (*RAW, "SetBlockSize 256"),
    ],
    ids=" ".join,
)
def test_every_encoding_gives_the_named_array_in_the_order_of_its_time(flow, tmp_path, has_vtk, settings):
    for name, step in zip("cab", STEPS, strict=True):
        write(tmp_path / f"{name}.vtu", filled(flow, mesh_of(flow, "vtu"), step), *settings)
    data = check(flow, tmp_path)
    np.testing.assert_allclose(data.times, flow.times[STEPS])
    assert data.values.dtype == np.float64


@pytest.mark.parametrize("suffix", ["vti", "vtr", "vts", "vtp", "vtu"])
@pytest.mark.parametrize(
    ("form", "settings"),
    [
        ("xml", ["SetCompressorTypeToLZ4"]),
        ("vtk", []),
        ("vtk", ["SetFileTypeToBinary"]),
        ("vtk", ["SetFileVersion 42"]),
    ],
)
def test_every_kind_of_data_set_is_read_or_asks_for_the_extra(
    flow, tmp_path, has_vtk, suffix, form, settings
):
    for step in STEPS:
        write(
            tmp_path / f"s{step}.{suffix if form == 'xml' else form}",
            filled(flow, mesh_of(flow, suffix), step),
            *settings,
        )
    try:
        check(flow, tmp_path, atol=1e-4)
    except InputError as error:
        assert not has_vtk and "needs the extra vtk" in str(error) and "damaged" not in str(error)
        assert (suffix, form) != ("vtu", "vtk")


def halves(flow, step):
    """Two pieces, of which the first has a row of ghost cells with stale values."""
    pieces = []
    for cells, owned in ((flow.quads[:32], 24), (flow.quads[24:], 24)):
        used, local = np.unique(cells, return_inverse=True)
        piece = filled(flow, unstructured(flow.nodes[used], (model.VTK_QUAD, local.reshape(-1, 4))), step)
        ghost = np.arange(len(cells)) >= owned
        stale = np.where(ghost[:, None], 99, flow.at(flow.nodes[cells].mean(axis=1))[step])
        attach(piece.GetCellData(), vtkGhostType=ghost.astype(np.uint8), c=stale)
        pieces.append(piece)
    return pieces


def test_parallel_pieces_are_merged_without_their_ghosts(flow, tmp_path, has_vtk):
    for step in STEPS:
        names = [
            write(tmp_path / f"s{step}_{i}.vtu", piece).name for i, piece in enumerate(halves(flow, step))
        ]
        listed = "".join(f'<Piece Source="{name}"/>' for name in names)
        (tmp_path / f"s{step}.pvtu").write_text(f'<VTKFile type="PUnstructuredGrid">{listed}</VTKFile>')
    check(flow, tmp_path)


def test_a_parallel_image(flow, tmp_path):
    from vtkmodules.vtkIOParallelXML import vtkXMLPImageDataWriter

    for step in STEPS:
        writer = vtkXMLPImageDataWriter()
        writer.SetFileName(str(tmp_path / f"s{step}.pvti"))
        writer.SetInputData(filled(flow, mesh_of(flow, "vti"), step))
        writer.Write()
    check(flow, tmp_path)


def test_multiblock_files_lose_their_boundary_and_take_times_from_their_index(flow, tmp_path):
    for step in STEPS:
        wall = filled(flow, unstructured(flow.nodes[:3] - 1, (model.VTK_LINE, [[0, 1], [1, 2]])), step)
        blocks = model.vtkMultiBlockDataSet()
        for number, block in enumerate([*halves(flow, step), wall]):
            blocks.SetBlock(number, block)
        write(tmp_path / f"s{step}.vtm", blocks)
    check(flow, tmp_path)
    files = [{"name": f"s{step}.vtm", "time": 10 * step} for step in STEPS]
    (tmp_path / "s.vtm.series").write_text(json.dumps({"files": files}))
    assert check(flow, tmp_path).times.tolist() == [0, 40, 90]


@writes_hdf
def test_vtkhdf_with_one_step_or_many(flow, tmp_path, monkeypatch):
    from vtkmodules.util.vtkAlgorithm import VTKPythonAlgorithmBase
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

    class Source(VTKPythonAlgorithmBase):
        def RequestInformation(self, request, inputs, outputs):
            outputs.GetInformationObject(0).Set(Pipeline.TIME_STEPS(), STEPS, len(STEPS))
            outputs.GetInformationObject(0).Set(Pipeline.TIME_RANGE(), [STEPS[0], STEPS[-1]], 2)
            return 1

        def RequestData(self, request, inputs, outputs):
            step = int(outputs.GetInformationObject(0).Get(Pipeline.UPDATE_TIME_STEP()))
            model.vtkUnstructuredGrid.GetData(outputs).ShallowCopy(filled(flow, mesh_of(flow, "vtu"), step))
            return 1

    for step in STEPS:
        write(tmp_path / f"s{step}.vtkhdf", filled(flow, mesh_of(flow, "vtu"), step))
    check(flow, tmp_path)
    source, writer = Source(nInputPorts=0, outputType="vtkUnstructuredGrid"), vtkHDFWriter()
    writer.SetFileName(str(tmp_path / "all.vtkhdf"))
    writer.SetInputConnection(source.GetOutputPort())
    writer.SetWriteAllTimeSteps(True)
    writer.Write()
    del writer
    assert check(flow, tmp_path / "all.vtkhdf").times.tolist() == STEPS
    monkeypatch.setitem(sys.modules, "vtkmodules.vtkCommonCore", None)
    with pytest.raises(InputError, match="needs the extra vtk"):
        load_snapshots(tmp_path / "all.vtkhdf")


def solids():
    """Boxes of volume 1, 2 and 3 in a row: a hexahedron, a voxel and a polyhedron."""
    nodes = np.array([[x, y, z] for x in (0.0, 1, 3, 6) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))])
    grid = unstructured(
        nodes, (model.VTK_HEXAHEDRON, [range(8)]), (model.VTK_VOXEL, [[4, 8, 5, 9, 7, 11, 6, 10]])
    )
    faces = 8 + np.array([[3, 2, 1, 0], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]])
    stream = vtkIdList()
    for number in [6, *np.c_[np.full(6, 4), faces].ravel().tolist()]:
        stream.InsertNextId(number)
    grid.InsertNextCell(model.VTK_POLYHEDRON, stream)
    return grid


def test_voxels_and_polyhedra_keep_their_values_and_volumes(tmp_path, has_vtk):
    for step in range(2):
        grid = solids()
        attach(grid.GetCellData(), c=np.arange(3.0) + step)
        attach(grid.GetPointData(), p=np.arange(16.0) + step)
        write(tmp_path / f"s{step}.vtu", grid)
    if not has_vtk:
        with pytest.raises(InputError, match="needs the extra vtk"):
            load_snapshots(tmp_path, field="c")
        return
    data = load_snapshots(tmp_path, field="c")
    assert data.values.tolist() == [[0, 1, 2], [1, 2, 3]]
    np.testing.assert_allclose(data.mass.diagonal(), [1, 2, 3])
    assert load_snapshots(tmp_path, field="p").mass.sum() == pytest.approx(6)


def test_a_discontinuous_field_keeps_its_repeated_points(flow, tmp_path, has_vtk):
    values = np.random.default_rng(0).random((2, 2, 96))
    entries = ""
    for step, part in np.ndindex(2, 2):
        corners = flow.nodes[flow.quads[24 * part : 24 * (part + 1)].ravel()]
        piece = unstructured(corners, (model.VTK_QUAD, np.arange(96).reshape(-1, 4)))
        attach(piece.GetPointData(), p=values[step, part])
        name = write(tmp_path / f"{step}{part}.vtu", piece).name
        entries += f'<DataSet timestep="{step}" part="{part}" file="{name}"/>'
    (tmp_path / "a.pvd").write_text(f"<VTKFile><Collection>{entries}</Collection></VTKFile>")
    np.testing.assert_array_equal(load_snapshots(tmp_path).values, values.reshape(2, -1))


@pytest.mark.parametrize("name", ["u_@_t={time}", "u_{step}"])
def test_one_array_a_step(flow, tmp_path, has_vtk, name):
    grid = mesh_of(flow, "vtu")
    arrays = {name.format(time=time, step=step): flow.fields[step] for step, time in enumerate(flow.times)}
    attach(grid.GetPointData(), **dict(sorted(arrays.items())), material=np.ones(63))
    flow.check(load_snapshots(write(tmp_path / "all.vtu", grid)))


def test_one_folder_a_run_and_an_initial_state_without_the_field(flow, tmp_path):
    for folder in ("Re50", "Re100"):
        (tmp_path / folder).mkdir()
        for step in STEPS:
            write(tmp_path / folder / f"s{step}.vti", filled(flow, mesh_of(flow, "vti"), step))
    data = load_snapshots(tmp_path, field="u")
    assert data.parameters[:, 0].tolist() == [50] * 3 + [100] * 3 and len(set(data.runs)) == 2
    write(tmp_path / "Re50" / "s-1.vti", mesh_of(flow, "vti"))
    assert "s-1.vti lacks the field" in " ".join(check(flow, tmp_path / "Re50").notes)


@pytest.mark.parametrize(
    ("name", "settings"), [("a.vtu", ()), ("a.vtu", RAW), ("a.vtk", ()), ("a.vtk", ("SetFileTypeToBinary",))]
)
def test_a_file_that_is_cut_short_is_refused_quietly(flow, tmp_path, has_vtk, capfd, name, settings):
    path = write(tmp_path / name, filled(flow, mesh_of(flow, "vtu"), 0), *settings)
    whole = path.read_bytes()
    for share in (0.05, 0.5, 0.97):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(InputError, match="truncated" if has_vtk or name == "a.vtu" else name):
            load_snapshots(path, field="e")
    assert capfd.readouterr().err == ""


def test_an_xml_file_with_several_steps_is_refused(flow, tmp_path, has_vtk):
    writer = vtkIOXML.vtkXMLUnstructuredGridWriter()
    writer.SetInputData(filled(flow, mesh_of(flow, "vtu"), 0))
    writer.SetFileName(str(tmp_path / "a.vtu"))
    writer.SetNumberOfTimeSteps(2)
    writer.Start()
    for time in (0.0, 0.5):
        writer.WriteNextTime(time)
    writer.Stop()
    with pytest.raises(InputError, match="several time steps.*one file a step"):
        load_snapshots(tmp_path / "a.vtu", field="u")


def test_legacy_text_that_ends_within_a_vector_is_refused(tmp_path):
    start = "# vtk DataFile Version 3.0\nx\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 2 1 1\n"
    start += "ORIGIN 0 0 0\nSPACING 1 1 1\nPOINT_DATA 2\nVECTORS u float\n1 2 3\n4 5"
    (tmp_path / "a.vtk").write_text(start + " 6")
    assert load_snapshots(tmp_path / "a.vtk").values.tolist() == [[1, 4, 2, 5, 3, 6]]
    (tmp_path / "a.vtk").write_text(start)
    with pytest.raises(InputError, match="truncated"):
        load_snapshots(tmp_path / "a.vtk")


@writes_hdf
def test_vtkhdf_files_of_one_step_give_their_values_without_the_extra(flow, tmp_path, has_vtk):
    for step in STEPS:
        writer = vtkHDFWriter()
        writer.SetInputData(filled(flow, mesh_of(flow, "vtu"), step))
        writer.SetFileName(str(tmp_path / f"s{step}.vtkhdf"))
        writer.Write()
    data = load_snapshots(tmp_path, field="u")
    np.testing.assert_array_equal(data.domain.fields(data.values), flow.fields[STEPS])
    assert (data.cells is not None) == has_vtk


@pytest.mark.parametrize("suffix", ["vts", "vtu"])
def test_blanked_points_are_left_out_with_their_cells(flow, tmp_path, has_vtk, suffix):
    if suffix == "vts" and not has_vtk:
        pytest.skip("structured grids need the extra")
    for step in STEPS:
        grid, hidden = filled(flow, mesh_of(flow, suffix), step), np.arange(63) == 10
        u = np.where(hidden[:, None], 1e30, flow.fields[step])
        attach(grid.GetPointData(), u=u, vtkGhostType=2 * hidden.astype(np.uint8))
        write(tmp_path / f"s{step}.{suffix}", grid)
    for field, count in [("u", 62), ("c", 44)][: 1 + has_vtk]:
        data = load_snapshots(tmp_path, field=field)
        assert len(data.nodes) == count
        np.testing.assert_allclose(data.domain.fields(data.values), flow.at(data.nodes)[STEPS])


@pytest.mark.parametrize("suffix", ["vti", "vtp"])
@pytest.mark.parametrize("bit", [1, 32])
def test_ghost_and_hidden_cells_are_left_out(flow, tmp_path, suffix, bit):
    for step in STEPS:
        grid = filled(flow, mesh_of(flow, suffix), step)
        attach(grid.GetCellData(), vtkGhostType=bit * (np.arange(48) >= 40).astype(np.uint8))
        write(tmp_path / f"s{step}.{suffix}", grid)
    for field, count in (("u", 54), ("c", 40)):
        data = load_snapshots(tmp_path, field=field)
        assert len(data.nodes) == count
        np.testing.assert_allclose(data.domain.fields(data.values), flow.at(data.nodes)[STEPS], atol=1e-6)


def test_ensight_cases(flow, tmp_path, monkeypatch):
    def numbers(*columns):
        return "".join(f"{value:12.5e}\n" for column in columns for value in column)

    part, cells = (
        "part\n         1\n",
        "".join("".join(f"{n:10d}" for n in row) + "\n" for row in flow.quads + 1),
    )
    (tmp_path / "a.geo").write_text(
        f"a\nplate\nnode id off\nelement id off\n{part}fluid\ncoordinates\n{63:10d}\n"
        f"{numbers(*flow.nodes.T, np.zeros(63))}quad4\n{48:10d}\n{cells}"
    )
    for number, step in enumerate(STEPS):
        in_cells = flow.at(flow.nodes[flow.quads].mean(axis=1))[step]
        (tmp_path / f"u.{number:02d}").write_text(
            f"u\n{part}coordinates\n{numbers(*flow.fields[step].T, np.zeros(63))}"
        )
        (tmp_path / f"c.{number:02d}").write_text(f"c\n{part}quad4\n{numbers(*in_cells.T, np.zeros(48))}")
    (tmp_path / "a.case").write_text(
        "FORMAT\ntype: ensight gold\nGEOMETRY\nmodel: a.geo\nVARIABLE\nvector per node: 1 u u.**\n"
        "vector per element: 1 c c.**\nTIME\ntime set: 1\nnumber of steps: 3\nfilename start number: 0\n"
        "filename increment: 1\ntime values: 0 0.4 0.9\n"
    )
    for path in (tmp_path / "a.case", tmp_path):
        data = check(flow, path, atol=1e-4)
        assert data.times.tolist() == [0, 0.4, 0.9] and not data.schema.left_out
    (tmp_path / "u.02").unlink()
    with pytest.raises(InputError, match="a.case"):
        load_snapshots(tmp_path, field="u")
    monkeypatch.setitem(sys.modules, "vtkmodules.vtkCommonCore", None)
    with pytest.raises(InputError, match="EnSight.*needs the extra vtk"):
        load_snapshots(tmp_path)
