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
        return (
            BlockLayout(self.groups, self.lanes // 2)
            if self.lanes > 1
            else BlockLayout(self.groups // 2, 1)
        )


def over_block(function: Callable, fixed: tuple, block: tuple, wanted: jax.Array) -> Any:
    """`function(*fixed, *sample)` for each sample of the block, in the groups that are `wanted`."""
    one = jax.jit(functools.partial(function, *fixed))

    def lanes(samples: tuple) -> Any:
        if len(jax.tree.leaves(samples)[0]) > 1:
            return jax.vmap(one)(*samples)
        return jax.tree.map(lambda value: value[None], one(*take_rows(samples, 0)))

    def group(inputs: tuple[tuple, jax.Array]) -> Any:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(lanes, inputs[0]))
        return lax.cond(inputs[1], lanes, lambda _: blank, inputs[0])

    return lax.map(group, (block, wanted))


class BlockRunner:
    """Runs a `Program` of `over_block`'s last three arguments on stacks of any length.

    Args:
        on_cpu: The layout that suits a CPU's cache and vector units. Other devices get one group,
            of as many lanes as their memory holds.
        lane_bytes: About what one sample needs on the device, from `fixed` and its own bytes.
    """

    def __init__(
        self, program: Program, on_cpu: BlockLayout, lane_bytes: Callable[[Any, int], float]
    ) -> None:
        self._program, self._on_cpu, self._lane_bytes = program, on_cpu, lane_bytes
        self._layouts: dict[Any, BlockLayout] = {}

    def layout_for(self, device: Any, needed: float) -> BlockLayout:
        """The largest."""
        if device.platform == "cpu":
            return self._on_cpu
        room = np.clip(_SHARE_OF_MEMORY * free_bytes(device) / needed, 1, _MOST_LANES)
        return BlockLayout(1, 2 ** int(np.log2(room)))

    def __call__(self, fixed: tuple, stack: tuple, rows: np.ndarray) -> Any:
        """The results for these rows of the stack. Blocks shrink if memory runs out."""
        needed = self._lane_bytes(fixed, sum(leaf[0].nbytes for leaf in jax.tree.leaves(stack)))
        key, parts, start = (current_device(), needed), [], 0
        while start < rows.size:
            layout = self._layouts.get(key) or self._layouts.setdefault(key, self.layout_for(*key))
            if layout.groups == 1:  # so that at least half of the lanes hold a sample
                layout = BlockLayout(1, min(layout.lanes, 1 << (rows.size - 1).bit_length()))
            slots = start + np.arange(layout.groups * layout.lanes).reshape(layout)
            block = take_rows(stack, rows[np.minimum(slots, rows.size - 1)])
            try:
                found = self._program(fixed, block, slots[:, 0] < rows.size)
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
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
