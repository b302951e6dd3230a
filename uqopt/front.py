"""The answer to a problem with several objectives."""

from typing import Any

import attrs

from uqopt.common.arrays import FloatArray, IntArray
from uqopt.common.tables import html_columns
from uqopt.space import Space


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Front:
    """The n feasible runs that no other beats in all m objectives, best first in the first one.

    Of runs with equal values, the earliest stands for all.

    Attributes:
        x: The points, shape (n, d).
        fun: Their objectives, with the user's signs, shape (n, m).
        ids: Those of the runs, shape (n,).
        balanced: The row whose worst objective is best, each being measured from its best to its
            worst value on the front; None if the front is empty.
        names, maximize: For each objective, its name and whether larger is better.
        space: The variables.
    """

    x: FloatArray
    fun: FloatArray
    ids: IntArray
    balanced: int | None
    names: tuple[str, ...]
    maximize: tuple[bool, ...]
    space: Space

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"Front({len(self)} points; {', '.join(self.names)})"

    def _repr_html_(self) -> str:
        if self.balanced is None:
            return html_columns(self.to_dict(), "The front is empty: no run is feasible.")
        remark = f"{len(self)} points. The balanced one has the id {self.ids[self.balanced]}."
        return html_columns(self.to_dict(), remark)

    @property
    def params(self) -> list[dict[str, Any]]:
        """Each point by name."""
        return [self.space.params(x) for x in self.x]

    def to_dict(self) -> dict[str, Any]:
        """The front as columns by name, as `pandas.DataFrame` takes them.

        Returns:
            `id`, the variables and the objectives. A variable that has the name of another column
            gets the prefix `x.`.
        """
        taken = {"id", *self.names}
        variables = self.space.columns(self.x).items()
        return {
            "id": self.ids,
            **{f"x.{name}" if name in taken else name: column for name, column in variables},
            **dict(zip(self.names, self.fun.T, strict=True)),
        }
