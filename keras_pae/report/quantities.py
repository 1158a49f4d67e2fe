"""The scalar that a picture shows of a state: one component, or the length of a vector."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from keras_pae.data import Domain
from keras_pae.errors import InputError
from keras_pae.report import style

MAX_NAME = 40


@dataclass(frozen=True)
class Quantity:
    """A component of the domain's states, or their magnitude if `component` is None."""

    domain: Domain
    component: int | None

    @classmethod
    def of(cls, domain: Domain, component: int | str | None) -> "Quantity":
        names = domain.component_names
        if component is None:
            return cls(domain, None if is_vector(domain) else 0)
        if component in names:
            return cls(domain, names.index(component))
        if isinstance(component, Integral) and 0 <= int(component) < len(names):
            return cls(domain, int(component))
        raise InputError(f"component must be one of {list(names)} or its number, but is {component!r}")

    @property
    def name(self) -> str:
        name = self.domain.name if self.component is None else self.domain.component_names[self.component]
        name = style.short(name, MAX_NAME)
        return f"magnitude of {name}" if self.component is None else name

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """(n,) to (N,)."""
        fields = self.domain.fields(state).astype(float)
        return np.linalg.norm(fields, axis=1) if self.component is None else fields[:, self.component]


def is_vector(domain: Domain) -> bool:
    """Whether the components are named like those of one vector: u, v or q_x, q_y, on points in space."""
    names = [name.lower() for name in domain.component_names]
    stems, ends = {name[:-1] for name in names}, "".join(name[-1:] for name in names)
    in_space = domain.nodes is not None and domain.nodes.shape[1] > 1
    return in_space and len(stems) == 1 and ends in ("xy", "xyz", "uv", "uvw")
