"""From a specification to the parts that score its tags."""

from assess.model.build.draft import Draft
from assess.model.divisions.dispersal import Movement, moving_seasons
from assess.model.divisions.tag_groups import fisheries
from assess.model.divisions.tag_keys import YearlyTagKeys
from assess.model.divisions.tag_parameters import TagParameters
from assess.model.divisions.tags import Tags, TagSetting
from assess.model.divisions.yearly_tags import YearlyTags
from assess.model.spec.model_keys import Spec


def declare_tags(draft: Draft, spec: Spec, movement: Movement | None) -> list[Tags]:
    """Declare any real tags, and then any that a closed loop releases. They share their parameters."""
    if (keys := spec.tags) is None:
        return []
    groups = ["new"] if keys.releases is None else [f"{group:.15g}" for group in keys.releases["group"]]
    parameters = TagParameters.declare(draft, keys, groups, fisheries(spec.fleets))
    moves_first = bool(movement and movement.before_ageing)
    setting, tags = TagSetting(spec.fleets, moving_seasons(draft.divisions, spec.areas), moves_first), list[Tags]()
    if keys.releases is not None:
        tags.append(Tags.declare(draft, keys, setting, parameters, spec.last_year_of_tags))
    if isinstance(keys, YearlyTagKeys):
        tags.append(YearlyTags.declare_yearly(draft, keys, setting, parameters))
    return tags
