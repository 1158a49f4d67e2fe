import numpy as np

from keras_pae.training.labels import pseudo_labels


def test_mean_distance_rule_with_a_single_point_and_an_empty_cluster():
    latent = np.array([[0.0], [0.1], [0.2], [0.9], [5.0]])
    labels = pseudo_labels(latent, centroids=np.array([[0.3], [5.0], [99.0]]))
    np.testing.assert_array_equal(labels, [[1, 0, 0], [1, 0, 0], [1, 0, 0], [0, 0, 0], [0, 1, 0]])
