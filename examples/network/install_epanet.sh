#!/usr/bin/env bash
# Puts EPANET's own `runepanet` beside the given Python, that of a virtual environment on Linux.
set -euo pipefail
python=${1:-python}

"$python" -m pip install -q 'owa-epanet>=2.3.5'
place() { "$python" -c "import sysconfig; print(sysconfig.get_path('$1'))"; }

# The wheel drops the program in the environment's root, but it looks for its library two folders up.
program="$(place platlib)/epanet/bin/runepanet"
install -D "$(place data)/runepanet" "$program"
ln -sf "$program" "$(place scripts)/runepanet"
