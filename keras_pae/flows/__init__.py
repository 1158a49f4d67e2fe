"""Incompressible Navier-Stokes flows on Taylor-Hood elements, and the paper's two cylinder wakes."""

from keras_pae.flows.cases import cylinder_flow, simulate
from keras_pae.flows.equations import NavierStokes
from keras_pae.flows.mesh import channel_mesh
from keras_pae.flows.stepping import integrate

__all__ = ["NavierStokes", "channel_mesh", "cylinder_flow", "integrate", "simulate"]
