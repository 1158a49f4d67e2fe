import keras_tuner as kt
import pytest

from keras_pae.tuning import hypermodel


@pytest.fixture(scope="session")
def reused_model():
    """`sized_model`, but each model is built and traced only once for all the tests that do not train."""
    models, build = {}, hypermodel.sized_model

    def reuse(kind, domain, span, **settings):
        key = (span.norms.tobytes(), repr(sorted(settings.items())))
        if key not in models:
            models[key] = build(kind, domain, span, **settings)
        models[key].stage = 0
        return models[key]

    return reuse


@pytest.fixture
def fits(monkeypatch, reused_model):
    """The arguments of each trial's `fit_stages` call. In place of training, the vertices become snapshots.

    That takes no tracing, and gives each size of model its own real error.
    """
    calls = []

    def place_vertices(model, train, **options):
        calls.append({"model": model.get_config(), "train": train, "stage": model.stage, **options})
        mean, scale = model.restore_units.get_weights()
        rows = train.values[len(calls) : len(calls) + model.latent_dim * model.n_clusters]
        model.decoder.vertices.assign((rows - mean) / scale)
        return {}

    monkeypatch.setattr(hypermodel, "fit_stages", place_vertices)
    monkeypatch.setattr(hypermodel, "sized_model", reused_model)
    # Each of keras-tuner's collections takes half a second with TensorFlow loaded.
    monkeypatch.setattr("gc.collect", lambda *_: 0)
    return calls


@pytest.fixture(scope="session")
def only(wave):
    """Completes a space so that nothing else is searched."""
    hp = kt.HyperParameters()
    hypermodel.PolytopicHyperModel(wave, encoder="modal").declare_hyperparameters(hp)
    return lambda space: hp.values | space
