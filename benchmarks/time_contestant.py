"""Seconds to a true error on one study of time.yaml: `time_contestant.py CONTESTANT STUDY TARGET`. Prints JSON.

The clock counts CPU time. It starts before the mesh is made, and stands still while errors are measured.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from common import HERE, PATIENCE, REPETITIONS, SECONDS_OF_REPETITIONS
from one_contestant import Result, repeated, timed
from time_models import Array
from time_truths import truth

import ocafem
from ocafem.study.yaml_file import read_yaml

STUDIES = read_yaml(HERE / "time.yaml").content["studies"]
STEPS = [round(4 * 2 ** (k / 2)) for k in range(19)]
SPACES = {
    "sine": [(2, 1), (4, 1), (3, 2), (2, 4), (6, 1)],
    "lamps": [(4, 1), (5, 1), (3, 2), (6, 1), (4, 2), (7, 1), (5, 2)],
    "warmup": [(3, 1), (2, 2), (4, 1), (3, 2), (2, 4), (3, 4)],
    "gentle": [(3, 1), (4, 1), (3, 2), (2, 4), (3, 4), (4, 4)],
}
"""The peer's orders and cells. The last is the most accurate."""
SECONDS_OF_A_TRIAL = 3.0


class Judge:
    """The larger of the relative errors of the objective, and of the control in L²."""

    def __init__(self, name: str) -> None:
        self.truth = truth(name)
        self.times, self.weights = self.truth.quadrature()
        self.control = self.truth.control(self.times)

    def error(self, objective: float, control: Array) -> float:
        """`control` has a row of values at `times` for each actuator, or for each of some points of the heated face."""
        squared = np.mean((control - self.control) ** 2 @ self.weights) / np.mean(self.control**2 @ self.weights)
        if not np.isfinite(squared + objective):
            raise RuntimeError("a solution is not finite")
        return float(max(abs(objective / self.truth.objective - 1), np.sqrt(squared)))


def error_of_level(name: str, judge: Judge, level) -> float:
    study = STUDIES[name]
    if "actuators" in study["control"]:
        return judge.error(level.objective, np.asarray(level.amplitudes(judge.times)))
    y = study["domain"]["box"][3] * (np.arange(5)[:, None] + 0.5) / 5
    return judge.error(level.objective, level.control(0 * y, y, t=judge.times))


def ocafem_to(name: str, target: float, by_bars: bool) -> Result:
    """Return the first level that meets the target; or the last level, without `seconds`."""
    judge = Judge(name)
    list(ocafem.adapt(STUDIES[name] | {"stop": {"levels": 2}}))  # warms up
    run = partial(ocafem.adapt, STUDIES[name] | {"stop": {"accuracy": target if by_bars else target / 100}})
    result: Result = {}
    for count, (level, seconds) in enumerate(timed(run, PATIENCE), 1):
        error = error_of_level(name, judge, level)
        result = {"levels": count, "dofs": level.dofs, "steps": len(level.times) - 1, "error": error}
        if (level.accuracy if by_bars else error) <= target:
            result["seconds"] = seconds
            if not by_bars:
                break
    return repeated(run, [result])[0]


def error_of_iterate(judge: Judge, iterate) -> float:
    """The peer's control is linear between the midpoints. The better of its two forms counts."""
    from scipy.interpolate import make_interp_spline

    lines = (make_interp_spline(iterate.midpoints, values, k=1) for values in (iterate.controls, iterate.unclipped))
    return min(judge.error(iterate.objective, np.clip(line(judge.times).T, *judge.truth.bounds)) for line in lines)


def trial(name: str, way, error_of: Callable, target: float, limit: float, is_dense: bool = True) -> Result:
    """Stop at the first iterate that meets the target, as the best of all tolerances would."""
    from ngsolve_time import solve

    result = way._asdict() | {"iterations": 0, "error": np.inf}
    seconds = 0.0
    resumed = time.process_time()

    def is_done(iterate) -> bool:
        nonlocal seconds, resumed
        seconds += time.process_time() - resumed
        result.update(iterations=result["iterations"] + 1, dofs=iterate.dofs, error=error_of(iterate))
        if result["error"] <= target:
            result["seconds"] = seconds
        resumed = time.process_time()
        return "seconds" in result or seconds > limit

    solve(name, way, is_done, is_dense)
    return result


def ngsolve_to(name: str, target: float) -> Result:
    """Find the fewest steps that suffice in the best space. Then try the cheaper spaces, also with more steps.

    `sparse` has the seconds of the best way if NGSolve's own factors take the steps.
    """
    from ngsolve_time import Way, solve

    solve(name, Way(2, 2, 4), lambda _: True)  # warms up
    run = partial(trial, name, error_of=partial(error_of_iterate, Judge(name)), target=target)
    *cheaper, finest = SPACES[name]
    for steps in STEPS:
        best = run(Way(*finest, steps), limit=SECONDS_OF_A_TRIAL)
        if "seconds" in best:
            break
    else:
        return best

    counts = [count for count in STEPS if count >= steps][:3]
    for way in (Way(*space, count) for count in counts for space in (*cheaper, finest)):
        if way != Way(*finest, steps):
            best = min(best, run(way, limit=best["seconds"]), key=lambda result: result.get("seconds", np.inf))
    way = Way(*(best[key] for key in Way._fields))
    for _ in range(min(REPETITIONS, int(SECONDS_OF_REPETITIONS / best["seconds"]))):
        best["seconds"] = min(best["seconds"], run(way, limit=SECONDS_OF_A_TRIAL).get("seconds", np.inf))
    return best | {"sparse": run(way, limit=PATIENCE, is_dense=False).get("seconds", np.inf)}


def main(contestant: str, name: str, target: float) -> Result:
    if contestant == "ngsolve":
        return ngsolve_to(name, target)
    return ocafem_to(name, target, by_bars=contestant == "bars")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # advice on the studies, which every repetition would repeat
    print(json.dumps(main(sys.argv[1], sys.argv[2], float(sys.argv[3]))))
