import numpy as np
import pytest


class Flow:
    """A smooth vector field on a small triangulated grid. Any mix-up of axes or order changes its values."""

    times = np.linspace(0.0, 1.1, 12)
    x = np.linspace(0.0, 2.0, 9)
    y = np.linspace(-1.0, 0.0, 7)
    nodes = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    _number = np.arange(63).reshape(7, 9)
    quads = np.stack([_number[:-1, :-1], _number[:-1, 1:], _number[1:, 1:], _number[1:, :-1]], -1).reshape(
        -1, 4
    )
    cells = np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])
    area = 2.0

    def at(self, nodes):
        """(T, N, 2)"""
        t, x, y = self.times[:, None], nodes[:, 0], nodes[:, 1]
        return np.stack([np.sin(2 * x - t) + y, np.cos(3 * y + t) * (1 + x)], axis=-1)

    @property
    def fields(self):
        return self.at(self.nodes)

    @property
    def grid(self):
        return self.fields.reshape(12, 7, 9, 2)

    @property
    def blocked(self):
        return self.fields.swapaxes(1, 2).reshape(12, -1)

    @property
    def interleaved(self):
        return self.fields.reshape(12, -1)

    def check(self, data, components=2, points=63, atol=1e-6):
        """Each value sits at the right time, point and component."""
        assert data.nodes.shape == (points, 2)
        found = data.domain.fields(np.asarray(data.values))
        np.testing.assert_allclose(found, self.at(data.nodes)[..., :components], atol=atol)


@pytest.fixture
def flow():
    return Flow()


@pytest.fixture
def all_lazy(monkeypatch):
    """Treat every file as large, and read it a few rows at a time."""
    monkeypatch.setattr("keras_pae.data.limits.LAZY_BYTES", 0)
    monkeypatch.setattr("keras_pae.data.limits.BLOCK_BYTES", 3000)
