"""What to say of a test set that lies beyond the training range."""

from dataclasses import replace

from keras_pae.evaluation.result import Evaluation
from keras_pae.evaluation.verdict import percent

NOVEL_SHARE = 0.1  # a set with fewer novel snapshots has a few outliers, and is not beyond the range
LEAST_WITHIN_RANGE = 5  # fewer snapshots give no figure to rely on


def with_range_note(
    test: Evaluation, train: Evaluation | None = None, *, in_blocks: bool = False
) -> Evaluation:
    """`test` with its `range_note`, if it needs one.

    Args:
        train: The same model on its training set, if that is at hand.
        in_blocks: Whether the model was trained with blocks held out, so that it is no use to suggest them.
    """
    if test.novel_snapshots is None or test.novel_snapshots < NOVEL_SHARE * test.n_snapshots:
        return test
    sentences = [
        f"Beyond the training range: {test.novel_snapshots} of {test.n_snapshots} snapshots, "
        "where the model has to extrapolate."
    ]
    if test.within_range is not None:
        figures = _against(test.within_range["reconstruction_error"], test.within_range["pod_error"])
        sentences.append(
            f"On the {test.within_range['n_snapshots']} within the range, its error is {figures}."
        )
    else:
        sentences.append("Too few lie within the range to measure the error there.")
        if train is not None and train.pod_error is not None:
            figures = _against(train.reconstruction_error, train.pod_error)
            sentences.append(f"The training error, which is optimistic, is {figures}.")
    if not in_blocks:
        sentences.append("To test over the whole range, train with --split blocks.")
    return replace(test, range_note=" ".join(sentences))


def _against(own: float, pod: float) -> str:
    return f"{percent(own)} against POD's {percent(pod)}"
