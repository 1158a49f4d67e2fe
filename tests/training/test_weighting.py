import numpy as np

import keras_pae as kp
from keras_pae.training import weighting


def test_recency_starts_anew_in_each_run():
    first, second = weighting.recency_factors(kp.Snapshots(np.eye(100), runs=np.repeat([0, 1], 50))).reshape(
        2, 50
    )
    np.testing.assert_array_equal(first, second)
    assert first[-1] > 40 * first[0]
