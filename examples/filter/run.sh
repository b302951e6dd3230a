#!/usr/bin/env bash
# Try the simulator once, then optimize. Run this again to resume; delete study.db to start afresh.
set -euo pipefail
cd "$(dirname "$0")"

uqopt check study.toml
uqopt run study.toml
