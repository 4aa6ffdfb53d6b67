"""The benchmark's figures as ratios, and a check of fast pairing's noise."""

import json

import numpy as np

import sparseboltz as sb
from sparseboltz.figures import Figure
from sparseboltz.paper.experiments import PENALTIES

from .convergence import PAIRINGS, title
from .notebook import span, table
from .stored import DATA

RESULTS = json.loads((DATA / "benchmarks.json").read_text(encoding="utf-8"))


def _rows(name: str) -> list[dict[str, float]]:
    return [row for row in RESULTS["paper_runs"] if row["run"] == name]


def whole_paper() -> None:
    times = {title(name): row for name, row in RESULTS["whole_paper"].items()}
    times["all ten"] = {k: sum(row[k] for row in times.values()) for k in ("short", "stepped")}
    rows = [
        [k, f"{t['short']:.1f} s", f"{t['stepped'] / t['short']:.1f}×"] for k, t in times.items()
    ]
    table(["Run", "Time", "Speed-up by the shortcuts"], rows)


def optimum() -> None:
    rows = [
        [PENALTIES[penalty], f"{t['jax']:.1f} s", f"{t['ours']:.1f} s"]
        + [f"{t['jax'] / t['ours']:.1f}×", f"{t['default']:.1f} s"]
        for penalty, t in RESULTS["optimum"].items()
    ]
    table(["Penalty", "JAX", "Ours", "Speed-up", "Our default call"], rows)


def peers() -> None:
    names = {
        "ndlib": "NDlib's bounded-confidence model, 1,000 agents",
        "reference": "`reference.py`: NumPy, a permutation each step",
        "plain": "the plain loop: numba, a shuffle each step",
        "uniform": "`simulate`, uniform pairing",
        "simulate": "`simulate`, fast pairing",
    }
    times = RESULTS["peers"]
    rows = [
        [name, f"{float(f'{times[key]:.2g}'):,g}", f"{float(f'{ratio:.2g}'):,.0f}×"]
        for key, name in names.items()
        for ratio in [times[key] / times["simulate"]]
    ]
    table(["Test 1 without control", "ns a pair", "Time, relative"], rows)


def runs() -> None:
    rows = [
        [
            title(name),
            span((r["simulate"] for r in _rows(name)), ".2f"),
            span((r["plain"] / r["simulate"] for r in _rows(name)), ".0f") + "×",
            span((r["plain"] / r["limit"] for r in _rows(name)), ".0f") + "×",
            span((r["simulate"] / r["limit"] for r in _rows(name)), ".2f"),
        ]
        for name in sb.EXPERIMENTS
    ]
    table(["Run", "ns a pair", "Speed-up", "Limit's speed-up", "Time over limit"], rows)


def profile() -> None:
    rows = []
    for name, loop in RESULTS["profile"].items():
        if loop:  # only x86 assembly is counted
            row, count = _rows(name)[0], loop["operations"]
            rate = count * row["multiply_add"] / row["limit"]
            operations = f"{count:g}" + ", one a division" * bool(loop["divisions"])
            rows.append([title(name), operations, f"{rate:.1f}"])
    table(["Run", "Operations a pair", "Rate at the limit"], rows)


def minimiser() -> None:
    parts, runs = ("spread", "gathered", "whole"), RESULTS["minimiser"]
    rows = [
        [title(run["run"]), *(f"{run[k]['minimiser'] / run[k]['nearest']:.2f}×" for k in parts)]
        for run in runs
    ]
    ours, tables = (sum(run["whole"][key] for run in runs) for key in ("minimiser", "nearest"))
    rows.append(["all four", "", "", f"{ours / tables:.2f}×"])
    table(["Time over the table's", "Spread-out start", "Gathered start", "Whole run"], rows)


def harder_cases() -> None:
    rows = [[name, f"{ratio:.1f}×"] for name, ratio in RESULTS["harder_cases"].items()]
    table(["Free run", "Time a pair, over Test 1's"], rows)


def dimensions() -> None:
    line, rows = RESULTS["dimensions"][0], []
    for row in RESULTS["dimensions"]:
        ratios = [row["free"] / line["free"], row["ic"] / line["ic"], row["ih"] / row["ic"]]
        ratios.append(row["large"] / row["usual"])
        solve = f"{row['solve']:.1f} s, {row['solve_bytes'] / 1e6:.0f} MB" if "solve" in row else ""
        rows.append(
            [row["dimension"], *(f"{r:.1f}×" for r in ratios), f"{row['bytes']:.0f}", solve]
        )
    header = ["d", "Free, over d = 1", "IC, over d = 1", "IH, over IC", "At ten times the agents"]
    table([*header, "Bytes a coordinate", "Bellman solve"], rows)


def reachability() -> None:
    """Each of the peer's best settings, beside our coarsest grid that is as accurate."""
    ours, theirs, rows = *RESULTS["reduced_bellman"].values(), []
    describe = "{nodes} nodes: {error:.1%} in {seconds:.2g} s".format_map
    for peer in sorted(theirs, key=lambda row: row["seconds"]):
        if not any(p["seconds"] < peer["seconds"] and p["error"] <= peer["error"] for p in theirs):
            own = next(row for row in ours if row["error"] <= peer["error"])
            rows.append(
                [describe(peer), describe(own), f"{peer['seconds'] / own['seconds']:,.0f}×"]
            )
    table(["hj_reachability", "Ours", "Speed-up"], [*rows, ["", describe(ours[-1]), ""]])


def noisy_optimum() -> None:
    rows = [
        [name, f"{times['numpy']:.1f} s"]
        + [f"{times['numpy'] / times[key]:.0f}×" for key in ("same_start", "all_starts")]
        + [f"{times['default']:.1f} s"]
        for name, times in RESULTS["noisy_optimum"].items()
    ]
    header = ["Problem", "NumPy sweep", "Speed-up, same start", "With both our starts"]
    table([*header, "Our default call"], rows)


def first_waits() -> None:
    """Show the times of a short run and of the book's build, also as ratios to release 0.4."""
    labels = {"first": "with nothing compiled", "later": "in a later process"}
    waits = {
        f"A short {name} run, {label}": {version: both[version][process] for version in both}
        for name, both in RESULTS["start_up"].items()
        for process, label in labels.items()
    }
    waits["`make book`, with nothing compiled"] = RESULTS["book_build"]
    rows = [
        [name, f"{times['current']:.3g} s", f"{times['current'] / times['release']:.2f}×"]
        for name, times in waits.items()
    ]
    table(["Wait", "Time", "Over release 0.4's"], rows)


def others() -> None:
    scaling, bellman = RESULTS["scaling"], RESULTS["bellman"]
    shared, reading = bellman["shared"], RESULTS["reading"]
    rows = {
        "Time a pair, at ten times the agents": span(
            (r["large"] / r["usual"] for r in scaling), ".2f"
        )
        + "×",
        "Peak memory, at 5 million agents": span((r["bytes"] for r in scaling), ".0f")
        + " bytes an agent",
        "Time with `Kernel(function)`, over the same built-in kernel": span(
            (r["own"] / r["built_in"] for r in RESULTS["own_kernels"]), ".2f"
        )
        + "×",
        "Bellman solve, ℓ1, 321² nodes": span((r["warm"] for r in bellman["default"]), ".2f")
        + " s",
        "The same from a cold start": span(
            (r["cold"] / r["warm"] for r in bellman["default"]), ".1f"
        )
        + "× as long",
        "FH's solve at τ = 1.5, over IH's": span(
            (r["finite"] / r["infinite"] for r in RESULTS["horizons"]), ".1f"
        )
        + "×",
        "QuantEcon's `DiscreteDP` on 81² nodes, with nine controls": (
            f"{shared['quantecon'] / shared['ours']:.1f}× as long as ours; "
            f"V differs by {shared['difference']:.0e}"
        ),
        **{
            f"A move of a slider in JupyterLab, {method.upper()}": span(
                (t for name, t in RESULTS["sliders"].items() if f"-{method}-" in name), ".2f"
            )
            + " s"
            for method in ("ic", "ih")
        },
        **{
            f"A move in the page, {control.upper()}: to the draft, and to the finished run": (
                f"{span(times['draft'], '.2f')} s and {span(times['full'], '.2f')} s"
            )
            for control, times in RESULTS["live_pages"].items()
        },
        "Reading a million rows, over 100,000": f"{reading['large'] / reading['usual']:.1f}×",
    }
    table(["Measurement", "Result"], rows.items())


def camps(n_agents: int, eps: float, seed: int, t_final: float) -> dict[str, np.ndarray]:
    """Each agent's distance from its camp's mean, in units of the predicted noise."""
    start = np.where(np.arange(n_agents) < n_agents / 2, -1.0, 1.0)
    size = {"initial": start, "eps": eps, "t_final": t_final, "seed": seed, "frames": 2}
    scale = np.sqrt(eps * t_final) * np.exp(-t_final)
    states = {
        p: sb.simulate(sb.Constant(), pairing=p, **size).final_states.values for p in PAIRINGS
    }
    return {pairing: (abs(x) - abs(x).mean()) / scale for pairing, x in states.items()}


def plot_camps(noise: dict[str, np.ndarray]) -> Figure:
    fig, z = Figure(6, 3), np.linspace(-4, 4, 33)
    ax = fig.subplots()
    for pairing, values in noise.items():
        ax.hist(values, z, density=True, histtype="step", label=pairing)
    ax.plot(z, np.exp(-z * z / 2) / np.sqrt(2 * np.pi), "k:", label="standard normal")
    ax.set(xlabel="deviation, in predicted standard deviations", ylabel="density", yscale="log")
    ax.legend()
    return fig
