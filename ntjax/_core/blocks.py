"""Map a function over samples in padded blocks, whose shape depends on the device alone.

A block is groups × lanes samples. The lanes are vmapped, and the groups are a loop that skips
those that are only padding.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ntjax._core.arrays import take_rows
from ntjax._core.devices import current_device, free_bytes, is_out_of_memory
from ntjax._core.errors import NtjaxError
from ntjax._core.programs import Program

_MOST_LANES = 1024
_SHARE_OF_MEMORY = 0.2  # two blocks are under way at once, beside what is cached


class BlockLayout(NamedTuple):
    groups: int
    lanes: int

    def halved(self) -> "BlockLayout":
        is_wide = self.lanes > 1
        return BlockLayout(self.groups // (2 - is_wide), self.lanes // (1 + is_wide))


class WithDetails(NamedTuple):
    """A result, and what is too large to keep of each sample. A block keeps its first's."""

    result: Any
    details: Any


def _parts(found: Any) -> WithDetails:
    return found if isinstance(found, WithDetails) else WithDetails(found, None)


def over_block(function: Callable, fixed: tuple, block: tuple, wanted: jax.Array) -> Any:
    """`function(*fixed, *sample)` for each sample of the block, in the groups that are `wanted`."""
    one = jax.jit(lambda *sample: _parts(function(*fixed, *sample)))

    def lanes(kept: Any, samples: tuple, is_first: jax.Array) -> tuple:
        if len(jax.tree.leaves(samples)[0]) > 1:
            results, details = jax.vmap(one)(*samples)
            return take_rows(details, 0), results
        result, details = one(*take_rows(samples, 0))
        return lax.cond(is_first, lambda: details, lambda: kept), take_rows(result, np.newaxis)

    def group(kept: Any, inputs: tuple) -> tuple:
        return lax.cond(inputs[0], lanes, lambda kept, *_: (kept, blank), kept, *inputs[1:])

    result, details = jax.tree.map(jnp.zeros_like, jax.eval_shape(one, *take_rows(block, (0, 0))))
    width = jax.tree.leaves(block)[0].shape[1]
    blank = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (width, *leaf.shape)), result)
    results: Any
    details, results = lax.scan(group, details, (wanted, block, np.arange(len(wanted)) == 0))
    return results if details is None else WithDetails(results, details)


class BlockRunner:
    """Runs `function(*fixed, *sample)` on stacks of any length.

    Args:
        lane_bytes: About what one sample needs on the device, from `fixed` and its own bytes.
        purpose, cpu_options, identity: As for a `Program`.
        on_cpu: Samples to a call there, taken in turn: one already fills the vector units.
    """

    def __init__(
        self,
        function: Callable,
        lane_bytes: Callable[[Any, int], float],
        purpose: str,
        cpu_options: dict[str, Any] | None = None,
        identity: Any = (),
        on_cpu: int = 32,
    ) -> None:
        whole = functools.partial(over_block, function)
        self._program = Program(whole, identity, cpu_options, purpose)
        self._on_cpu = BlockLayout(on_cpu, 1)
        self._lane_bytes, self._layouts = lane_bytes, dict[Any, BlockLayout]()

    def layout_for(self, device: Any, needed: float) -> BlockLayout:
        """The largest."""
        if device.platform == "cpu":
            return self._on_cpu
        room = np.clip(_SHARE_OF_MEMORY * free_bytes(device) / needed, 1, _MOST_LANES)
        return BlockLayout(1, 2 ** int(np.log2(room)))

    def __call__(self, fixed: tuple, stack: tuple, rows: np.ndarray) -> Any:
        """The results for these rows of the stack."""
        return self.with_details(fixed, stack, rows).result

    def with_details(self, fixed: tuple, stack: tuple, rows: np.ndarray) -> WithDetails:
        """Those of the last block's first row. Blocks shrink if memory runs out."""
        needed = self._lane_bytes(fixed, sum(leaf[0].nbytes for leaf in jax.tree.leaves(stack)))
        key, parts, start = (current_device(), needed), [], 0
        while start < rows.size:
            layout = self._layouts.get(key) or self._layouts.setdefault(key, self.layout_for(*key))
            if layout.groups == 1:  # so that at least half of the lanes hold a sample
                layout = BlockLayout(1, min(layout.lanes, 1 << (rows.size - 1).bit_length()))
            slots = start + np.arange(layout.groups * layout.lanes).reshape(layout)
            block = take_rows(stack, rows[np.minimum(slots, rows.size - 1)])
            try:
                found, details = _parts(self._program(fixed, block, slots[:, 0] < rows.size))
            except jax.errors.JaxRuntimeError as error:
                if not is_out_of_memory(error):
                    raise
                if slots.size == 1:
                    raise NtjaxError(
                        f"{key[0].device_kind} has too little memory for even one sample; finished "
                        "chunks are kept, so free the device or narrow --band, and run again"
                    ) from None
                self._layouts[key] = layout.halved()
            else:
                parts.append(take_rows(found, slots < rows.size))
                start += slots.size
        return WithDetails(jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts), details)
