"""The whole adaptive loop in seconds per unknown of its last level, against NGSolve and against `spsolve`.

Takes about a quarter of an hour and 8 GB. Arguments, if any, name the problems to run.
"""

import sys
from importlib.util import find_spec

from common import PROBLEMS, in_own_process, machine, print_table

LARGE = {"lagrange P1": [1.05e6, 4.3e6], "trace": [5.5e5], "edge-stabilized": [5.5e5], "c0ip": [6e5]}
PHASES = ("assemble", "solve", "estimate", "mark", "refine")


def run(problem, dofs, how="ocafem"):
    return in_own_process("one_loop.py", problem, dofs, how)


def typical(problem, dofs):
    """The median of three: these runs are short, so a moment's load on the machine shows in them."""
    return sorted((run(problem, dofs) for _ in range(3)), key=cost)[1]


def cost(result):
    return 1e6 * result["seconds"] / result["dofs"]


def against_ngsolve(problem, dofs, peer):
    ours, theirs = typical(problem, dofs), run(problem, dofs, peer)
    figures = f"{cost(ours):.1f}", f"{cost(theirs):.0f}", f"{cost(theirs) / cost(ours):.1f}"
    differences = run(problem, dofs, "checked")["differences"]
    return problem, f"{ours['dofs']:,}", peer, *figures, *(f"{differences[name]:.0e}" for name in ("eta", "objective"))


def against_baseline(problem):
    ours, theirs = typical(problem, 1.1e5), run(problem, 1.1e5, "baseline")
    return problem, f"{ours['dofs']:,}", f"{cost(ours):.1f}", f"{cost(theirs):.0f}", f"{cost(theirs) / cost(ours):.1f}"


def at_scale(problem, size):
    result = run(problem, size)
    dofs, seconds, iterations = min(result["history"], key=lambda level: abs(level[0] * 10 / result["dofs"] - 1))
    return (
        problem,
        f"{result['dofs']:,}",
        f"{cost(result):.1f}",
        f"{cost(result) / (1e6 * seconds / dofs):.2f}",
        f"{iterations}, {result['history'][-1][2]}",
        f"{result['bytes'] / result['dofs'] / 1e3:.2f}",
        *(f"{result['phases'][phase] / result['seconds']:.0%}" for phase in PHASES),
    )


def main(problems):
    print(machine())
    peers = [
        ("lagrange P1", 2.6e5, "ngsolve-alone"),
        ("lagrange P1", 2.6e5, "ngsolve"),
        ("lagrange P1", 1.05e6, "ngsolve"),
        ("lagrange P2", 3e5, "ngsolve"),
    ]
    if find_spec("ngsolve"):
        header = ["problem", "unknowns", "peer", "µs", "peer, µs", "ratio", "η off by", "objective off by"]
        print_table(header, (against_ngsolve(*peer) for peer in peers if peer[0] in problems))
    else:
        print('NGSolve is not installed; add it with: pip install ".[bench]"')
    print_table(["problem", "unknowns", "µs", "baseline, µs", "ratio"], map(against_baseline, problems))
    header = ["problem", "unknowns", "µs", "over the cost at a tenth", "iterations at a tenth, and here", "kB"]
    print_table([*header, *PHASES], (at_scale(name, size) for name in problems for size in LARGE.get(name, [1.3e6])))


if __name__ == "__main__":
    main(sys.argv[1:] or [*PROBLEMS])
