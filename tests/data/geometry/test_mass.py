import numpy as np
import pytest
import scipy.io
import skfem
from scipy import sparse
from skfem.models import mass as mass_form

from keras_pae.data import Snapshots, load_mass, load_snapshots
from keras_pae.errors import InputError


def assembled(nodes, cells):
    return Snapshots(np.ones((2, len(nodes))), nodes, cells).mass


@pytest.mark.parametrize(
    ("mesh", "element"),
    [
        (skfem.MeshLine, skfem.ElementLineP1),
        (skfem.MeshLine, skfem.ElementLineP2),
        (skfem.MeshTri, skfem.ElementTriP1),
        (skfem.MeshTri, skfem.ElementTriP2),
        (skfem.MeshQuad, skfem.ElementQuad1),
        (skfem.MeshTet, skfem.ElementTetP1),
        (skfem.MeshTet, skfem.ElementTetP2),
    ],
)
def test_assembly_agrees_with_a_finite_element_library(mesh, element):
    regular = mesh().refined(2)
    basis = skfem.Basis(mesh(regular.p + 0.3 * regular.p[::-1] ** 2, regular.t), element(), intorder=6)
    expected = mass_form.assemble(basis).toarray()
    np.testing.assert_allclose(
        assembled(basis.doflocs.T, basis.element_dofs.T).toarray(), expected, atol=1e-12
    )


@pytest.mark.parametrize("order", [[0, 1, 3, 2, 4, 5, 7, 6], range(8)], ids=["vtk", "tensor"])
def test_a_brick_integrates_a_square_exactly(order):
    nodes = np.indices((2, 2, 2)).reshape(3, -1)[::-1].T * [2.0, 3.0, 5.0]
    assert nodes[:, 0] @ assembled(nodes, [list(order)]) @ nodes[:, 0] == pytest.approx(8 / 3 * 15)


def test_other_conventions_of_cells_give_the_same_matrix(flow):
    basis = skfem.Basis(skfem.MeshTri().refined(2), skfem.ElementTriP2())
    nodes, cells = basis.doflocs.T, basis.element_dofs.T
    expected = assembled(nodes, cells).toarray()
    for other in (cells + 1, cells.T, cells.astype(float), cells[:, [0, 1, 2, 4, 5, 3]]):
        np.testing.assert_allclose(assembled(nodes, other).toarray(), expected, atol=1e-15)
    assert assembled(flow.nodes, flow.quads[:, [0, 1, 3, 2]]).sum() == pytest.approx(flow.area)


def test_a_tilted_surface_keeps_its_area_and_loose_points_get_a_weight(flow):
    tilted = np.column_stack([flow.nodes, flow.nodes[:, 0]])
    assert assembled(tilted, flow.cells).sum() == pytest.approx(flow.area * 2**0.5)
    assert assembled(np.vstack([flow.nodes, [5, 5]]), flow.cells).diagonal().min() > 0


def test_mass_files_of_every_kind(tmp_path):
    matrix = sparse.diags([1.0, 4, 1], [-1, 0, 1], (5, 5), format="csr")
    scipy.io.mmwrite(tmp_path / "m.mtx", matrix, symmetry="symmetric")
    scipy.io.mmwrite(tmp_path / "dense.mtx", matrix.toarray())
    sparse.save_npz(tmp_path / "csr.npz", matrix)
    sparse.save_npz(tmp_path / "coo.npz", matrix.tocoo())
    np.savez(
        tmp_path / "parts.npz", mass_data=matrix.data, mass_indices=matrix.indices, mass_indptr=matrix.indptr
    )
    scipy.io.savemat(tmp_path / "named.mat", {"A": -matrix, "M": matrix, "f": np.ones(5)})
    scipy.io.savemat(tmp_path / "two.mat", {"A": -matrix, "E": matrix, "s": {"B": matrix}})
    specs = ["m.mtx", "dense.mtx", "csr.npz", "coo.npz", "parts.npz", "named.mat", "two.mat:E", "two.mat:s.B"]
    for spec in specs:
        np.testing.assert_array_equal(load_mass(tmp_path / spec).toarray(), matrix.toarray(), spec)
    np.save(tmp_path / "w.npy", [1.5, 2, 3])
    (tmp_path / "w.txt").write_text("weight\n1.5\n2\n3\n")
    for spec in ("w.npy", "w.txt", "w.txt:weight"):
        assert load_mass(tmp_path / spec).diagonal().tolist() == [1.5, 2, 3]
    with pytest.raises(InputError, match=r"A \(5, 5\), E \(5, 5\).*two.mat:VARIABLE"):
        load_mass(tmp_path / "two.mat")
    with pytest.raises(InputError, match="positive diagonal"):
        load_mass(tmp_path / "two.mat:A")


@pytest.mark.parametrize("layout", ["blocked", "interleaved"])
def test_a_whole_mass_matrix_shows_the_layout_even_of_noise(flow, tmp_path, layout):
    noise = np.random.default_rng(0).normal(size=(12, 126))
    mass = Snapshots(noise, flow.nodes, flow.cells, layout=layout).mass
    np.save(tmp_path / "flat.npy", noise)
    np.save(tmp_path / "vectors.npy", noise.reshape(12, 63, 2))
    for name in ("flat.npy", "vectors.npy"):
        assert load_snapshots(tmp_path / name, nodes=flow.nodes, mass=mass).layout == layout
