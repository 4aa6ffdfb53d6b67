"""Where the time goes: the pair update's instructions, and how many the processor can do."""

import json
import re
from concurrent.futures import Executor

import numba
import numpy as np
from baselines import Job

import sparseboltz as sb
from sparseboltz.controllers.law import Law
from sparseboltz.solvers.bci.interaction import interaction

LANES = {"zmm": 8, "ymm": 4, "xmm": 2}
ARITHMETIC = re.compile(r"\bv?(f(n?m(add|sub))\d+|add|sub|mul|div|min|max|and|xor|cvt\w*)p[ds]\b")


def count(assembly: str) -> dict[str, float]:
    """Vector operations a pair, in the x86 loop that updates pairs without measuring costs."""
    loops = []
    for label, body in re.findall(r"^(\.LBB\w+):\n(.*?)(?=^\.LBB)", assembly, re.M | re.S):
        body, jump, _ = body.partition(f"\t{label}\n")
        stores = re.findall(r"movup[ds]\s+%([xyz]mm)\d+, [-\d]*\((?!%rsp)", body)
        if jump and stores:
            pairs, lanes = len(stores) / 2, LANES[stores[0]]
            found = {"operations": len(ARITHMETIC.findall(body)), "divisions": body.count("divpd")}
            loops.append({"lanes": lanes, **{name: n / pairs for name, n in found.items()}})
    return min(loops, key=lambda loop: (-loop["lanes"], loop["operations"]), default={})


@numba.njit(nogil=True, fastmath={"contract"})
def _multiply_add(repeats: int) -> float:
    space = np.zeros(1024 + 8)
    x = space[(-np.int64(space.ctypes.data) % 64) // 8 :][:1024]  # aligned, as the blocks are
    for _ in range(repeats):
        for i in range(x.size):
            a = b = c = x[i]  # independent chains, so that latency does not bind
            for _ in range(3):
                a, b, c = a * a + 0.125, b * b + 0.0625, c * c + 0.03125
            x[i] = a * b + c
    return x.sum()


def peak(pool: Executor, tasks: int = 100, repeats: int = 2000) -> Job:
    """A job of nothing but fused multiply-adds on cached data, and how many it does."""

    def job() -> None:
        list(pool.map(lambda _: _multiply_add(repeats), range(tasks)))

    return job, tasks * repeats * 1024 * 10


if __name__ == "__main__":  # needs an empty NUMBA_CACHE_DIR: cached code has no assembly
    counts = {}
    for name, e in sb.EXPERIMENTS.items():
        if e.method != "ih":
            law = e.control.solve(e.kernel) if e.control else Law(e.kernel, 1e-4)
            pair = law.under(e.kernel, law.bound)
            counts[name] = count(interaction(pair, np.zeros(1))[1][0]._library.get_asm_str())
    print(json.dumps(counts))
