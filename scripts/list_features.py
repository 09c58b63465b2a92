"""Write docs/features.md, the list of features with their units and meanings.

python -m scripts.list_features
"""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import timbre_torch as tt
from timbre_torch.features.trust import moved_by

PAGE = Path(__file__).parents[1] / "docs" / "features.md"


def features_page() -> str:
    features = tt.TimbreFeatures(44100).descriptions
    further = tt.TimbreFeatures(44100, features=["*vibrato*", "psychoacoustic.*"]).descriptions
    blocks = [
        "# List of features",
        f"These are the {len(features)} columns that `TimbreFeatures` and `timbre-torch extract` "
        "give by default, in their order. A unit of 1 marks a pure number.",
        "Some changes to a recording, such as gain or added silence, leave its timbre alone and "
        "still move a feature. The last two columns name those "
        "[harmless changes](recordings.md#how-far-each-feature-can-be-trusted), without and with "
        "`robust=True`. `make features` writes this page from the code.",
    ]
    for name, members in groupby(features, key=lambda feature: feature.name.split(".")[0]):
        listed = list(members)
        blocks += [f"## {name}", f"{len(listed)} features; see [the model's page]({name}.md)."]
        blocks.append(_feature_table(listed))
    blocks += [
        "## Further features",
        "You get these only if you ask for them by name. The same goes for `.mean`, `.std`, `.min` "
        "and `.max` of each toolbox descriptor that has a `.median`. A pattern selects them only "
        "if it matches no default column: `toolbox.*.mean` does, and `toolbox.*` does not.",
        _feature_table(further),
    ]
    return "\n\n".join(blocks) + "\n"


def _feature_table(features: Sequence[tt.Feature]) -> str:
    modes = moved_by(robust=False), moved_by(robust=True)
    rows = [("Name", "Unit", "Meaning", "Moved by", "With `robust`"), ("---",) * 5]
    rows += [
        (f"`{name}`", unit, meaning.replace("|", r"\|"), *(moves[name] for moves in modes))
        for name, unit, meaning in features
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    PAGE.write_text(features_page(), "utf-8")
