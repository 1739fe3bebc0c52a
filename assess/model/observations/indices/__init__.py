"""Kinds of index. Importing a kind here registers it."""

from assess.model.observations.indices.abundance import Abundance as Abundance
from assess.model.observations.indices.kind import IndexKind
from assess.model.observations.indices.ssb import SpawningBiomass as SpawningBiomass

INDICES = {kind.name: kind for kind in IndexKind.__subclasses__()}
