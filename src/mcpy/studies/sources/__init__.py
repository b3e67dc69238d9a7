"""The published results that the engine is built on, computed again."""

from mcpy.studies.sources import broadie_kaya, dias, maya, mcdonald
from mcpy.studies.sources.findings import Source

SOURCES = {
    "broadie-kaya": Source("Broadie and Kaya", "Broadie and Kaya (2004)", broadie_kaya.PARTS),
    "mcdonald": Source("McDonald", 'McDonald, "Monte Carlo Valuation"', mcdonald.PARTS),
    "maya": Source("Maya", "Maya (2004)", maya.PARTS, maya.PICTURES),
    "dias": Source("Dias", "Dias (2004)", dias.PARTS, dias.PICTURES),
}
