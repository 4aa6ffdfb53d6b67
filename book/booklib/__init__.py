"""The code behind the book's pages, which a reader need not see.

- For every chapter: `notebook` and `parameters` (computed prose, and the banner of a rerun),
  `stored` and `remake` (results that take too long for a build), `runs` and `movies`.
- For the figures and studies of the chapters: `theory`; `instantaneous`; `hjb`, `iteration` and
  `merging`; `consensus` (Test 1); `steady` (Test 2); `readings` (the claims); `convergence`;
  `price` with `price_views`, `ladder`, `family` and `averaging`; `dimensions` with
  `dimension_trials` and `paths`; `noise` with `noise_trials`; `trials` and `finer` (random problems
  and refinements for those two); `flocking` with `flock_family`, `flock_views` and `best_flock`;
  and `speed`.
- For the build: the Sphinx extensions `execution`, `extension`, `headings`, `links` and `listing`.
- For make: `refresh` (the stored outputs) and `warm_up` (the sliders' compiled code).
"""

from .notebook import say, source, table
from .parameters import check_parameters

__all__ = ["check_parameters", "say", "source", "table"]
