"""Keep the loop yourself: jobs on a queue finish in any order, fail, or get lost."""

import numpy as np

import uqopt

SLOTS = 4
luck = np.random.default_rng(0)


def simulate(thickness, ribs):
    if thickness < 1.2:
        return uqopt.Failure("the mesh degenerates")
    return np.log(thickness / 2) ** 2 + (ribs - 6) ** 2 / 10


space = uqopt.Space([uqopt.Real("thickness", 0.5, 8, log=True), uqopt.Integer("ribs", 1, 20)])
optimizer = uqopt.CMAES(bounds=space, budget=150, rng=1)

earlier = [{"thickness": 3.0, "ribs": 10}, {"thickness": 1.0, "ribs": 4}]
optimizer.add(earlier, [simulate(**design) for design in earlier])

running, lost = [], 0
while not optimizer.done:
    running += optimizer.ask(SLOTS - len(running))
    if not running:
        continue
    candidate = running.pop(luck.integers(len(running)))
    if luck.random() < 0.05:
        # A dead node says nothing about the design, so the point is offered again at no cost.
        optimizer.cancel(candidate)
        lost += 1
    else:
        optimizer.tell(candidate, simulate(**candidate.params))

print(optimizer.result)
print(f"\n{lost} jobs were lost and run again.")
