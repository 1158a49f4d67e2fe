"""`keras-pae demo --control`: from developed shedding back to the steady state."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from keras_pae import lpv
from keras_pae.demos.actuated_wake import ActuatedWake
from keras_pae.report.closed_loop import ClosedLoop, write_closed_loop
from keras_pae.runs.split import Split
from keras_pae.runs.training import Settings, train_run

SNAPSHOTS, PAGE = "closed_loop.npz", "closed_loop.html"
LATENT_DIM, N_CLUSTERS = 3, 5


def stabilise(
    wake: ActuatedWake,
    folder: Path,
    *,
    say: Callable[[str], None],
    epochs: Sequence[int] | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> ClosedLoop:
    """Simulate, train a run into `folder`, design, close the loop, and add its file and page to the run."""
    plan = wake.plan
    say("Simulating the onset of shedding")
    growth = wake.growth()
    say(f"Finding a basis of {plan.n_states} states")
    basis = wake.basis(np.asarray(growth.values))
    say("Simulating random inputs, and a pilot loop")
    means = wake.symmetric_snapshots(wake.training_runs(growth, basis))
    model, _ = train_run(
        folder,
        means,
        Settings(LATENT_DIM, N_CLUSTERS, encoder="modal", epochs=epochs),
        Split(by="blocks"),
        title="Symmetric part of the actuated wake",
        say=say,
        target=wake.steady,
        resume=resume,
        overwrite=overwrite,
    )

    say(f"Solving {plan.n_anchors} Riccati equations")
    system = lpv.PolytopicLPV.from_model(model, wake.flow.jacobian)
    feedback = lpv.interpolated_feedback(
        wake.reduce(system, basis),
        system.schedule(means.values),
        n_anchors=plan.n_anchors,
        input_weight=plan.input_weight,
    )

    say(f"Closing the loop at t = {plan.watched:g}")
    run = wake.close_loop(
        lambda velocity: feedback(velocity - wake.steady, system.schedule(wake.symmetric(velocity))),
        np.asarray(growth.values[-1]),
        plan.watched + plan.controlled,
        switch_on=plan.watched,
    )
    run.save(folder / SNAPSHOTS)
    loop = ClosedLoop(run, wake.steady, plan.watched, wake.distance(run.values), wake.outputs(run.values))
    facts = {
        "plant": f"the nonlinear Navier-Stokes equations, {len(wake.steady):,} unknowns",
        "scheduling": f"an autoencoder of the flow's symmetric part, r = {LATENT_DIM} and k = {N_CLUSTERS}",
        "feedback": f"of the full state, on {len(feedback.projection)} reduced states, interpolated between "
        f"{len(feedback.anchors)} Riccati solutions",
        "cost": f"∫ ‖y‖² + {plan.input_weight:g} ‖u‖², with each input clipped to ±{plan.limit:g}",
    }
    write_closed_loop(folder / PAGE, loop, facts)
    return loop
