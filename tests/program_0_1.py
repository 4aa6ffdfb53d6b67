"""A program written against version 0.1. It prints its results as JSON, and must never change."""

import json
import pickle
from pathlib import Path

from sparseboltz.experiments import SCALES

import sparseboltz as sb
from sparseboltz.claims import claims_table, clusters, distance
from sparseboltz.feedback import Law
from sparseboltz.figures import plot
from sparseboltz.infinite_horizon import BellmanLaw
from sparseboltz.widgets import Explorer

size = {"n_agents": 1000, "eps": 0.004, "t_final": 2, "seed": 3}
kernels = [
    sb.BoundedConfidence(0.5, 0.02),
    sb.AttractionRepulsion(1.0, -1.0, 0.05),
    sb.Constant(0.5),
    sb.Kernel(lambda x, y: 1 - x * x),
]
myopic = sb.Instantaneous(0.2, 0.1, "l2", 0.1, 0.8, "weighted")
patient = sb.InfiniteHorizon(0.2, 0.1, "l1", 0.1, 0.8, 41, (-1.5, 1.5), "nearest", 1e-8, 100)
found = {}
for kernel in kernels:
    run = sb.simulate(kernel, myopic, **size)
    found[run.kernel] = [
        float(kernel(0.1, 0.3)),
        float(run.cost),
        distance(run),
        len(clusters(run)),
    ]
assert plot(run, "a title", 0.5).axes

law = patient.solve(kernels[0], 0.01, span=(-1, 1))
assert isinstance(law, BellmanLaw) and isinstance(myopic.solve(kernels[0]), Law)
assert sb.feedback.Law is Law and sb.infinite_horizon.BellmanLaw is BellmanLaw
assert law.iterations > 0 and law.residual < 1e-6 and law.kernel == kernels[0]
found["law"] = [law(0.8, 0.2), law.value(0.8, 0.2), law.nodes.size, law.dt, law.bound]

few = {"n_agents": 20, "dt": 0.02, "t_final": 1}
found["solvers"] = [
    float(sb.simulate(kernels[0], patient, pairing="uniform", **size).cost),
    float(sb.mean_field(kernels[0], patient, **few).cost),
    float(sb.optimal_control(kernels[2], penalty="l2", tol=1e-7, **few).cost),
    *sb.sweep(kernels[0], myopic, gamma=[0.1, 0.4], **size).cost.values,
]

experiment = sb.Experiment(1, "ic", "l1", 0.3, 0.05, 0.4).replace(gamma=0.2)
saved, reused = experiment.run_to_file("run.nc", **size)
assert not reused and experiment.run_to_file("run.nc", **size)[1] and "paper" in SCALES
runs = {name: e.run(1, False, n_agents=500, eps=0.005) for name, e in sb.EXPERIMENTS.items()}
found["paper"] = [float(saved.cost), len(runs), claims_table(runs).count("\n")]

Path("survey.csv").write_text("id,view\n1,1\n2,4\n3,7\n")
found["opinions"] = list(sb.read_opinions("survey.csv", "view", scale=(1, 7)))
assert pickle.loads(b"csparseboltz.instantaneous\nInstantaneous\n.") is sb.Instantaneous
assert pickle.loads(b"csparseboltz.kernels\nConstant\n.") is sb.Constant
assert issubclass(sb.ConvergenceError, RuntimeError) and issubclass(sb.StorageError, ValueError)
explorer = Explorer(0.3, 0.05, 0.4, 500, 0.005, 0)
assert "Cost" in explorer.message.value
print(json.dumps(found))
