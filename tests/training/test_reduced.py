import numpy as np

from keras_pae.training.problem import encoder_inputs
from keras_pae.training.reduced import ReducedNetworks


def test_the_reduced_networks_compute_what_the_model_does(trained, wave):
    networks = ReducedNetworks(trained)
    latent = networks.latent(networks.reduce(encoder_inputs(trained, wave.values)))
    np.testing.assert_allclose(latent, trained.encode(wave), atol=1e-6)
    np.testing.assert_allclose(networks.memberships(latent), trained.cluster(latent), atol=1e-5)
