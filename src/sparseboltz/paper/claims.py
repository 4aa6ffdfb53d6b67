"""The paper's claims about its ten runs, each with a measurement and a verdict."""

from collections.abc import Mapping
from typing import NamedTuple

import xarray as xr

from ..results.summaries import clusters, distance, final_masses


class Claim(NamedTuple):
    """One row of the table: what is claimed, how it is judged, what was found, and the verdict."""

    claim: str
    criterion: str
    measured: str
    verdict: str


def lookup_remark(*runs: xr.Dataset) -> str:
    """Return words to append where runs are reported, if any took its control from a table.

    If none did, the result is an empty string.
    """
    tables = {"nearest": "nearest-node table", "linear": "interpolated table"}
    used = {run.attrs.get("lookup") for run in runs}
    return "".join(f", {words}" for lookup, words in tables.items() if lookup in used)


def _verdict(*parts: bool) -> str:
    """Return the verdict on a claim, given whether each of its parts holds."""
    if all(parts):
        return "holds"
    return "holds in part" if any(parts) else "fails"


def _ends_at_target(claim: str, runs: Mapping[str, xr.Dataset], prefix: str) -> Claim:
    """Judge that the two runs named by `prefix`, one for each penalty, end at the target."""
    l2_run, l1_run = runs[f"{prefix}-l2"], runs[f"{prefix}-l1"]
    l2, l1 = distance(l2_run), distance(l1_run)
    cell = l1_run.attrs["dx"]
    return Claim(
        claim=claim,
        criterion=f"final distance below one cell, {cell:g}, for each penalty",
        measured=f"ℓ2 {l2:.3f}, ℓ1 {l1:.3f}{lookup_remark(l2_run, l1_run)}",
        verdict=_verdict(l2 < cell, l1 < cell),
    )


def _two_peaks(claim: str, run: xr.Dataset, least: float) -> Claim:
    """Judge that a run ends in two clusters, which together hold over the share `least`."""
    found = clusters(run, least_mass=0.05)  # the paper's peaks are those that its figures show
    total = sum(mass for _, mass in found)
    places = " and ".join(f"{centre:+.2f}" for centre, _ in found) or "no peak"
    return Claim(
        claim=claim,
        criterion=f"two peaks, with over {least:.0%} of the mass",
        measured=f"{total:.0%} at {places}",
        verdict=_verdict(True, total > least) if len(found) == 2 else "fails",
    )


def _confined(run: xr.Dataset) -> Claim:
    """Judge that Test 2's free run ends inside (−1, 1), and is densest at its edges."""
    mass = final_masses(run)
    support = mass[mass > 1e-3]
    from_centre = abs(support.x)
    outer = support[from_centre > 0.75 * from_centre.max()]
    middle = support[from_centre < 0.1]
    ratio = float(outer.median() / middle.mean())
    radius = float(from_centre.max())
    outside = float(run.mass_outside[-1])
    return Claim(
        claim="Test 2: left alone, the density is confined and highest at its edges",
        criterion="support inside (−1, 1); outer quarter denser than the middle",
        measured=f"support ±{radius:.2f}, ratio {ratio:.1f}",
        verdict=_verdict(radius < 1 and outside == 0, ratio > 1),
    )


def _sparser(runs: Mapping[str, xr.Dataset], method: str) -> Claim:
    """Judge that, in both tests, this method's control is on less often under ℓ1 than under ℓ2."""
    measurements = []
    is_sparser = []
    for test in (1, 2):
        l1 = float(runs[f"test{test}-{method}-l1"].active_share)
        l2 = float(runs[f"test{test}-{method}-l2"].active_share)
        measurements.append(f"Test {test}: {l1:.1%} against {l2:.1%}")
        is_sparser.append(l1 <= 0.75 * l2)
    of_method = [run for name, run in runs.items() if f"-{method}-" in name]
    return Claim(
        claim=f"ℓ1 makes {method.upper()} sparse",
        criterion="on in at most 3/4 as many encounters as ℓ2, in each test",
        measured="; ".join(measurements) + lookup_remark(*of_method),
        verdict=_verdict(*is_sparser),
    )


def _stronger_under_l2(runs: Mapping[str, xr.Dataset]) -> Claim:
    """Judge that, in Test 1, IC spends more effort under ℓ2 than under ℓ1."""
    l2 = float(runs["test1-ic-l2"].effort)
    l1 = float(runs["test1-ic-l1"].effort)
    return Claim(
        claim="Test 1: IC acts more strongly under ℓ2",
        criterion="more effort than under ℓ1",
        measured=f"{l2:.2f} against {l1:.2f}",
        verdict=_verdict(l2 > l1),
    )


def _controls_the_crowd(runs: Mapping[str, xr.Dataset]) -> Claim:
    """Judge that, in Test 2, IC with ℓ2 brings the crowd nearer to the target, and onto it."""
    controlled = distance(runs["test2-ic-l2"])
    free = distance(runs["test2-free"])
    cell = runs["test2-ic-l2"].attrs["dx"]
    return Claim(
        claim="Test 2: IC with ℓ2 controls the population",
        criterion="final distance below half the free one; below one cell",
        measured=f"{controlled:.3f}, free {free:.3f}",
        verdict=_verdict(controlled < free / 2, controlled < cell),
    )


def claims(runs: Mapping[str, xr.Dataset]) -> list[Claim]:
    """Return the paper's claims, judged on its ten runs, given under the names of `EXPERIMENTS`."""
    return [
        _two_peaks("Test 1: left alone, opinions form two clusters", runs["test1-free"], 0.9),
        _ends_at_target("Test 1: IC brings consensus at the target", runs, "test1-ic"),
        _stronger_under_l2(runs),
        _ends_at_target("Test 1: IH brings consensus at the target", runs, "test1-ih"),
        _confined(runs["test2-free"]),
        _controls_the_crowd(runs),
        _two_peaks("Test 2: IC with ℓ1 misses the target, in two peaks", runs["test2-ic-l1"], 0.5),
        _ends_at_target("Test 2: IH reaches the target", runs, "test2-ih"),
        _sparser(runs, "ic"),
        _sparser(runs, "ih"),
    ]


def claims_table(runs: Mapping[str, xr.Dataset]) -> str:
    """Return the judged claims as a Markdown table."""
    rows = [["Claim", "Criterion", "Measured", "Verdict"], ["---"] * 4, *claims(runs)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
