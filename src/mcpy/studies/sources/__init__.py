"""The published results that the engine is built on, computed again."""

from mcpy.studies.sources import broadie_kaya, dias, maya, mcdonald
from mcpy.studies.sources.findings import Source

SOURCES = {
    "broadie-kaya": Source("Broadie and Kaya (2004)", broadie_kaya.PARTS),
    "mcdonald": Source('McDonald, "Monte Carlo Valuation"', mcdonald.PARTS),
    "maya": Source("Maya (2004)", maya.PARTS),
    "dias": Source("Dias (2004)", dias.PARTS),
}
