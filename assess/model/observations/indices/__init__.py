"""Kinds of index. Importing a kind here registers it."""

from assess.model.observations.indices.abundance import Abundance as Abundance
from assess.model.observations.indices.fishery import Catch as Catch
from assess.model.observations.indices.fishery import Exploitable as Exploitable
from assess.model.observations.indices.fishery import MeanF as MeanF
from assess.model.observations.indices.kind import IndexKind
from assess.model.observations.indices.relative import Depletion as Depletion
from assess.model.observations.indices.relative import YearClassStrength as YearClassStrength
from assess.model.observations.indices.ssb import SpawningBiomass as SpawningBiomass

INDICES = {kind.name: kind for kind in IndexKind.__subclasses__()}
