"""Speaker adaptation that needs no language model."""

from typing import TYPE_CHECKING, ClassVar

from tandem.steps.base import Runner, Step
from tandem.steps.roles import Aligned
from tandem.steps.speakers import Adapted

if TYPE_CHECKING:
    from tandem.fst.graph import Graph


class PhoneLoop(Step["Graph"]):
    """A graph that allows any sequence of phones, and has no words.

    Args:
        tying: The step that made the tree and the HMM topology.
    """

    kind: ClassVar[str] = "phone_loop"
    tying: Aligned

    def build(self, runner: Runner) -> "Graph":
        from tandem.hmm.compiler import phone_loop_graph

        return phone_loop_graph(runner.get(self.tying).hmm)


class AdaptedByPhones(Adapted):
    """As ``cmllr``, but the first pass recognises any sequence of phones, and so needs no language model."""

    kind: ClassVar[str] = "phone_cmllr"

    @property
    def graph(self) -> PhoneLoop:
        return PhoneLoop(tying=self.first_pass.tying)
