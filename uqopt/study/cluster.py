"""The table `[cluster]` of a study file."""

from uqopt.evaluation.cluster import Cluster
from uqopt.simulators import Simulator
from uqopt.study.keys import KEYS
from uqopt.study.sections import Section


def read_cluster(top: Section, simulator: Simulator | None) -> Cluster | None:
    if "cluster" not in top.values:
        return None
    section = top.section("cluster")
    if simulator is None:
        raise section.error("needs a [simulator] to run there")
    return section.build(Cluster, KEYS["cluster"], folder=simulator.base)
