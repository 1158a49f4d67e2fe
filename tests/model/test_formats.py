"""Pins what a stored model of format 2 consists of. If this fails, old files need a migration."""

import io
import json
import zipfile

import h5py
import pytest

CONFIG = {"latent_dim", "n_clusters", "depth", "width", "stem_stride", "sampler", "format_version"}
CONFIG |= {"target", "trainable_layers"}
ASSETS = {"assets/training.json", "assets/domain.npz", "assets/baseline.npz"}
SHARED = {
    "clustering/layers/dense/vars/0": (3, 32),
    "clustering/layers/dense/vars/1": (32,),
    "clustering/layers/dense_1/vars/0": (32, 32),
    "clustering/layers/dense_1/vars/1": (32,),
    "clustering/layers/dense_2/vars/0": (32, 3),
    "clustering/layers/dense_2/vars/1": (3,),
    "clustering/layers/standardization/vars/0": (3,),
    "clustering/layers/standardization/vars/1": (3,),
    "encoder/layers/shortcut/vars/0": (8, 3),
    "encoder/layers/shortcut/vars/1": (8, 32),
    "encoder/layers/shortcut/vars/2": (32,),
    "encoder/layers/shortcut/vars/3": (32, 32),
    "encoder/layers/shortcut/vars/4": (32,),
    "encoder/layers/shortcut/vars/5": (32, 3),
    "encoder/layers/shortcut/vars/6": (3,),
    "decoder/vars/0": (9, 400),
    "layers/standardization_1/vars/0": (400,),
    "layers/standardization_1/vars/1": (),
    "vars/0": (3, 3),
}
ENCODERS = {
    "trained": {
        "encoder/layers/conv2d/vars/0": (3, 3, 2, 12),
        "encoder/layers/conv2d/vars/1": (12,),
        "encoder/layers/conv2d_1/vars/0": (1, 1, 48, 32),
        "encoder/layers/conv2d_1/vars/1": (32,),
        "encoder/layers/dense/vars/0": (32, 3),
        "encoder/layers/dense/vars/1": (3,),
        "encoder/layers/inverted_residual/depthwise/vars/0": (3, 3, 36, 1),
        "encoder/layers/inverted_residual/expand/vars/0": (1, 1, 12, 36),
        "encoder/layers/inverted_residual/project/vars/0": (1, 1, 36, 16),
        "encoder/layers/inverted_residual_1/depthwise/vars/0": (3, 3, 64, 1),
        "encoder/layers/inverted_residual_1/expand/vars/0": (1, 1, 16, 64),
        "encoder/layers/inverted_residual_1/project/vars/0": (1, 1, 64, 24),
        "encoder/layers/inverted_residual_2/depthwise/vars/0": (3, 3, 96, 1),
        "encoder/layers/inverted_residual_2/expand/vars/0": (1, 1, 24, 96),
        "encoder/layers/inverted_residual_2/project/vars/0": (1, 1, 96, 48),
        "encoder/layers/inverted_residual_3/depthwise/vars/0": (3, 3, 216, 1),
        "encoder/layers/inverted_residual_3/expand/vars/0": (1, 1, 48, 216),
        "encoder/layers/inverted_residual_3/project/vars/0": (1, 1, 216, 48),
        "encoder/layers/shortcut/vars/7": (400, 8),
        "layers/standardization/vars/0": (10, 20, 2),
        "layers/standardization/vars/1": (2,),
    },
    "trained_modal": {
        "encoder/layers/dense/vars/0": (16, 64),
        "encoder/layers/dense/vars/1": (64,),
        "encoder/layers/dense_1/vars/0": (64, 64),
        "encoder/layers/dense_1/vars/1": (64,),
        "encoder/layers/dense_2/vars/0": (64, 3),
        "encoder/layers/dense_2/vars/1": (3,),
        "encoder/layers/shortcut/vars/7": (16, 8),
        "layers/modal_projection/vars/0": (400, 16),
        "layers/standardization/vars/0": (16,),
        "layers/standardization/vars/1": (16,),
    },
}


@pytest.mark.parametrize("name", ENCODERS)
def test_format_2(name, request, tmp_path):
    request.getfixturevalue(name).save(tmp_path / "model.keras")
    shapes = {}
    with zipfile.ZipFile(tmp_path / "model.keras") as archive:
        assert set(archive.namelist()) >= ASSETS
        assert set(json.loads(archive.read("config.json"))["config"]) >= CONFIG
        with h5py.File(io.BytesIO(archive.read("model.weights.h5"))) as weights:
            weights.visititems(
                lambda path, item: shapes.update({path: item.shape} if hasattr(item, "shape") else {})
            )
    assert shapes == SHARED | ENCODERS[name]
