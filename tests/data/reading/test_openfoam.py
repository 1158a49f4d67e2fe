"""Cases that OpenFOAM itself writes. They are skipped where it is not installed."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from keras_pae.data import load_snapshots

pytestmark = pytest.mark.skipif(shutil.which("laplacianFoam") is None, reason="OpenFOAM is not installed")

TIMES = [0, 1, 2, 3, 4]
FILES = {
    "system/controlDict": """application laplacianFoam; startFrom latestTime; stopAt endTime; endTime 4;
        deltaT 1; writeControl timeStep; writeInterval 1; writePrecision 9;""",
    "system/blockMeshDict": """vertices ((0 0 0) (2 0 0) (2 1 0) (0 1 0) (0 0 1) (2 0 1) (2 1 1) (0 1 1));
        blocks (hex (0 1 2 3 4 5 6 7) (6 4 1) simpleGrading (2 1 1));
        boundary (); defaultPatch { name walls; type wall; }""",
    "system/fvSchemes": """ddtSchemes { default Euler; } gradSchemes { default Gauss linear; } divSchemes {}
        laplacianSchemes { default Gauss linear corrected; }""",
    "system/fvSolution": "solvers { T { solver PCG; preconditioner DIC; tolerance 1e-9; } } SIMPLE {}",
    "system/setFieldsDict": """regions (
        boxToCell { box (0 0 0) (1 0.5 1); fieldValues (volScalarFieldValue T 5); });""",
    "system/decomposeParDict": "numberOfSubdomains 2; method simple; coeffs { n (2 1 1); }",
    "system/topoSetDict": """actions (
        { name left; type cellSet; action new; source boxToCell; box (0 0 0) (1 1 1); }
        { name left; type cellZoneSet; action new; source setToCellZone; set left; });""",
    "constant/transportProperties": "DT DT [0 2 -1 0 0 0 0] 0.05;",
    "0/T": """dimensions [0 0 0 1 0 0 0]; internalField uniform 1;
        boundaryField { walls { type zeroGradient; } }""",
}


def run(case, command):
    environment = {"WM_PROJECT_DIR": "/usr/share/openfoam"} | dict(
        os.environ, PWD=str(case)
    )  # where Debian has it
    result = subprocess.run(command.split(), cwd=case, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-1000:] + result.stderr


def written(file):
    return np.array(re.search(r"List<scalar>\s*\d+\s*\(([^)]*)\)", file.read_text())[1].split(), float)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """Heat spreads from a corner. As in the tutorials, a uniform template stays beside the start."""
    case = tmp_path_factory.mktemp("foam")
    for name, body in FILES.items():
        kind, path = "volScalarField" if name == "0/T" else "dictionary", case / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(
            f"FoamFile\n{{ version 2.0; format ascii; class {kind}; object {path.name}; }}\n{body}\n"
        )
    shutil.copy(case / "0/T", case / "0/T.orig")
    for command in ("blockMesh", "setFields", "laplacianFoam"):
        run(case, command)
    return case


@pytest.fixture
def case(solved, tmp_path):
    return shutil.copytree(solved, tmp_path / "case")


def check(data, solved):
    whole = load_snapshots(solved, field="T")
    order, model = (np.lexsort(own.nodes.round(4).T) for own in (data, whole))
    expected = np.array([written(solved / f"{time}/T") for time in TIMES])
    np.testing.assert_allclose(data.values[:, order], expected[:, model], rtol=1e-6)
    assert data.times.tolist() == TIMES and data.mass.sum() == pytest.approx(2)


def test_a_template_does_not_shadow_the_initial_state(solved):
    data = load_snapshots(solved, field="T")
    check(data, solved)
    assert "0/T.orig" in data.schema.left_out


def test_a_binary_case(solved, case):
    (case / "system/controlDict").write_text(
        (case / "system/controlDict").read_text() + "writeFormat binary;"
    )
    run(case, "foamFormatConvert")
    check(load_snapshots(case, field="T"), solved)


@pytest.mark.parametrize(("reconstructed", "decomposed"), [("0", "0:"), ("012", "3:"), ("034", "0:2")])
def test_each_time_is_read_from_where_it_lies(solved, case, reconstructed, decomposed):
    run(case, f"decomposePar -time {decomposed}")
    for time in set(map(str, TIMES)) - set(reconstructed):
        shutil.rmtree(case / time)
    check(load_snapshots(case, field="T"), solved)


@pytest.mark.parametrize("decomposed", [False, True])
def test_regions_are_read_together_or_alone(solved, case, decomposed):
    (case / "0/T.orig").unlink()
    run(case, "topoSet")
    for time in reversed(TIMES):  # the tool splits the fields of the latest time
        run(case, "splitMeshRegions -cellZones -overwrite")
        if time:
            for file in filter(lambda file: file.is_file(), (case / str(time)).iterdir()):
                file.unlink()
            (case / str(time)).rename(case / f"held{time}")
    for time in TIMES[1:]:
        (case / f"held{time}").rename(case / str(time))
    regions = sorted(mesh.parent.name for mesh in case.glob("constant/*/polyMesh"))
    for region in regions if decomposed else ():
        for name in ("fvSchemes", "fvSolution", "decomposeParDict"):
            shutil.copy(case / "system" / name, case / "system" / region)
        run(case, f"decomposePar -region {region} -time 0:")
    for time in TIMES[1:] if decomposed else ():
        shutil.rmtree(case / str(time))
    data = load_snapshots(case, field="T")
    check(data, solved)
    assert len(regions) == 2 and all(region in " ".join(data.notes) for region in regions)
    assert (load_snapshots(case, field="left/T").nodes[:, 0] < 1).all()


def test_probes_of_a_restart(case):
    probes = 'functions { probes { type probes; libs ("libsampling.so"); fields (T); probeLocations (%s); } }'
    control = (case / "system/controlDict").read_text() + probes % "(0.1 0.1 0.5) (1 0.6 0.5) (1.9 0.9 0.5)"
    (case / "system/controlDict").write_text(control)
    for kept in (0, 1):
        for time in TIMES[kept + 1 :]:
            shutil.rmtree(case / str(time))
        run(case, "laplacianFoam")
    data = load_snapshots(case / "postProcessing/probes")
    assert data.times.tolist() == TIMES[1:] and data.runs is None
    np.testing.assert_allclose(data.values[:, 0], [written(case / f"{time}/T")[0] for time in TIMES[1:]])
