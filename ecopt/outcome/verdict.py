"""A formulation's answer in words."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, get_args

from ecopt.errors import ModelError, suggest

Outcome = Literal["good", "bad", "neutral"]
Direction = Literal["lower", "higher"]


@dataclass(frozen=True)
class Verdict:
    """The sentence that a report and the terminal lead with. See docs/report.md."""

    text: str
    outcome: Outcome = "neutral"  # for whoever asked; it gives the colour
    _: KW_ONLY
    figure: str = "objective"  # the indicator that it is about, which a sweep leads with
    better: Direction = "lower"  # which way that figure improves
    assumptions: Mapping[str, str] = field(default_factory=dict)  # by topic, beside those of the case

    def __post_init__(self) -> None:
        for name, known in (("outcome", get_args(Outcome)), ("better", get_args(Direction))):
            if (given := getattr(self, name)) not in known:
                raise ModelError(f"a verdict's {name} cannot be {given!r}; {suggest(given, known)}")
        if not (isinstance(self.text, str) and self.text.strip()):
            raise ModelError(f"a verdict's text is a sentence, not {self.text!r}")
        if not isinstance(self.assumptions, Mapping):
            raise ModelError('a verdict\'s assumptions go by topic, such as {"Discount rate": "4 % a year"}')
        object.__setattr__(self, "assumptions", {str(k): str(v) for k, v in self.assumptions.items()})
