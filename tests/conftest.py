import os

# The tests already run on every core. BLAS threads on top of that only wait for each other.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

# The tests start hundreds of processes, each of which would otherwise compile uqopt anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
