import shutil

import h5py
import meshio
import numpy as np
import pytest
import skfem

from keras_pae.data import load_snapshots
from keras_pae.errors import InputError


def padded(array):
    return np.pad(array, ((0, 0), (0, 1)))


def write_pvd(folder, flow, mesh_at):
    entries = ""
    for step, time in enumerate(flow.times):
        parts = mesh_at(step)
        for part, mesh in enumerate(parts if isinstance(parts, list) else [parts]):
            mesh.write(folder / f"p{part}_{step}.vtu")
            entries += f'<DataSet timestep="{time}" part="{part}" file="p{part}_{step}.vtu"/>'
    (folder / "a.pvd").write_text(f'<VTKFile type="Collection"><Collection>{entries}</Collection></VTKFile>')
    return folder / "a.pvd"


def piece(flow, step, cells, name="u", shuffle=False):
    used = np.unique(cells)
    used = np.random.default_rng(step).permutation(used) if shuffle else used
    number = np.zeros(63, int)
    number[used] = np.arange(len(used))
    fields = {name: padded(flow.fields[step, used]), "subdomain": np.ones(len(used))}
    return meshio.Mesh(padded(flow.nodes[used]), [("triangle", number[cells])], fields)


def test_a_pvd_series_loses_its_padding_and_gains_a_mass_matrix(flow, tmp_path):
    path = write_pvd(tmp_path, flow, lambda step: piece(flow, step, flow.cells))
    archive = shutil.make_archive(tmp_path.with_name(f"{tmp_path.name}-run"), "gztar", tmp_path)
    for source in (path, tmp_path, tmp_path / "p0_*.vtu", archive):
        data = load_snapshots(source)
        flow.check(data)
        assert data.mass.sum() == pytest.approx(2 * flow.area)
    np.testing.assert_array_equal(data.times, flow.times)


def test_parallel_parts_with_ghost_cells_and_changing_order_are_merged(flow, tmp_path):
    def parts(step):
        return [piece(flow, step, cells, shuffle=True) for cells in (flow.cells[:60], flow.cells[50:])]

    data = load_snapshots(write_pvd(tmp_path, flow, parts))
    flow.check(data)
    assert data.mass.sum() == pytest.approx(2 * flow.area)


def test_fenics_renames_a_function_at_each_step_and_dolfinx_writes_version_2(flow, tmp_path):
    def mesh(step):
        cells = [("VTK_LAGRANGE_TRIANGLE", flow.cells)]
        return meshio.Mesh(padded(flow.nodes), cells, {f"f_{7 * step}": flow.fields[step]})

    path = write_pvd(tmp_path, flow, mesh)
    for file in tmp_path.glob("*.vtu"):
        file.write_text(file.read_text().replace('version="0.1"', 'version="2.2"'))
    data = load_snapshots(path)
    flow.check(data)
    assert data.cells.shape == (96, 3)


def test_mixed_cells_with_boundary_lines_and_cell_data(flow, tmp_path):
    blocks = [
        ("line", flow.quads[:8, :2]),
        ("quad", flow.quads[:24]),
        ("triangle", flow.cells[np.r_[24:48, 72:96]]),
    ]

    def mesh(step):
        in_cells = [padded(flow.at(flow.nodes[cells].mean(axis=1))[step]) for _, cells in blocks]
        return meshio.Mesh(padded(flow.nodes), blocks, {"p": flow.fields[step, :, 0]}, {"U": in_cells})

    path = write_pvd(tmp_path, flow, mesh)
    with pytest.raises(InputError, match="p, U.*--field"):
        load_snapshots(path)
    for field, components, points in (("p", 1, 63), ("U", 2, 72)):
        data = load_snapshots(path, field=field)
        flow.check(data, components, points)
        assert data.mass.sum() == pytest.approx(components * flow.area)
    with pytest.raises(InputError, match="same points"):
        load_snapshots(path, field="U,p")


def test_a_broken_series_names_the_file(flow, tmp_path):
    path = write_pvd(tmp_path, flow, lambda step: piece(flow, step, flow.cells))
    step = tmp_path / "p0_7.vtu"
    step.write_bytes(step.read_bytes()[:900])
    with pytest.raises(InputError, match="p0_7.vtu.*truncated"):
        load_snapshots(path)
    piece(flow, 7, flow.cells[:20]).write(step)
    with pytest.raises(InputError, match="p0_7.vtu has u of shape"):
        load_snapshots(path)
    step.unlink()
    with pytest.raises(InputError, match="p0_7.vtu, which does not exist"):
        load_snapshots(path)


def test_a_mesh_file_gives_nodes_and_cells(flow, tmp_path):
    np.save(tmp_path / "v.npy", flow.blocked)
    for name in ("mesh.vtu", "mesh.xdmf"):
        meshio.Mesh(padded(flow.nodes), [("quad", flow.quads)]).write(tmp_path / name)
        data = load_snapshots(tmp_path / "v.npy", nodes=tmp_path / name)
        flow.check(data)
        assert data.mass.sum() == pytest.approx(2 * flow.area)


@pytest.mark.parametrize("storage", ["HDF", "XML", "Binary"])
@pytest.mark.parametrize("mixed", [False, True])
def test_xdmf_as_meshio_writes_it(flow, tmp_path, monkeypatch, storage, mixed):
    monkeypatch.chdir(tmp_path)
    blocks = [("triangle", flow.cells)]
    if mixed:
        blocks = [("quad", flow.quads[:24]), ("triangle", flow.cells[np.r_[24:48, 72:96]])]
    with meshio.xdmf.TimeSeriesWriter("a.xdmf", data_format=storage) as writer:
        writer.write_points_cells(flow.nodes, blocks)
        for time, state in zip(flow.times, flow.fields, strict=True):
            writer.write_data(time, point_data={"u": state})
    data = load_snapshots("a.xdmf")
    flow.check(data)
    np.testing.assert_allclose(data.times, flow.times)
    assert data.mass.sum() == pytest.approx(2 * flow.area)


class Xdmf:
    """Writes the XML and HDF5 layouts of FEniCS and DOLFINx."""

    def __init__(self, folder):
        self.path, self.arrays = folder / "a.xdmf", {}

    def item(self, array):
        name = f"/Data/{len(self.arrays)}"
        self.arrays[name] = array
        return f'<DataItem Dimensions="{" ".join(map(str, array.shape))}" Format="HDF">a.h5:{name}</DataItem>'

    def mesh(self, nodes, cells):
        kind = {3: "Triangle", 4: "Tetrahedron"}[cells.shape[1]]
        return (
            f'<Topology NumberOfElements="{len(cells)}" TopologyType="{kind}">{self.item(cells)}</Topology>'
            f'<Geometry GeometryType="{"XYZ"[: nodes.shape[1]]}">{self.item(nodes)}</Geometry>'
        )

    def series(self, name, times, body):
        grids = "".join(
            f'<Grid GridType="Uniform"><Time Value="{t}"/>{body(i)}</Grid>' for i, t in enumerate(times)
        )
        return f'<Grid Name="{name}" GridType="Collection" CollectionType="Temporal">{grids}</Grid>'

    def write(self, body):
        with h5py.File(self.path.with_suffix(".h5"), "w") as file:
            file.update(self.arrays)
        self.path.write_text(
            '<?xml version="1.0"?><!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>'
            f'<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>{body}</Domain></Xdmf>'
        )
        return self.path


@pytest.mark.parametrize("writer", ["dolfinx", "fenics", "fenics with a mesh at each step"])
def test_xdmf_with_a_collection_for_each_function(flow, tmp_path, writer):
    file = Xdmf(tmp_path)
    home = (
        "/Xdmf/Domain/Grid[@GridType='Uniform'][1]"
        if writer == "dolfinx"
        else "//Grid[@Name=&quot;u&quot;]/Grid[1]"
    )
    include = f'<xi:include xpointer="xpointer({home}/*[self::Topology or self::Geometry])"/>'

    def collection(name, states):
        def step(i):
            own = writer != "dolfinx" and (i == 0 or writer != "fenics")
            mesh = file.mesh(flow.nodes, flow.cells) if own else include
            return f'{mesh}<Attribute Name="{name}" Center="Node">{file.item(states[i])}</Attribute>'

        return file.series(name, flow.times, step)

    grid = f'<Grid Name="mesh" GridType="Uniform">{file.mesh(flow.nodes, flow.cells)}</Grid>'
    fields = collection("u", [*map(padded, flow.fields)]) + collection("p", flow.fields[..., :1])
    path = file.write(grid * (writer == "dolfinx") + fields)
    with pytest.raises(InputError, match="u, p.*--field"):
        load_snapshots(path)
    flow.check(load_snapshots(path, field="u"))
    assert load_snapshots(path, field="u,p").domain.component_names == ("u_x", "u_y", "p")
    path.with_suffix(".h5").unlink()
    with pytest.raises(InputError, match="a.h5, which does not exist"):
        load_snapshots(path, field="u")


@pytest.mark.parametrize(("degree", "points"), [(0, 96), (1, 63), (2, 221)])
def test_fenics_checkpoints_keep_all_their_unknowns(flow, tmp_path, degree, points):
    corners = flow.nodes[flow.cells]
    opposite = (corners.sum(axis=1, keepdims=True) - corners) / 2
    places = [corners.mean(axis=1, keepdims=True), corners, np.hstack([corners, opposite])][degree]
    nodes, number = np.unique(places.reshape(-1, 2).round(12), axis=0, return_inverse=True)
    number = number.reshape(96, -1)
    unknowns = np.hstack([2 * number, 2 * number + 1]).reshape(-1, 1).astype("u8")
    file = Xdmf(tmp_path)

    def step(i):
        return (
            f'{file.mesh(flow.nodes, flow.cells)}<Attribute ItemType="FiniteElementFunction" Center="Other" '
            f'ElementFamily="{"CG" if degree else "DG"}" ElementDegree="{degree}" Name="u">'
            f"{file.item(unknowns)}{file.item(flow.at(nodes)[i].reshape(-1, 1))}</Attribute>"
        )

    data = load_snapshots(file.write(file.series("u", flow.times, step)))
    flow.check(data, points=points)
    assert data.mass.sum() == pytest.approx(2 * flow.area)


def test_a_quadratic_checkpoint_on_tetrahedra(tmp_path):
    mesh, file = skfem.MeshTet(), Xdmf(tmp_path)
    corners = mesh.p.T[mesh.t.T]
    places = np.hstack([corners, corners[:, [[2, 3], [1, 3], [1, 2], [0, 3], [0, 2], [0, 1]]].mean(axis=2)])
    nodes, unknowns = np.unique(places.reshape(-1, 3), axis=0, return_inverse=True)
    attribute = '<Attribute ItemType="FiniteElementFunction" ElementFamily="CG" ElementDegree="2" Name="f">'
    items = file.item(unknowns) + file.item(nodes[:, 2] ** 2)
    body = f"{file.mesh(mesh.p.T, mesh.t.T)}{attribute}{items}</Attribute>"
    data = load_snapshots(file.write(file.series("f", [0, 1], lambda _: body)))
    assert data.values[0] @ data.mass @ data.values[0] == pytest.approx(1 / 5)


def test_xdmf_on_a_structured_mesh_with_slices_of_one_array(flow, tmp_path):
    file = Xdmf(tmp_path)
    whole = file.item(flow.grid[..., 0])
    mesh = (
        '<Topology TopologyType="2DRectMesh" Dimensions="7 9"/>'
        f'<Geometry GeometryType="VXVY">{file.item(flow.x)}{file.item(flow.y)}</Geometry>'
    )

    def step(i):
        slab = f'<DataItem Dimensions="3 3" Format="XML">{i} 0 0 1 1 1 1 7 9</DataItem>{whole}'
        return f'{mesh}<Attribute Name="h"><DataItem ItemType="HyperSlab">{slab}</DataItem></Attribute>'

    data = load_snapshots(file.write(file.series("h", flow.times, step)))
    flow.check(data, 1)
    assert data.domain.grid_shape == (7, 9)


def test_xdmf_with_polygons_and_steps_in_other_files(flow, tmp_path):
    cells = np.r_[
        np.c_[np.full((24, 2), [3, 4]), flow.quads[:24]].ravel(), np.c_[[5] * 24, flow.quads[24:]].ravel()
    ]
    for step, time in enumerate(flow.times):
        (tmp_path / str(step)).mkdir()
        file = Xdmf(tmp_path / str(step))
        file.write(
            f'<Grid><Time Value="{time}"/><Topology TopologyType="Mixed">{file.item(cells)}</Topology>'
            f'<Geometry GeometryType="XY">{file.item(flow.nodes)}</Geometry>'
            f'<Attribute Name="u">{file.item(flow.fields[step])}</Attribute></Grid>'
        )
    steps = "".join(
        f'<xi:include href="{i}/a.xdmf" xpointer="xpointer(//Xdmf/Domain/Grid)"/>' for i in range(12)
    )
    Xdmf(tmp_path).write(f'<Grid GridType="Collection" CollectionType="Temporal">{steps}</Grid>')
    data = load_snapshots(tmp_path)
    flow.check(data)
    assert data.mass.sum() == pytest.approx(2 * flow.area) and set(data.schema.left_out) == {"a.h5"}
