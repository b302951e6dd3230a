"""The peers on BBOB. Each starts at the centre, and restarts until the task raises."""

import itertools

import numpy as np
import scipy.optimize


def in_unit_box(task):
    """The task on [-5, 5]^d, so that a disguised box is no handicap to a peer."""
    return lambda u: task(task.lower + (np.asarray(u) + 5) / 10 * (task.upper - task.lower))


def starts(task, reach=5):
    rng = np.random.default_rng(task.seed)
    yield np.zeros(task.dim)
    while True:
        yield rng.uniform(-reach, reach, task.dim)


def slsqp(task):
    options = {"ftol": 1e-14, "maxiter": 100_000}
    for x0 in starts(task):
        scipy.optimize.minimize(
            in_unit_box(task), x0, method="SLSQP", bounds=[(-5, 5)] * task.dim, options=options
        )


def bobyqa(task):
    import nlopt

    fun = in_unit_box(task)
    for x0 in starts(task, reach=4):
        solver = nlopt.opt(nlopt.LN_BOBYQA, task.dim)
        solver.set_lower_bounds(-5)
        solver.set_upper_bounds(5)
        solver.set_min_objective(lambda x, _: fun(x))
        solver.set_xtol_abs(1e-10)
        try:
            solver.optimize(x0)
        except nlopt.RoundoffLimited:
            pass
        except SystemError as error:  # Some of its paths do not expect the objective to raise.
            raise error.__cause__ from None


def dual_annealing(task):
    for index, x0 in enumerate(starts(task)):
        bounds = [(-5, 5)] * task.dim
        scipy.optimize.dual_annealing(in_unit_box(task), bounds, x0=x0, rng=task.seed + index)


def pycma(task, surrogate):
    import cma

    run = cma.fmin_lq_surr2 if surrogate else cma.fmin2
    points = starts(task, reach=4)
    for index in itertools.count():
        options = {"bounds": [-5, 5], "verbose": -9, "seed": task.seed + 100_000 * index}
        run(in_unit_box(task), lambda: next(points), 2.0, options, restarts=9)


PEERS = {
    "slsqp": slsqp,
    "bobyqa": bobyqa,
    "dual-annealing": dual_annealing,
    "ipop-cma": lambda task: pycma(task, surrogate=False),
    "lq-cma": lambda task: pycma(task, surrogate=True),
}
