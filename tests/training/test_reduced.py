import numpy as np

from keras_pae.training.problem import encoder_inputs
from keras_pae.training.reduced import Reducer
from keras_pae.training.router import Router


def test_the_router_computes_from_reduced_inputs_what_the_model_does(trained, wave):
    reduced = Reducer(trained).reduce(encoder_inputs(trained, wave.values)).numpy()
    coefficients, memberships = Router(trained, clustered=True).forward(reduced.T)
    latent = trained.encode(wave)
    np.testing.assert_allclose(memberships.T, trained.cluster(latent), atol=1e-4)
    by_cluster = coefficients.reshape(trained.n_clusters, trained.latent_dim, -1)
    np.testing.assert_allclose(by_cluster.sum(axis=0).T, latent, atol=1e-5)
