"""A job: an algorithm with the operands that it is given, or a derivative of another job."""

from collections.abc import Callable
from typing import NamedTuple

from rbdyn._compiler.graph import Operand, Operands, Result, backward_pass, forward_pass
from rbdyn._operands import Layout


class Algorithm(NamedTuple):
    """`record(layout, operands, *results, *settings)` calls steps. Its derivatives follow from those calls, unless it
    has its own `record_backward(layout, operands, results)`, whose results are the operands' gradients, by name."""

    record: Callable[..., None]
    results: tuple[str, ...]
    record_backward: Callable[..., None] | None = None


class Derivative(NamedTuple):
    """Indices into a job's inputs and outputs.

    Forwards, it takes the tangents of `inputs` as well, and gives those of all outputs. Backwards, it takes the
    gradients of `outputs` as well, and gives those of `inputs`, for each sample.
    """

    inputs: tuple[int, ...]
    outputs: tuple[int, ...] | None = None  # None for forwards.


class Job(NamedTuple):
    algorithm: Algorithm
    operands: tuple[str, ...]
    settings: tuple[int, ...] = ()
    derivatives: tuple[Derivative, ...] = ()

    def derived(self, derivative: Derivative) -> "Job":
        return Job(self.algorithm, self.operands, self.settings, (*self.derivatives, derivative))

    def name(self, layout: Layout) -> str:
        """It depends on content alone, so it means the same in another process."""
        return " ".join([self.algorithm.record.__name__, layout.handle, repr(self[1:])])

    def quantities(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The names, in a layout, of the shapes of its inputs and of its outputs."""
        inputs, outputs = self.operands, self.algorithm.results
        for derivative in self.derivatives:
            chosen = tuple(inputs[index] for index in derivative.inputs)
            if derivative.outputs is None:
                inputs += chosen
            else:
                inputs, outputs = (*inputs, *(outputs[index] for index in derivative.outputs)), chosen
        return inputs, outputs

    def record(self, layout: Layout) -> tuple[list[Operand], list[Result]]:
        if self.derivatives and self.algorithm.record_backward is not None:
            return self._record_own_backward(layout, self.algorithm.record_backward)
        given = Operands(layout.shapes, self.operands, differentiated=bool(self.derivatives))
        inputs = [getattr(given, name) for name in self.operands]
        outputs = [Result(layout.shapes[name]) for name in self.algorithm.results]
        self.algorithm.record(layout, given, *outputs, *self.settings)
        for derivative in self.derivatives:
            chosen = [inputs[index] for index in derivative.inputs]
            if derivative.outputs is None:
                added = [Operand(operand.indices.shape) for operand in chosen]
                outputs = forward_pass(outputs, list(zip(chosen, added, strict=True)))
            else:
                weighted = [outputs[index] for index in derivative.outputs]
                added = [Operand(result.indices.shape) for result in weighted]
                outputs = backward_pass(list(zip(weighted, added, strict=True)), chosen)
            inputs += added
        return inputs, outputs

    def _record_own_backward(
        self, layout: Layout, record_backward: Callable[..., None]
    ) -> tuple[list[Operand], list[Result]]:
        """The gradient of each result is an operand called `<result>_gradient`."""
        assert len(self.derivatives) == 1 and self.derivatives[0].outputs is not None
        inputs, wanted = self.quantities()
        names = [*self.operands, *(f"{name}_gradient" for name in inputs[len(self.operands) :])]
        gradients = {f"{name}_gradient": layout.shapes[name] for name in self.algorithm.results}
        given = Operands(layout.shapes | gradients, names)
        outputs = {name: Result(layout.shapes[name]) for name in wanted}
        record_backward(layout, given, outputs)
        return [getattr(given, name) for name in names], list(outputs.values())
