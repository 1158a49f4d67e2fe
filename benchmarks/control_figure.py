"""The README's picture of the controlled wake.

python benchmarks/control_figure.py demo/closed_loop.npz docs/figures/control.png
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import keras_pae as kp
from keras_pae import flows
from keras_pae.demos.actuated_wake import ActuatedWake, Plan
from keras_pae.report import style
from keras_pae.report.canvas import canvas_of
from keras_pae.report.closed_loop import ClosedLoop, draw_distance, draw_inputs

MOMENTS = (0, 0.2, 1)  # shares of the controlled time
TOP_SPEED = 2


def draw(loop):
    figure = Figure((style.WIDTH, 3.9), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=[5, 4])
    picture, fields = canvas_of(loop.run.domain), left.subplots(len(MOMENTS))
    for ax, row in zip(fields, map(loop.row_at, MOMENTS), strict=True):
        speed = np.linalg.norm(loop.run.domain.fields(loop.run.values[row]), axis=-1)
        picture.draw(ax, picture.sample(speed), vmin=0, vmax=TOP_SPEED)
        ax.set(aspect="equal")
        ax.set_axis_off()
        style.heading(ax, f"speed at t = {loop.times[row]:g}")
    distance, inputs = right.subplots(2, sharex=True)
    for ax, draw_curves in ((distance, draw_distance), (inputs, draw_inputs)):
        style.tidy(ax)
        draw_curves(ax, loop)
    inputs.set_xlabel("t")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", help="the closed_loop.npz of keras-pae demo --control")
    parser.add_argument("out", help="the picture to write")
    args = parser.parse_args()
    run, wake = (
        kp.load_snapshots(args.run),
        ActuatedWake(flows.cylinder_flow("single", actuated=True), Plan()),
    )
    states = np.asarray(run.values)
    loop = ClosedLoop(run, wake.steady, wake.plan.watched, wake.distance(states), wake.outputs(states))
    draw(loop).savefig(args.out, dpi=100)


if __name__ == "__main__":
    main()
